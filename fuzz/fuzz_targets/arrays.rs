//! JSON files and field paths: an array is accepted only if serde_json accepts it, and stays one,
//! with every string as the definitions say.

#![no_main]

use arbitrary::Arbitrary;
use libfuzzer_sys::fuzz_target;
use polyroll_corpus::{ErrorKind, Format};
use polyroll_fuzz::case::{Settings, rewrite, use_one_thread};
use polyroll_fuzz::oracle;
use serde_json::Value;

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    settings: Settings,
    field: Option<&'a str>,
    text: &'a str,
}

fuzz_target!(init: use_one_thread(), |input: Input| check(&input));

fn check(input: &Input) {
    let (mut options, cleaning) = (input.settings.options(), input.settings.cleaning());
    options.format = Some(Format::Json);
    options.fields = vec![input.field.unwrap_or("a").into()];
    let file = format!("[{}", input.text);
    let parsed = serde_json::from_str::<Vec<Value>>(&file);
    // The text of an element that is a string, or has nothing but one.
    let text =
        |element: &Value| Some(element.get("a").unwrap_or(element).as_str()?.as_bytes().to_vec());
    let texts =
        parsed.as_ref().ok().and_then(|all| all.iter().map(text).collect::<Option<Vec<_>>>());
    let texts = texts.filter(|_| input.field.is_none());
    let output = match rewrite(file.as_bytes(), &options, cleaning) {
        Ok(output) => output,
        Err(error) => {
            return assert!(error.kind() == ErrorKind::Data && texts.is_none(), "{error}");
        }
    };
    if let Err(error) = parsed {
        // These are accepted on purpose.
        let is_lenient = ["NaN", "Infinity", "\u{feff}"].iter().any(|it| file.contains(it))
            || ["surrogate", "hex escape", "out of range", "recursion"]
                .iter()
                .any(|it| error.to_string().contains(it));
        return assert!(is_lenient, "{error}");
    }
    let written: Vec<Value> = serde_json::from_slice(&output).expect("the output is no array");
    if let Some(texts) = texts {
        let spans = oracle::spans(&texts, None, &options);
        let left = texts
            .iter()
            .zip(spans)
            .filter_map(|(text, spans)| oracle::clean(text, &spans, cleaning));
        assert_eq!(Vec::from_iter(written.iter().filter_map(text)), Vec::from_iter(left));
    }
}
