use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use super::stages::{is_neutral, lines, trim, widen};
use super::*;
use crate::MODULUS;

/// Returns what is left of each text.
fn left(scheme: &Scheme, texts: &[String], earlier: u32, kept: &str) -> Vec<String> {
    let rule = Rule { earlier: earlier.try_into().unwrap(), kept: KeptLines::new(kept) };
    let mut left = texts.to_vec();
    for cut in scheme.boilerplate(texts, &rule).unwrap().into_iter().rev() {
        left[cut.text].replace_range(cut.start..cut.end, "");
    }
    left
}

/// Returns the lines that stay, for texts whose lines all have text and no fence.
fn brute_force(texts: &[Vec<&str>], earlier: usize, kept: &str) -> Vec<String> {
    let of_text = |(number, lines): (usize, &Vec<&str>)| {
        let is_neutral = |at: usize| !lines[at].chars().any(char::is_alphanumeric);
        let count = |at: usize| texts[..number].iter().filter(|it| it.contains(&lines[at])).count();
        let is_common = |at| !is_neutral(at) && count(at) >= earlier;
        let may_go = |at: usize| lines[at] != kept && (is_neutral(at) || is_common(at));
        let own = |range: core::ops::Range<usize>| -> usize {
            range.filter(|&at| !is_neutral(at) && !is_common(at)).map(|at| lines[at].len()).sum()
        };
        let goes = |at: usize| {
            let first = (0..=at).rev().take_while(|&it| may_go(it)).filter(|&it| is_common(it));
            let last = (at..lines.len()).take_while(|&it| may_go(it)).filter(|&it| is_common(it));
            first.last().zip(last.last()).is_some_and(|(first, last)| {
                lines[first..=last].concat().len() >= 100
                    || own(0..first) < 200
                    || own(last..lines.len()) < 200
            })
        };
        Vec::from_iter((0..lines.len()).filter(|&at| !goes(at)).map(|at| lines[at])).join("\n")
    };
    texts.iter().enumerate().map(of_text).collect()
}

#[test]
fn it_agrees_with_brute_force_under_any_base() {
    let mut random = fastrand::Rng::with_seed(1);
    // Under the bases 1 and p − 1, lines that differ only in their order collide.
    let mut shared = ["|", "» »", "ab", "ba", "abc", "cba", "é页"].map(String::from).to_vec();
    shared.extend([1, 49, 50, 51, 97, 99, 100].map(|len| "m".repeat(len)));
    shared.push(format!("{}n", "m".repeat(96)));
    let mut cut_texts = 0;
    for round in 0..300 {
        let own = Vec::from_iter((0..400).map(|it| {
            format!("{it:o<len$}", len = random.choice([99, 100, 101, 199, 200, 201]).unwrap())
        }));
        let mut own = own.iter();
        let texts = Vec::from_iter((0..random.usize(1..30)).map(|_| {
            let line = |_| if random.u8(..3) == 0 { own.next() } else { random.choice(&shared) };
            Vec::from_iter((0..round % 12).flat_map(line).map(String::as_str))
        }));
        let (earlier, kept) = (random.usize(1..6), random.choice(["", "|", "ab"]).unwrap());
        let (joined, wanted) = (
            Vec::from_iter(texts.iter().map(|it| it.join("\n"))),
            brute_force(&texts, earlier, kept),
        );
        cut_texts += wanted.iter().zip(&joined).filter(|it| it.0 != it.1).count();
        for base in [1, MODULUS - 1, random.u64(2..MODULUS)] {
            let scheme = Scheme::with_base(base).unwrap();
            assert_eq!(left(&scheme, &joined, earlier as u32, kept), wanted, "round {round}");
        }
    }
    assert!(cut_texts > 1000);
}

#[test]
fn white_space_and_letters_are_unicode_s() {
    for character in (0..=char::MAX as u32).filter_map(char::from_u32) {
        let text = format!("{character}x{character}");
        assert_eq!(&text[trim(text.as_bytes(), 0..text.len())], text.trim(), "{character:?}");
    }
    let neutral = ["» | —", "\u{301}", "€ ☃", "_"].map(|it| is_neutral(it.as_bytes()));
    let others = ["» 页", "½", "٣", "-a"].map(|it| is_neutral(it.as_bytes()));
    assert_eq!((neutral, others, is_neutral(b"| \xe9")), ([true; 4], [false; 4], false));
}

#[test]
fn fenced_code_is_one_line() {
    let texts = |text: &'static str| Vec::from_iter(lines(text.as_bytes()).map(|it| &text[it]));
    assert_eq!(texts(" a \r\n\n ````sh\nb\n\n ```x` \nc"), ["a", "````sh\nb\n\n ```x`", "c"]);
    assert_eq!(texts("```a```\nb\n``\nc"), ["```a```", "b", "``", "c"]);
    assert_eq!(texts("a\n```\nb\n \n"), ["a", "```\nb"]);
}

#[test]
fn a_listed_line_keeps_the_code_that_it_is_in() {
    let texts = vec![String::from("```\nimport os\n```\nHome\n```\nls\n```"); 2];
    let second = |kept| left(&Scheme::from_seed(1), &texts, 1, kept).remove(1);
    assert_eq!(second("import os"), "```\nimport os\n```");
    assert_eq!(second("```\nls\n```\n"), "```\nls\n```");
    assert_eq!(second("```sh\nHome"), "Home");
}

#[test]
fn a_cut_leaves_the_white_space_of_one_side() {
    // What goes is in capitals.
    let cases = [
        ("a\n B \nc", "a\nc"),
        ("a\nB\n\nC\n\nd", "a\n\nd"),
        ("a\n\nB\n \n d", "a\n\n d"),
        ("\nA\n\nb", "\nb"),
        ("a\r\n\r\nB\r\nC\r\n", "a\r\n"),
        (" A\nB \n", " \n"),
        ("a B  c", "a c"),
        (" A b", " b"),
        ("a  B \nc", "a \nc"),
        ("a B\nC\n D e", "a\n e"),
        ("a B\n\nC\n", "a\n"),
        ("a\n\nB\n\nC d", "a\n\nd"),
    ];
    for (text, wanted) in cases {
        let going = text.match_indices(char::is_uppercase).map(|(at, _)| at..at + 1);
        let mut left = String::from(text);
        widen(text.as_bytes(), going).into_iter().rev().for_each(|it| left.replace_range(it, ""));
        assert_eq!(left, wanted, "{text:?}");
    }
}
