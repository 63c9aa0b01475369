//! Writes the members of one archive into an archive of the same kind.

use std::collections::HashMap;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use crate::dataset::listing::{Extra, Role as ExtraRole};
use crate::dataset::rewrite::{Handling, Loss, copy};
use crate::dataset::side_files::SideFile;
use crate::dataset::{Outcome, Rewriter, Scanned};
use crate::decisions::RecordId;
use crate::io::archive::{Archive, Role};
use crate::io::{Compress, InputFile, Rereading, Sink};
use crate::runtime::{Error, Spool, Stage};

impl Rewriter<'_> {
    /// Writes the archive whose searched members are these `files`, and returns their outcomes.
    pub(super) fn write_archive(
        &self,
        archive: &Arc<Archive>,
        files: Range<usize>,
        out: &mut (dyn Write + Send),
    ) -> Result<Vec<Outcome>, Error> {
        let mut decisions = self.decisions.read_from(RecordId::new(files.start, 0));
        let handlings = files.clone().map(|file| self.handling(file, &mut decisions));
        let handlings = handlings.collect::<Result<Vec<_>, _>>()?;
        let mut outcomes = if handlings.iter().all(|it| *it == Handling::Copy)
            && !archive.contents.members.iter().any(|member| member.role.is_left_out())
        {
            let whole = InputFile::new(archive.file.clone(), Rereading::Never);
            copy(&whole, self.scanned.context(), None, Some(Stage::Writing), out)?;
            files.map(|file| self.copied(file)).collect()
        } else {
            self.repack(archive, out, |out| self.write_members(archive, files, &handlings, out))?
        };
        // The archive is the one file that is written.
        outcomes
            .iter_mut()
            .enumerate()
            .for_each(|(index, it)| it.summary.files = (index == 0).into());
        Ok(outcomes)
    }

    /// Has `write` make an archive from the members of this one, and compresses it as this one is.
    pub(super) fn repack<T>(
        &self,
        archive: &Arc<Archive>,
        out: &mut (dyn Write + Send),
        write: impl FnOnce(&mut (dyn Write + Send)) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let whole = InputFile::new(archive.file.clone(), Rereading::Never);
        let compress = Compress::like(archive.compression()?);
        let mut sink = Sink::new(out, compress, Default::default(), &self.scanned.context().lanes)?;
        let written = write(&mut sink);
        archive.release();
        let result = written.map_err(|error| whole.blame(error))?;
        sink.finish().and_then(|()| whole.verify()).map(|()| result)
    }

    fn write_members(
        &self,
        archive: &Arc<Archive>,
        files: Range<usize>,
        handlings: &[Handling],
        out: &mut (dyn Write + Send),
    ) -> Result<Vec<Outcome>, Error> {
        let (Scanned { dataset, manifests, .. }, members) =
            (self.scanned, &archive.contents.members);
        let index = |file: usize| dataset.files[file].entry.member.as_ref().map(|it| it.index);
        let file_of =
            HashMap::<_, _>::from_iter(files.clone().filter_map(|file| Some((index(file)?, file))));
        let mut side_files =
            self.revised_side_files(archive, files.clone(), handlings, &file_of)?;

        let (mut writer, mut goes) = (archive.writer(out)?, vec![false; members.len()]);
        let mut decisions = self.decisions.read_from(RecordId::new(files.start, 0));
        let (mut outcomes, mut contents) = (Vec::new(), HashMap::new());
        let mut is_changed = vec![false; members.len()];
        for (member, role) in members.iter().map(|member| member.role).enumerate() {
            dataset.context.meter.check()?;
            // A sample's text is edited as soon as its first member is reached, to know if all go.
            let leader = role.leader().unwrap_or(member);
            let needed = [member, leader].iter().filter_map(|it| file_of.get(it)).max();
            for file in files.start + outcomes.len()..needed.map_or(0, |file| file + 1) {
                if handlings[file - files.start] == Handling::Copy {
                    dataset.context.meter.advance(Stage::Writing, dataset.size(file..file + 1));
                    outcomes.push(self.copied(file));
                    continue;
                }
                // A tar's header has the size, so a member is made before it is written.
                let (own, mut content) =
                    (index(file).unwrap_or(member), Spool::new(&dataset.context.scratch));
                let mut outcome = self.write_file(file, &mut decisions, &mut content)?;
                let is_emptied = outcome.loss == Loss::Records
                    && outcome.summary.dropped.records == manifests[file].sound_records();
                if is_emptied && members[own].role == Role::SampleText {
                    outcome.loss = Loss::File;
                }
                goes[own] = outcome.loss == Loss::File;
                contents.insert(own, content);
                outcomes.push(outcome);
            }
            let mut content = match side_files.remove(&member) {
                Some(revised) => revised.or_else(|| {
                    goes[member] = true;
                    None
                }),
                None => contents.remove(&member),
            };
            goes[member] |= goes[leader] || members[leader].role.is_left_out();
            is_changed[member] = goes[member] || content.is_some();
            if goes[member] {
                continue;
            }
            // A hard link with a fate of its own needs the bytes that its target no longer has.
            if content.is_none()
                && members[member].link.is_some_and(|it| it != leader && is_changed[it])
            {
                let link = InputFile::new(archive.member(member), Rereading::Never);
                let bytes = content.insert(Spool::new(&dataset.context.scratch));
                copy(&link, &dataset.context, None, Some(Stage::Writing), bytes)?;
            }
            writer.add(member, content)?;
        }
        writer.finish().map(|()| outcomes)
    }

    /// Returns the new content of each side file among the members, or `None` for one that goes.
    fn revised_side_files(
        &self,
        archive: &Arc<Archive>,
        files: Range<usize>,
        handlings: &[Handling],
        file_of: &HashMap<usize, usize>,
    ) -> Result<HashMap<usize, Option<Spool>>, Error> {
        let (Scanned { dataset, manifests, .. }, members) =
            (self.scanned, &archive.contents.members);
        // What could have been searched and is not was taken for a side file.
        let unlisted = (0..members.len())
            .filter(|it| members[*it].role.is_listed() && !file_of.contains_key(it));
        let (indices, extras): (Vec<_>, Vec<_>) = unlisted
            .filter_map(|index| {
                let role = ExtraRole::Side(SideFile::by_name(members[index].name())?);
                Some((
                    index,
                    Extra { file: InputFile::new(archive.member(index), Rereading::Never), role },
                ))
            })
            .unzip();
        if extras.is_empty() {
            return Ok(HashMap::new());
        }
        // A card often comes before the files that it describes. Only a format knows which columns it
        // will set, so where there may be any, the files are first written to nowhere.
        let mut decisions = self.decisions.read_from(RecordId::new(files.start, 0));
        let outcomes = files.clone().zip(handlings).map(|(file, handling)| match handling {
            Handling::Edit(_)
                if self.annotation.is_some() || manifests[file].row_labels.is_some() =>
            {
                self.write_file(file, &mut decisions, &mut io::sink())
            }
            _ => Ok(Outcome { is_changed: *handling != Handling::Copy, ..Outcome::default() }),
        });
        let outcomes = outcomes.collect::<Result<Vec<_>, _>>()?;
        let omitted = (0..members.len()).filter(|&it| members[it].role == Role::Omitted);
        let omitted = Vec::from_iter(omitted.map(|index| archive.path(index)));
        let changes = dataset.changes(&extras, &omitted, files, manifests, &outcomes);
        let revise = |(index, extra): (usize, &Extra)| {
            let mut content = Spool::new(&dataset.context.scratch);
            let stays = dataset.write_extra(extra, manifests, &changes, &mut content)?;
            Ok((index, stays.then_some(content)))
        };
        indices.into_iter().zip(&extras).map(revise).collect()
    }
}
