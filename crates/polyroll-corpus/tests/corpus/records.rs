//! The JSON scanner, against serde_json.

use fastrand::Rng;
use polyroll_corpus::{Action, Cleaning, Error, Output, dedup};
use serde_json::Value;

fn rewrite(lines: &[u8], min_len: usize, action: Action) -> Result<String, Error> {
    let file = tempfile::Builder::new().suffix(".jsonl").tempfile().unwrap();
    std::fs::write(&file, lines).unwrap();
    let (mut out, mut cleaning, mut options) =
        (Vec::new(), Cleaning::default(), crate::options(min_len));
    (cleaning.action, options.memory) = (action, Some(64 << 20));
    dedup(&[file.path().into()], None, &options, cleaning, Output::Stream(&mut out))?;
    Ok(String::from_utf8(out).unwrap())
}

#[test]
fn mutated_lines_are_accepted_exactly_if_they_are_records() {
    let sound = r#"{"a":[1,-0.5e+3,{"text":true},[],{}], "te\u0078t" : "x\n\u00e9\\é\"","z":null}"#;
    let (mut rng, mut accepted) = (Rng::with_seed(1), 0);
    for _ in 0..3000 {
        let mut line = sound.as_bytes().to_vec();
        for _ in 0..rng.usize(1..3) {
            let (at, byte) =
                (rng.usize(..line.len()), *rng.choice(b"{}[]\",:\\ \t\r0-.eux\0\xc3").unwrap());
            match rng.u8(..4) {
                0 => line[at] = byte,
                1 => line.insert(at, byte),
                2 => drop(line.remove(at)),
                _ => line.truncate(at.max(60) + 1),
            }
        }
        let parsed = serde_json::from_slice::<Value>(&line);
        if parsed.as_ref().is_err_and(|error| error.to_string().contains("out of range")) {
            continue;
        }
        let wanted = parsed.ok().filter(|record| record["text"].is_string());
        let found = rewrite(&line, 100, Action::Annotate);
        assert_eq!(found.is_ok(), wanted.is_some(), "{}: {found:?}", line.escape_ascii());
        if let Some(mut wanted) = wanted {
            wanted["repeats"] = Value::Array(vec![]);
            assert_eq!(serde_json::from_str::<Value>(&found.unwrap()).unwrap(), wanted);
            accepted += 1;
        }
    }
    assert!(accepted > 200);
}

#[test]
fn kept_text_keeps_its_own_escapes() {
    let line = |text| format!(" {{\"n\":NaN,\"text\":\"{text}\" ,\"i\":-Infinity}}\r\n\r\n");
    let (first, rest) = (r"ab\/\ud83d\ude00", r"\u0041\ud800 \udc00\/");
    let input = line(format!("{first}{rest}\\u0061b/😀é\\t"));
    assert_eq!(
        rewrite(input.as_bytes(), 7, Action::Cut).unwrap(),
        line(format!("{first}{rest}é\\t"))
    );
}

#[test]
fn different_lone_surrogates_are_different_text() {
    let input =
        concat!(r#"{"text":"\ud800"}"#, "\n", r#"{"text":"\ud801"}"#, "\n", r#"{"text":"\uD800"}"#);
    let kept = &input[..input.rfind('{').unwrap()];
    assert_eq!(rewrite(input.as_bytes(), 3, Action::Drop).unwrap(), kept);
}

#[test]
fn an_old_annotation_is_replaced_where_it_stands() {
    let input = br#"{"repeats": {"old": 1}, "text": "abab" }"#;
    assert_eq!(
        rewrite(input, 2, Action::Annotate).unwrap(),
        r#"{"repeats": [[2,4]], "text": "abab" }"#
    );
}

#[test]
fn nesting_is_limited_to_a_thousand_levels() {
    let nested =
        |depth| format!("\n{{\"text\":null,\"a\":{}{}}}", "[".repeat(depth), "]".repeat(depth));
    assert!(rewrite(nested(999).as_bytes(), 1, Action::Cut).is_ok());
    for depth in [1000, 1_000_000] {
        let error = rewrite(nested(depth).as_bytes(), 1, Action::Cut).unwrap_err();
        assert!(error.to_string().contains("line 2: the record is nested deeper"), "{error}");
    }
}

#[test]
fn escapes_may_fall_anywhere_in_a_long_line() {
    let forms =
        [r"\\", r#"\""#, r"\n", r"\u0041", r"\u00e9", r"\u20ac", r"\ud83d\ude00", "é", "plain"];
    let mut rng = Rng::with_seed(2);
    let (mut input, mut wanted) = (String::new(), String::new());
    for number in 0..300 {
        let mut text = |len| String::from_iter((0..len).map(|_| *rng.choice(&forms).unwrap()));
        // Different marks fence the two copies in, so that just the second is cut.
        let (before, copy, after) = (text(number % 30), text(400), text(number % 7));
        let line = |text: String| format!("{{\"{after}\":\"{before}\",\"text\":\"{text}\"}}\n");
        input += &line(format!("{before}<{copy}>{copy}!{after}"));
        wanted += &line(format!("{before}<{copy}>!{after}"));
    }
    assert!(rewrite(input.as_bytes(), 300, Action::Cut).unwrap() == wanted);
}
