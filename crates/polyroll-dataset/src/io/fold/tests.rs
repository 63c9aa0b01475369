//! Holds folding by blocks against folding one character at a time.

use super::*;

const FOLDS: [Fold; 3] = [
    Fold { case: true, space: false },
    Fold { case: false, space: true },
    Fold { case: true, space: true },
];

/// Returns the folded form of each of some characters, or of bytes that are none.
fn oracle(characters: &[&[u8]], fold: Fold) -> Vec<Vec<u8>> {
    let is_space = |bytes| fold.space && str::from_utf8(bytes).is_ok_and(|it| it.trim().is_empty());
    let folded = |(index, &bytes)| match str::from_utf8(bytes) {
        _ if is_space(bytes) && index > 0 && is_space(characters[index - 1]) => Vec::new(),
        _ if is_space(bytes) => b" ".to_vec(),
        Ok(character) if fold.case => character.to_lowercase().replace('ς', "σ").into_bytes(),
        _ => bytes.to_vec(),
    };
    characters.iter().enumerate().map(folded).collect()
}

fn folded(text: &[u8], fold: Fold) -> Vec<u8> {
    let mut folded = Vec::new();
    Folder::new(fold).fold(text, &mut folded).unwrap();
    folded
}

#[test]
fn every_character_folds_as_it_does_alone() {
    let text = String::from_iter('\0'..=char::MAX);
    let characters = Vec::from_iter(text.split_inclusive(|_| true).map(str::as_bytes));
    for fold in FOLDS {
        assert!(folded(text.as_bytes(), fold) == oracle(&characters, fold).concat(), "{fold:?}");
    }
}

#[test]
fn offsets_go_back_to_whole_characters_at_every_place_in_a_block() {
    let sound = "aZ \t\n\u{a0}\u{3000}éÉжЖςİK—語😀𐐀".split_inclusive(|_| true).map(str::as_bytes);
    // A lone surrogate, and bytes that start no character or an unfinished one.
    let alphabet = Vec::from_iter(sound.chain([&b"\xed\xa0\x80"[..], b"\xff", b"\xc3", b"\xe2"]));
    let mut rng = fastrand::Rng::with_seed(1);
    for round in 0..1500 {
        let few = Vec::from_iter((0..rng.usize(1..6)).map(|_| *rng.choice(&alphabet).unwrap()));
        let characters = Vec::from_iter((0..rng.usize(..150)).map(|_| *rng.choice(&few).unwrap()));
        let (text, fold) = (characters.concat(), FOLDS[round % 3]);
        let forms = oracle(&characters, fold);
        assert_eq!(folded(&text, fold), forms.concat(), "round {round}");

        // Where each character that has a folded form starts, after folding and before.
        let (mut starts, mut ends) = (Vec::new(), (0, 0));
        for (character, form) in characters.iter().zip(&forms) {
            starts.extend((!form.is_empty()).then_some(ends));
            ends = (ends.0 + form.len() as u64, ends.1 + character.len() as u64);
        }
        starts.push(ends);
        let mut unfolder = Unfolder::new(Text::in_memory(&text), fold);
        let (mut target, mut reached) = (0, 0);
        while target <= ends.0 {
            let round_up = rng.bool();
            let expected = match round_up {
                true => starts.iter().find(|start| start.0 >= target),
                false => starts.iter().rfind(|start| start.0 <= target),
            };
            reached = expected.unwrap().1.max(reached);
            assert_eq!(unfolder.advance(target, round_up).unwrap(), reached, "round {round}");
            target += rng.u64(..[4, 100][round % 2]);
        }
    }
}
