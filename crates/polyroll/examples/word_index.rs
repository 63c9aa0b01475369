//! Lists a phrase's places in context, from a suffix array of word starts alone.
//!
//! `cargo run --example word_index -- "it was the" book.txt`

use polyroll::Scheme;

const SAMPLE: &[u8] =
    b"it was the best of times, it was the worst of times, it was the age of wisdom";

fn main() -> std::io::Result<()> {
    let mut arguments = std::env::args().skip(1);
    let phrase = arguments.next().unwrap_or_else(|| "it was the".into());
    let text = arguments.next().map_or_else(|| Ok(SAMPLE.into()), std::fs::read)?;

    let starts_word = |&i: &usize| i == 0 || text[i - 1].is_ascii_whitespace();
    let mut starts: Vec<usize> = (0..text.len()).filter(starts_word).collect();
    Scheme::random().index(&text).sort_suffixes(&mut starts);

    let first = starts.partition_point(|&start| &text[start..] < phrase.as_bytes());
    for &start in starts[first..].iter().take_while(|&&i| text[i..].starts_with(phrase.as_bytes()))
    {
        let context = &text[start..text.len().min(start + phrase.len() + 15)];
        println!("{start:>8}  {:?}", String::from_utf8_lossy(context));
    }
    Ok(())
}
