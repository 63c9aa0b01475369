//! Solves the classic problems for one word.
//!
//! `cargo run --example string_problems -- mississippi`

use polyroll::strings;

fn main() {
    let word = std::env::args().nth(1).unwrap_or_else(|| "mississippi".into());
    let text: Vec<char> = word.chars().collect();
    let show = |part: &[char]| String::from_iter(part);

    println!("Z array: {:?}", strings::z_array(&text));
    println!("suffix order: {:?}", strings::suffix_order(&text));
    println!("distinct substrings: {}", strings::distinct_substrings(&text));

    let palindromes = strings::palindromes(&text);
    let longest = show(&text[palindromes.longest()]);
    println!("palindromes: {}, the longest being {longest:?}", palindromes.count());

    let (head, tail) = text.split_at(strings::least_rotation(&text));
    println!("least rotation: {:?}", show(&[tail, head].concat()));

    if let Some(found) = strings::longest_repeated(&text) {
        let repeat = show(&text[found.a..][..found.len]);
        println!("longest repeat: {repeat:?} at {} and {}", found.a, found.b);
    }
}
