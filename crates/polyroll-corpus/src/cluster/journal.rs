//! Saves what a search has left on the cluster in the job's journal, and brings it back.
//!
//! | Round | For each | Takes | Sends |
//! | --- | --- | --- | --- |
//! | save | group of ours | its parcel of one channel | nothing: it writes that to a file |
//! | recall | group of ours | that file | the parcel |

use polyroll_dataset::decisions::{Overview, RecordId};
use polyroll_dataset::journal::{Folder, Notes, Recalled, Searched};
use polyroll_dataset::runtime::Error;
use serde::{Deserialize, Serialize};

use super::channel::{DECISIONS, Output};
use super::{Assignment, Channel, Driver, Filled, Group, Raw, Selected, Task, Work};

const SAVE: Work<(), Part, ()> = Work("save", save);
const RECALL: Work<(), Part, ()> = Work("recall", recall);

/// The channel's name for both rounds, which do not look into its parcels.
const PARCELS: Channel<Raw> = Channel::new("parcels");

/// The sections of a journal.
const GROUPS: &str = "groups";
const PARCEL: &str = "parcel";

/// A file of the journal.
#[derive(Serialize, Deserialize)]
struct Part {
    folder: Folder,
    name: String,
}

/// What the driver has known of our groups.
#[derive(Serialize, Deserialize)]
struct Groups {
    /// The first record of each, and the number of its files.
    firsts: Vec<(RecordId, usize)>,
    /// By step, and then by group.
    overviews: Vec<Vec<Overview>>,
}

fn decisions_of(step: usize) -> String {
    format!("decisions-{step}")
}

impl Driver<'_> {
    /// Returns the file for each group's parcel of what is saved under this name.
    fn parts(&self, name: &str) -> Result<impl Fn(usize) -> Part + use<>, Error> {
        let folder = self.dataset.journal().expect("only a job with a journal saves").absolute()?;
        let name = name.to_owned();
        Ok(move |group| Part { folder: folder.clone(), name: format!("{name}-{group}") })
    }

    /// If the job keeps a journal, saves its decisions, these `channels` and what `note` adds. Each
    /// channel has one column, and a sender for each group of ours.
    pub(crate) fn save(
        &mut self,
        channels: &[&Filled],
        note: impl Fn(&mut Notes) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if self.dataset.journal().is_none() {
            return Ok(());
        }
        let steps =
            self.decisions.iter().enumerate().map(|(step, it)| (decisions_of(step), &it.channel));
        let all = steps.chain(channels.iter().map(|&it| (it.name.into(), it)));
        for (name, input) in Vec::from_iter(all.map(|(name, it)| (name, it.own(0).input))) {
            let part = self.parts(&name)?;
            let (_, []) = self.round(&SAVE, self.ours().len(), [], |_, group| {
                let input = super::Input { senders: group..group + 1, ..input.clone() };
                Assignment::new(part(group), [Selected { name: PARCELS.name, input }])
            })?;
        }
        let groups = Groups {
            firsts: self.groups[self.ours()]
                .iter()
                .map(|it| (it.first, it.files().len()))
                .collect(),
            overviews: self.decisions.iter().map(|step| step.overviews.clone()).collect(),
        };
        self.dataset.save(self.scope, &self.manifests, |notes| {
            notes.value(GROUPS, &groups).and_then(|()| note(notes))
        })
    }

    /// If an earlier run has ended its search, takes its groups and its decisions, and returns its notes.
    pub(crate) fn recall(&mut self) -> Result<Option<Recalled>, Error> {
        let Some(Searched { scope, manifests, mut notes, .. }) = self.dataset.recall() else {
            return Ok(None);
        };
        let Groups { firsts, overviews } = notes.value(GROUPS)?;
        (self.scope, self.manifests) = (scope, manifests);
        for (number, (first, files)) in firsts.into_iter().enumerate() {
            let portion = self.dataset.portion(first.file..first.file + files)?;
            self.groups.push(Group { number, first, portion });
        }
        for (step, overviews) in overviews.into_iter().enumerate() {
            let channel = self.recall_as(&decisions_of(step), DECISIONS.name)?;
            self.add_decisions(channel, overviews);
        }
        Ok(Some(notes))
    }

    /// Fills a channel that has been [saved](Self::save) again.
    pub(crate) fn recall_channel<T>(&mut self, channel: Channel<T>) -> Result<Filled, Error> {
        self.recall_as(channel.name, channel.name)
    }

    fn recall_as(&mut self, saved: &str, name: &'static str) -> Result<Filled, Error> {
        let (part, outputs): (_, [Output; 1]) = (self.parts(saved)?, [PARCELS.columns(1)]);
        let assign = |_: &Self, group| Assignment::new(part(group), []);
        let (_, [filled]) = self.round(&RECALL, self.ours().len(), outputs, assign)?;
        Ok(Filled { name, ..filled })
    }
}

impl Task<'_> {
    /// Returns the report, if this task's round is one of these.
    pub(crate) fn perform_for_journal(&mut self) -> Option<Result<Vec<u8>, Error>> {
        self.perform(&(), &[&SAVE, &RECALL])
    }
}

fn save((): &(), task: &mut Task, Part { folder, name }: Part) -> Result<(), Error> {
    let blocks = task.receive(PARCELS)?.into_blocks();
    folder.write(&task.storages(), &name, |notes| notes.blocks(PARCEL, &blocks))
}

fn recall((): &(), task: &mut Task, Part { folder, name }: Part) -> Result<(), Error> {
    let blocks = folder.read(&task.context, &task.storages(), &name)?.blocks(PARCEL);
    task.send_all(PARCELS, vec![blocks])
}
