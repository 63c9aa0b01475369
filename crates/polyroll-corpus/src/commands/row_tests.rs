//! A step that the product does not have, in a row with ones that it has.
//!
//! It is also the shortest example of what a step consists of.

use std::fs;
use std::io::Read;
use std::sync::Mutex;

use polyroll_dataset::decisions::{
    Change, Decision, Decisions, Overview, RecordId, Recorder, Terms,
};
use polyroll_dataset::format::Record;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Context, Side, budget, lock};
use polyroll_dataset::{
    Learnt, Pass, Portion, Receiver, Rewriter, Scanned, Scanner, Scope, Settings, Unit,
};
use serde_json::json;

use super::cluster_tests::Here;
use super::row::Row;
use crate::cluster::{Assignment, Channel, Driver, Run, Task, Work, learnt};
use crate::steps::{Records, Step};
use crate::{Action, Cleaning, Error, Options, Output};

/// Drops the records that are shouted.
struct ShoutStep {
    /// Whether its driver leaves out an input that its tasks need.
    is_forgetful: bool,
}

#[derive(Default)]
struct Shouts(Mutex<Vec<RecordId>>);

impl Scanner for Shouts {
    fn open(&self, _: Unit) -> Box<dyn Receiver + '_> {
        Box::new(self)
    }
}

impl Receiver for &Shouts {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let is_shouted = record.strings().any(|text| text.ends_with(b"!"));
        lock(&self.0).extend(is_shouted.then_some(RecordId::new(file, record.number)));
        Ok(())
    }

    fn stream(&mut self, _: usize, _: &mut dyn Read) -> Result<(), Error> {
        unreachable!("the test has no plain file")
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        Ok(())
    }
}

fn decisions(context: &Context, mut records: Vec<RecordId>) -> Result<Decisions, Error> {
    let store = context.store(budget::DECISIONS);
    let mut recorder = Recorder::new(Terms { reason: "shout".into(), ..Terms::default() }, &store);
    records.sort_unstable();
    for record in records {
        recorder.push(&Decision { record, change: Change::Drop, matched: None })?;
    }
    recorder.finish()
}

const SHOUTS: Channel<RecordId> = Channel::new("shouts");

const LISTEN: Work<ShoutStep, Portion, Vec<Learnt>> = Work("listen", |_, task, portion| {
    let (dataset, shouts) = (task.open(&portion)?, Shouts::default());
    let pass = Pass::new(dataset.settings(), Scope::Records);
    let manifests = dataset.scan(Side::Ours, &pass, &task.earlier_decisions()?, &shouts)?;
    lock(&shouts.0).iter().try_for_each(|record| task.send(SHOUTS, 0, record))?;
    Ok(learnt(&dataset, &manifests))
});

const DROP: Work<ShoutStep, (), Overview> = Work("drop", |_, task, ()| {
    let records = task.receive(SHOUTS)?.items().collect();
    task.decide(decisions(&task.context, records)?)
});

impl Step for ShoutStep {
    fn prepare(&self, _: &mut Settings, _: bool) -> Result<(), Error> {
        Ok(())
    }

    fn decide<'a>(&self, records: Records<'_, 'a>) -> Result<(Scanned<'a>, Decisions), Error> {
        let (pass, shouts) =
            (Pass::new(records.dataset.settings(), Scope::Records), Shouts::default());
        let manifests = records.scan(Side::Ours, &pass, &shouts)?;
        let decisions = decisions(&records.dataset.context, lock(&shouts.0).clone())?;
        Ok((records.conclude(pass, manifests)?, decisions))
    }

    fn drive(&self, driver: &mut Driver) -> Result<(), Error> {
        driver.divide(&[Side::Ours], 0)?;
        let groups = driver.groups.len();
        let (learnt, [shouts]) =
            driver.round(&LISTEN, groups, [SHOUTS.columns(1)], |driver, it| {
                Assignment::new(driver.groups[it].portion.clone(), driver.decisions_on(it..it + 1))
            })?;
        driver.learn(Scope::Records, learnt).and_then(|()| driver.conclude())?;
        let (overviews, [decisions]) =
            driver.round(&DROP, groups, [driver.decisions_output()], |_, it| {
                Assignment::new((), (!self.is_forgetful).then(|| shouts.own(it)))
            })?;
        driver.add_decisions(decisions, overviews);
        Ok(())
    }

    fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        task.perform(self, &[&LISTEN, &DROP])
    }
}

/// Cleans some texts here and in rounds, with the new step at this place in the row.
fn clean(texts: &[String], place: usize, is_forgetful: bool) -> [Result<String, Error>; 2] {
    let (root, options) =
        (tempfile::tempdir().unwrap(), Options { min_len: 12, ..Options::default() });
    let (paths, outputs) =
        ([root.path().join("a.jsonl")], ["here", "rounds"].map(|it| root.path().join(it)));
    fs::write(&paths[0], lines(texts)).unwrap();
    let row = || {
        let mut steps: Vec<Box<dyn Step>> = vec![
            Box::new(options.copies(&Default::default(), Some(Action::Drop))),
            Box::new(options.passages(Some(Cleaning::default()))),
        ];
        steps.insert(place, Box::new(ShoutStep { is_forgetful }));
        Row::new(&options, steps, Rereading::ToRewrite)
    };
    let here = || {
        let output = Output::Directory { path: &outputs[0], force: false };
        let (scanned, decisions) = row().decide(&row().open(&paths, None, Some(&output))?)?;
        Rewriter::new(&scanned, &decisions)?.write(output).map(drop)
    };
    let in_rounds = || {
        let output = Some(outputs[1].as_path());
        let run =
            Run { paths: &paths, against: None, output, force: false, groups: Some(4), slots: 1 };
        let mut cluster =
            Here::new(|round, argument, inputs| row().perform("write", round, argument, inputs));
        let mut driver = row().driver(run, &mut cluster)?;
        row().drive(&mut driver).and_then(|()| driver.write("write")).map(drop)
    };
    let read = |index: usize| fs::read_to_string(outputs[index].join("a.jsonl")).unwrap();
    [here().map(|()| read(0)), in_rounds().map(|()| read(1))]
}

fn lines(texts: &[String]) -> String {
    texts.iter().map(|text| format!("{}\n", json!({ "text": text }))).collect()
}

/// The texts of 200 topics, each with a number of its own in place of `#`.
fn topics(texts: &[&str]) -> Vec<String> {
    (100..300)
        .flat_map(|it| texts.iter().map(move |text| text.replace('#', &it.to_string())))
        .collect()
}

#[test]
fn a_step_sees_only_what_those_before_it_leave() {
    let texts = topics(&["#a#b#c#d#!", "#A#B#C#D#", "#x#a#b#c#d#"]);
    // First, the shout goes before it can be an original, or the source of a passage. Second, it has
    // been an original. Last, it has been both.
    let wanted: [&[&str]; 3] = [&["#A#B#C#D#", "#x#a#b#c#d#"], &["#x#a#b#c#d#"], &["#x"]];
    for (place, wanted) in wanted.into_iter().enumerate() {
        for found in clean(&texts, place, false) {
            assert_eq!(found.unwrap(), lines(&topics(wanted)), "place {place}");
        }
    }
}

#[test]
fn a_missing_input_is_an_error_and_not_an_empty_one() {
    let [_, in_rounds] = clean(&topics(&["#!"]), 0, true);
    assert_eq!(
        in_rounds.unwrap_err().to_string(),
        r#"a task of the round "drop" has no input "shouts""#
    );
}
