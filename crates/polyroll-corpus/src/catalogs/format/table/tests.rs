use super::*;
use crate::catalogs::cache::PageCache;
use crate::catalogs::format::pages::PageWriter;

/// Counts around a full leaf and a full inner page, keys that are dense or far apart, and long lists.
#[test]
fn a_cursor_finds_what_a_search_of_the_sorted_list_does() {
    let (directory, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let counts = [0, 1, 2, 150, 300, 9000, 16_000, 700_000];
    let cases = counts.into_iter().flat_map(|count| [1, 50, 1 << 40].map(|keys| (count, keys)));
    for ((count, keys), kind) in cases.zip([Kind::Lines, Kind::Shingles].into_iter().cycle()) {
        let values = 7..8 + rng.choice([0, 30, (1 << 40) - 9]).unwrap();
        let mut random = |has_limit: bool| Posting {
            key: rng.u64(..keys) * ((1 << 40) / keys),
            value: rng.u64(values.clone()),
            limit: if has_limit { rng.u64(..=1 << 32) >> rng.u32(..64) } else { 0 },
        };
        let mut all = Vec::from_iter((0..count).map(|_| random(kind == Kind::Shingles)));
        all.sort_unstable();
        let shape = Shape { kind, values: values.clone() };
        let pages = PageWriter::create(directory.path(), kind.name(), 0o600).unwrap();
        let mut writer = TableWriter::new(pages, shape.clone(), count);
        all.iter().for_each(|&posting| writer.push(posting).unwrap());
        let file = PagedFile::open(directory.path(), writer.finish().unwrap(), kind.name());
        let table = Table { file: file.unwrap(), shape };

        let mut sought = Vec::from_iter((0..300).map(|_| random(false)));
        sought.extend(
            all.iter().step_by(1 + all.len() / 3000).map(|it| Posting::new(it.key, it.value)),
        );
        sought.extend([Posting::new(1 << 40, 0), Posting::new(0, 0)]);
        let (mut cursor, mut cache) = (Cursor::default(), PageCache::new(3));
        for (index, &posting) in sought.iter().enumerate() {
            cursor.seek(&table, posting, &mut cache).unwrap();
            let first = all.partition_point(|&it| it < posting);
            let steps = if index + 1 == sought.len() { all.len() + 1 } else { index % 4 };
            for at in (first..=all.len()).take(steps + 1) {
                assert_eq!(cursor.peek(), all.get(at).copied(), "{count} {keys} {index} {at}");
                cursor.advance(&table).unwrap();
            }
        }
    }
}
