//! Gives each copy its kept record, and writes the files.

use std::collections::BTreeSet;
use std::io::Write;

use polyroll_dataset::Outcome;
use polyroll_dataset::format::json::write_string;
use polyroll_dataset::runtime::{Error, Numbers};
use serde::{Deserialize, Serialize};

use super::survivors::{Census, Survivor, View};
use crate::jobs::cluster::{Files, Group, Job, Step, Task, bytes, send};
use crate::jobs::repeats::clean::Action;
use crate::jobs::similar::clean::{Annotator, Notes};

pub(super) const SETTLE: Step<Settling, Settled> = Step("settle", settle);
pub(super) const LEAVE_OUT: Step<Files, Vec<Outcome>> = Step("write", write);

/// With a group's number and its first place.
type Settling = (Census, usize, (usize, u64));

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Settled {
    pub(super) survivors: u64,
    pub(super) copies: u64,
    /// Those that its annotations name.
    pub(super) kept_files: BTreeSet<usize>,
}

fn action(task: &Task) -> Option<Action> {
    if let Job::Similar(_, action) = task.job { *action } else { None }
}

/// Fills the channels of `Copies`. A line has the file, the record and the id of the copy, the same
/// of its kept record, and their similarity.
fn settle(task: &mut Task, (census, group, first): Settling) -> Result<Settled, Error> {
    let (view, survivors, pairs) = (View::new(task, census), task.blocks(), task.rest());
    let census = &view.census;
    let mut originals = vec![None::<(u64, f64, (usize, u64), &[u8])>; census.count(group) as usize];
    let read =
        |block| Numbers(bytes(block)).records(|f| ([(); 4].map(|()| f.u64()), Survivor::read(f)));
    for ([number, other, shared, all], kept) in pairs.iter().flat_map(read) {
        let original = &mut originals[(number - census.first(group)) as usize];
        if view.state(other).is_kept()
            && original.is_none_or(|it| view.rank(other) < view.rank(it.0))
        {
            *original = Some((other, shared as f64 / all as f64, kept.place, kept.id));
        }
    }
    let annotates = action(task) == Some(Action::Annotate);
    let [mut places, mut lines, mut notes] = [(); 3].map(|()| task.outbox(1));
    let (mut named, mut line) =
        (task.outbox(if annotates { census.groups() } else { 0 }), Vec::new());
    let mut settled = Settled { survivors: census.count(group), ..Settled::default() };
    for (copy, original) in Survivor::all(&survivors).zip(originals) {
        let Some((number, similarity, kept, kept_id)) = original else { continue };
        settled.copies += 1;
        let own = (copy.place.0 - first.0, copy.place.1 - first.1);
        send(&mut places, 0, &[&Group::place_to_bytes(own)])?;
        line.clear();
        for ((file, record), id) in [(copy.place, copy.id), (kept, kept_id)] {
            write!(line, "{file},{record},")?;
            write_string(String::from_utf8_lossy(id).as_bytes(), &mut line);
            line.push(b',');
        }
        writeln!(line, "{similarity:?}]")?;
        if let Job::Similar(..) = task.job {
            send(&mut lines, 0, &[b"[", &line])?;
        }
        if annotates {
            settled.kept_files.insert(kept.0);
            let [copy, kept] = [copy.place, kept].map(Group::place_to_bytes);
            send(&mut notes, 0, &[&copy, &kept, &similarity.to_le_bytes()])?;
            send(&mut named, census.group(number), &[&kept])?;
        }
    }
    [places, lines, notes, named].into_iter().try_for_each(|it| task.post(it)).map(|()| settled)
}

fn write(task: &mut Task, files: Files) -> Result<Vec<Outcome>, Error> {
    let files = files.open(task)?;
    let mut notes = Notes { first_file: files.first_file, ..Notes::default() };
    let note =
        |f: &mut Numbers| (Group::read_place(f), Group::read_place(f), f64::from_bits(f.u64()));
    task.blocks().iter().for_each(|it| notes.copies.extend(Numbers(bytes(it)).records(note)));
    Group::places(&task.rest()).for_each(|kept| *notes.counts.entry(kept).or_default() += 1);
    let action = action(task).unwrap_or(Action::Drop);
    files.write(&Annotator::new(notes, action, |file| files.paths[&file].as_str().into()))
}
