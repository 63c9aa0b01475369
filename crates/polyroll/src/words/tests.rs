//! Every kernel against the definition, applied to a whole text step by step.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};

use fastrand::Rng;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategory, GeneralCategoryGroup as Group, UnicodeGeneralCategory};
use unicode_script::UnicodeScript;

use super::{Splitter, next_break};
use crate::{Kernel, MODULUS, Scheme};

/// Full case folding from the standard library's mappings. Cherokee alone folds to upper case.
fn fold(character: char) -> String {
    let upper = character.to_lowercase().flat_map(char::to_uppercase);
    match character.script().full_name() {
        "Cherokee" => upper.collect(),
        _ => upper.flat_map(char::to_lowercase).collect(),
    }
}

fn by_definition(text: &str, punctuation: bool) -> Vec<String> {
    let is_kept = |it: &char| {
        let is_selector =
            matches!(*it as u32, 0x180b..=0x180f | 0xfe00..=0xfe0f | 0xe0100..=0xe01ef);
        it.general_category() != GeneralCategory::Format && !is_selector && *it != 'ـ'
    };
    let mut lower =
        String::from_iter(text.chars().filter(is_kept).nfkc().filter(is_kept).map(fold));
    while lower.contains("i\u{307}") {
        lower = lower.replace("i\u{307}", "i");
    }
    let unspaced = ["Han", "Hiragana", "Katakana", "Thai", "Lao", "Khmer", "Myanmar"];
    let (mut words, mut state) = (Vec::<String>::new(), "gap");
    for character in lower.chars() {
        let (goes_on, next) = match character.general_category_group() {
            Group::Letter if unspaced.contains(&character.script().full_name()) => (false, "alone"),
            Group::Mark if state != "gap" => (true, state),
            Group::Letter | Group::Number => (state == "word", "word"),
            Group::Punctuation | Group::Symbol if punctuation => (false, "gap"),
            _ => {
                state = "gap";
                continue;
            }
        };
        words.extend((!goes_on).then(String::new));
        words.last_mut().unwrap().push(character);
        state = next;
    }
    words
}

/// Schemes for each kernel, and two under which very many fingerprints collide.
pub(crate) fn schemes(seed: u64) -> Vec<Scheme> {
    let sound = Kernel::available().map(|kernel| Scheme::from_seed(seed).with_kernel(kernel));
    sound.chain([1, MODULUS - 1].map(|base| Scheme::with_base(base).unwrap())).collect()
}

fn check(text: &str, punctuation: bool) {
    let (wanted, splitter) =
        (by_definition(text, punctuation), Splitter::new().with_punctuation(punctuation));
    for kernel in Kernel::available() {
        assert_eq!(splitter.with_kernel(kernel).split(text), wanted, "{kernel}: {text:?}");
    }
    let mut places = Vec::new();
    splitter.locate(text.as_bytes(), &mut places).unwrap();
    assert_eq!(places.len(), wanted.len(), "{text:?}");
    for (place, word) in places.into_iter().zip(&wanted) {
        let before = text[..place.start].chars().next_back().map_or(0, char::len_utf8);
        let has = |start| by_definition(&text[start..place.end], punctuation).contains(word);
        assert!(has(place.start) || has(place.start - before), "{word:?} of {text:?}");
    }
    if let Some(at) = next_break(text.as_bytes(), text.len() / 2) {
        assert_eq!(
            [splitter.split(&text[..at]), splitter.split(&text[at..])].concat(),
            wanted,
            "{text:?}"
        );
    }
}

#[test]
fn every_character_is_read_as_the_definition_says() {
    let assigned = ('\0'..=char::MAX).filter(|it| match it.general_category() {
        GeneralCategory::Unassigned | GeneralCategory::PrivateUse => false,
        // The standard library may be of an earlier Unicode, and know no case of a new letter.
        GeneralCategory::UppercaseLetter | GeneralCategory::LowercaseLetter => it.is_alphabetic(),
        _ => true,
    });
    for (number, characters) in Vec::from_iter(assigned).chunks(50).enumerate() {
        let text =
            String::from_iter(characters.iter().map(|it| format!("e{it}{it}\u{301}x {it}\u{307}")));
        check(&text, number % 2 == 0);
    }
}

#[test]
fn mixed_text_is_split_alike_at_every_alignment() {
    let odd = "é\u{301}\u{323}\u{338}\u{ad}\u{200d}İıiI\u{307}\u{307}\u{fe0f}ـ\u{345}ΐᾳΣςßẞ½™ﬁ，東ーか\u{3099}ｶﾞกำ\u{e48}\u{1100}\u{1161}\u{11a8}가кЙ\u{93e}\u{a0}😀";
    let (odd, mut rng) = (Vec::from_iter(odd.chars()), Rng::with_seed(1));
    for round in 0..3000 {
        let rarity = [2, 10, 80, 5000][round % 4];
        let mut character = |_| match rng.usize(..rarity) {
            0 => odd[rng.usize(..odd.len())],
            _ if rng.bool() => rng.alphanumeric(),
            _ => rng.u8(..128).into(),
        };
        check(&String::from_iter((0..round % 300).map(&mut character)), round % 3 == 0);
    }
    check(&"Long words, ".repeat(9000), false);
}

#[test]
fn stray_bytes_are_letters_and_a_lone_surrogate_is_a_gap() {
    let mut spelt = vec![];
    Splitter::new()
        .spell(b"Caf\xe9 \xe0\x80\x80\xcc\x81 a\xed\xa0\x80b \xf0\x9f", &mut spelt)
        .unwrap();
    let wanted = b"caf\xe9 \xe0\x80\x80\xcc\x81 a b \xf0\x9f ";
    assert_eq!(spelt.escape_ascii().to_string(), wanted.escape_ascii().to_string());
}

#[test]
fn spellings_of_one_word_agree_and_pictographs_are_no_words() {
    let split = |text| Splitter::new().split(text);
    assert_eq!(split("Straße STRASSE STRAẞE"), ["strasse"; 3]);
    assert_eq!(split("İZMİR ızmır i\u{307}zmir I\u{307}zmir"), ["izmir"; 4]);
    assert_eq!(split("يغـــادر"), ["يغادر"]);
    assert_eq!(split("葛\u{e0100}城"), ["葛", "城"]);
    assert_eq!(split("❤\u{fe0f} ☠\u{fe0f}go #\u{fe0f}\u{20e3}"), ["go"]);
}
