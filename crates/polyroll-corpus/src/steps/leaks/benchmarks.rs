//! Reads the benchmarks, and says what could not be checked.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::Read;
use std::ops::Range;
use std::sync::Mutex;

use polyroll::contamination::{Items, Rule};
use polyroll_dataset::decisions::{Decisions, RecordId};
use polyroll_dataset::format::Record;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Flag, Message, Side, lock, message};
use polyroll_dataset::{Dataset, Examples, Manifest, Receiver, Scanner, Unit};

use super::{Checking, choices, pass};
use crate::flags;

/// Where an item comes from.
pub(crate) struct Source {
    pub(crate) record: RecordId,
    /// Which of the record's strings it is made of.
    pub(crate) strings: Range<u32>,
    /// That of the first, as an index of [`Benchmarks::fields`].
    pub(crate) field: u32,
    /// The record's id as JSON. It is empty if there is none.
    pub(crate) id: Box<str>,
}

pub(crate) struct Benchmarks {
    pub(crate) items: Items,
    /// By item.
    pub(crate) sources: Vec<Source>,
    /// The first is empty, for an item without a field.
    pub(crate) fields: Vec<String>,
}

/// A record whose strings are among the [`Texts`].
struct Collected {
    record: RecordId,
    /// The number of its strings.
    count: u32,
    id: Box<str>,
}

/// The records of one unit.
#[derive(Default)]
struct Texts {
    records: Vec<Collected>,
    /// Each string's field and then its text, and where each of those ends.
    bytes: Vec<u8>,
    ends: Vec<[usize; 2]>,
}

#[derive(Default)]
struct Collector(Mutex<BTreeMap<Unit, Texts>>);

impl Scanner for Collector {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        Box::new(Collecting { collector: self, unit, texts: Texts::default() })
    }

    fn likes_small_units(&self) -> bool {
        true
    }
}

struct Collecting<'a> {
    collector: &'a Collector,
    unit: Unit,
    texts: Texts,
}

impl Receiver for Collecting<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let Texts { records, bytes, ends } = &mut self.texts;
        let mut id = Vec::new();
        record.write_id(&mut id);
        let (count, id) = (record.len() as u32, String::from_utf8_lossy(&id).into());
        records.push(Collected { record: RecordId::new(file, record.number), count, id });
        for (index, text) in record.strings().enumerate() {
            record.write_field(index, bytes);
            ends.push([bytes.len(), bytes.len() + text.len()]);
            bytes.try_reserve(text.len())?;
            bytes.extend_from_slice(text);
        }
        Ok(())
    }

    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error> {
        let mut whole = Vec::new();
        text.read_to_end(&mut whole)?;
        self.record(file, Record::whole(0, &whole))
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        lock(&self.collector.0).insert(self.unit, self.texts);
        Ok(())
    }
}

impl Benchmarks {
    /// Returns them with the manifests of their files.
    pub(crate) fn read(
        dataset: &Dataset,
        checking: Checking,
    ) -> Result<(Self, Vec<Manifest>), Error> {
        let (benchmarks, manifests) = Self::read_quietly(dataset, checking)?;
        dataset.check_other_side(&manifests, true)?;
        benchmarks.announce(dataset, &manifests);
        benchmarks.check(dataset, checking.rule).map(|()| (benchmarks, manifests))
    }

    /// The same without the checks and the warnings, for a task whose driver has made them.
    pub(crate) fn read_quietly(
        dataset: &Dataset,
        checking: Checking,
    ) -> Result<(Self, Vec<Manifest>), Error> {
        let collector = Collector::default();
        let manifests =
            dataset.scan(Side::Theirs, &pass(dataset), &Decisions::default(), &collector)?;
        let (mut builder, mut sources) = (dataset.context.scheme.items(checking.rule), Vec::new());
        let (mut fields, mut numbers) = (vec![String::new()], HashMap::from([(Vec::new(), 0)]));
        let is_one_object = Vec::from_iter(
            manifests.iter().enumerate().map(|(file, it)| it.is_one_object(dataset.path(file))),
        );
        for Texts { records, bytes, ends } in std::mem::take(&mut *lock(&collector.0)).into_values()
        {
            dataset.context.meter.check()?;
            let field = |string: usize| {
                &bytes[string.checked_sub(1).map_or(0, |it| ends[it][1])..ends[string][0]]
            };
            let mut first = 0;
            for Collected { record, count, id } in records {
                let is_separate = (checking.separate || is_one_object[record.file]) && count > 0;
                let (items, len) = if is_separate { (count, 1) } else { (1, count) };
                for strings in (0..items).map(|start| start..start + len) {
                    let all = first + strings.start as usize..first + strings.end as usize;
                    let texts = ends[all.clone()].iter().map(|it| &bytes[it[0]..it[1]]);
                    match choices::starts(&Vec::from_iter(all.clone().map(field))) {
                        Some(starts) => builder.push_with_choices(texts, &starts)?,
                        None => builder.push(texts)?,
                    }
                    let name = if all.is_empty() { &[][..] } else { field(all.start) };
                    let field = numbers.get(name).copied().unwrap_or_else(|| {
                        fields.push(String::from_utf8_lossy(name).into_owned());
                        *numbers.entry(name.into()).or_insert(fields.len() as u32 - 1)
                    });
                    sources.try_reserve(1)?;
                    sources.push(Source { record, strings, field, id: id.clone() });
                }
                first += count as usize;
            }
        }
        Ok((Self { items: builder.build()?, sources, fields }, manifests))
    }

