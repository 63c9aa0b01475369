//! Finds an item's last list, whose elements are taken for its choices.

/// Returns the index that a path has right after `list`, which ends with its opening bracket.
fn index_in(list: &[u8], path: &[u8]) -> Option<u64> {
    let rest = path.strip_prefix(list)?;
    str::from_utf8(&rest[..memchr::memchr(b']', rest)?]).ok()?.parse().ok()
}

/// Returns the path of the innermost list that a string lies in, with its opening bracket.
fn innermost_list(path: &[u8]) -> Option<&[u8]> {
    let mut lists = memchr::memrchr_iter(b'[', path).map(|bracket| &path[..=bracket]);
    lists.find(|list| index_in(list, path).is_some())
}

/// Takes the paths of an item's strings, such as `question`, `choices[0].text` and `choices[1].text`.
/// Returns the first string of each element of its last list, if it has a list.
pub(super) fn starts(paths: &[&[u8]]) -> Option<Vec<usize>> {
    let lists = paths.iter().map(|path| innermost_list(path));
    let (last, list) = lists.enumerate().rev().find_map(|(string, list)| Some((string, list?)))?;
    let (mut starts, mut later) = (Vec::new(), u64::MAX);
    for string in (0..=last).rev() {
        // A greater index is the end of the same list, which an earlier field has gone through too.
        let Some(index) = index_in(list, paths[string]).filter(|&it| it <= later) else { break };
        if std::mem::replace(&mut later, index) == index {
            starts.pop();
        }
        starts.push(string);
    }
    starts.reverse();
    Some(starts)
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_element_of_the_last_list_starts_a_choice() {
        let cases: [(&str, Option<&[usize]>); 8] = [
            ("question A B", None),
            ("size[cm] 0", None),
            ("q choices[0] choices[1] answer", Some(&[1, 2])),
            ("hints[0] hints[1] q choices[0] choices[2]", Some(&[3, 4])),
            ("c[0].text c[0].why c[1].text c[1].why", Some(&[0, 2])),
            ("c[0].why c[1].why c[0].text c[1].text", Some(&[2, 3])),
            ("qs[0].q qs[0].c[0] qs[1].q qs[1].c[0] qs[1].c[1]", Some(&[3, 4])),
            ("q c[9].size[cm] c[10].size[cm]", Some(&[1, 2])),
        ];
        for (paths, wanted) in cases {
            let split = Vec::from_iter(paths.split(' ').map(str::as_bytes));
            assert_eq!(super::starts(&split).as_deref(), wanted, "{paths}");
        }
    }
}