    /// Returns each file that has items, with those.
    pub(crate) fn files(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.sources.chunk_by(|a, b| a.record.file == b.record.file).scan(0, |end, sources| {
            *end += sources.len();
            Some((sources[0].record.file, *end - sources.len()..*end))
        })
    }

    /// Returns the fields that some items start in, with `[]` for each index.
    pub(crate) fn fields_of(&self, items: Range<usize>) -> Vec<String> {
        let numbers =
            BTreeSet::from_iter(self.sources[items].iter().map(|it| it.field).filter(|&it| it > 0));
        let general = |path: &str| {
            let unnumbered = |part| match str::split_once(part, ']') {
                Some((index, rest)) if index.parse::<u64>().is_ok() => format!("]{rest}"),
                _ => part.to_owned(),
            };
            Vec::from_iter(path.split('[').map(unnumbered)).join("[")
        };
        Vec::from_iter(BTreeSet::from_iter(
            numbers.into_iter().map(|it| general(&self.fields[it as usize])),
        ))
    }

    /// Says what was taken for items, in one line for each choice, and warns of files that gave none.
    fn announce(&self, dataset: &Dataset, manifests: &[Manifest]) {
        let meter = &dataset.context.meter;
        let names = |test: &dyn Fn(&Manifest) -> bool| {
            let files = dataset
                .of(Side::Theirs)
                .filter(|&it| manifests[it].is_searched() && test(&manifests[it]));
            Examples::from_iter(files).list(|&file| dataset.name(file))
        };
        if let Some(names) = names(&|it| it.sound_records() == 0) {
            meter.warn(format!("there is no item in {names}"));
        }
        if let Some(names) = names(&Manifest::is_plain) {
            let cause = format!("a plain file is one item: {names}. ");
            meter.notify(message![cause, Flag::AgainstFormat, " lines makes one of each line"]);
        }
        let mut choices = BTreeMap::<_, Examples<_>>::new();
        for (file, items) in
            self.files().filter(|_| dataset.selection(Side::Theirs).has_alternatives())
        {
            choices.entry(self.fields_of(items)).or_default().push(file);
        }
        for (fields, files) in choices.into_iter().filter(|choice| !choice.0.is_empty()) {
            let fields =
                Vec::from_iter(fields.iter().take(5).map(|it| format!("{it:?}"))).join(", ");
            let names = files.list(|&file| dataset.name(file)).unwrap_or_default();
            let choice = format!("items are taken from {fields} in {names}; ");
            meter.notify(message![choice, Flag::AgainstField, " names another field"]);
        }
    }

    fn check(&self, dataset: &Dataset, rule: Rule) -> Result<(), Error> {
        let is_checked = |item: usize| self.items.own_words(item) > 0;
        let unchecked = self.files().filter(|(_, items)| !items.clone().any(is_checked));
        let Some(names) = Examples::from_iter(unchecked).list(|it| dataset.name(it.0)) else {
            return Ok(());
        };
        let advice = message![", and ", Flag::AgainstField, " adds a field, such as the choices"];
        let cause =
            message![format!("no item of {names} can be checked: "), why_unchecked(rule), advice];
        // A list of items says of each that it is unchecked, but a report or a corpus would look clean.
        if self.items.checked() == 0 && dataset.settings().rereading != Rereading::Never {
            return Err(Error::data(cause).on_side(Side::Theirs));
        }
        dataset.context.meter.warn(cause);
        Ok(())
    }
}

pub(crate) fn why_unchecked(rule: Rule) -> Message {
    let cause = format!("each has under {} words, or is all template. A smaller ", rule.min_words);
    message![
        cause,
        flags::MIN_WORDS,
        " checks shorter items, ",
        flags::COMMON,
        " 0 checks templates"
    ]
}
