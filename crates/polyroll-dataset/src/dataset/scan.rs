//! A pass: every record that is left goes to a step, and what is learnt on the way to a manifest.

use std::io::{self, Read};
use std::ops::Range;

use super::labels::Labeller;
use super::{Dataset, Manifest, Pass, Scope, Settings, Unit};
use crate::decisions::{DecisionReader, Decisions, RecordId};
use crate::format::{self, Buffers, Content, Layout, Part, Plain, Reader, Record, Remark, Visitor};
use crate::io::{Compress, Compression, InputFile, Rereading, without_compression};
use crate::runtime::{Error, Flag, Side, Spares, Stage, message, pipeline};

/// About the bytes of a unit.
pub const UNIT_BYTES: usize = 4 << 20;

/// The same for a scanner that likes them small. Threads then wait less for the first unit and for
/// the last.
const SMALL_UNIT_BYTES: usize = 512 << 10;

/// A step's look at its records. Units come on any thread and in any order.
pub trait Scanner: Sync {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_>;

    /// Returns whether a unit costs it next to nothing, so that a file may be cut into more of them.
    fn likes_small_units(&self) -> bool {
        false
    }
}

/// Takes the records of one unit, in order.
pub trait Receiver {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error>;

    /// Takes a plain file, which is one record with one string of any size. It reads to the end.
    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error> {
        let mut whole = Vec::new();
        text.read_to_end(&mut whole)?;
        self.record(file, Record::whole(0, &whole))
    }

    /// Takes a plain file that a cut could break, in a pass that shows what its scope would skip.
    fn uncuttable(&mut self, file: usize, record: Record) -> Result<(), Error> {
        self.record(file, record)
    }

    /// Hears of a record that could not be read, and is left out.
    fn broken(&mut self, _record: RecordId) -> Result<(), Error> {
        Ok(())
    }

    /// Hears of a record with so many strings that is dropped, or outside the scope. Those strings
    /// keep their numbers as documents.
    fn skip(&mut self, _strings: usize) -> Result<(), Error> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<(), Error>;
}

/// Where a file's records go.
enum Route<'r, 's> {
    /// Into a unit that other small files share.
    Shared(&'r mut (dyn Receiver + 's)),
    /// Into units of its own, in parallel.
    Own(&'s dyn Scanner),
}

/// A part of a file on its way through the pipeline.
#[derive(Default)]
struct Slot<'a> {
    buffers: Buffers,
    part: Option<(u32, Box<dyn Part + 'a>)>,
    dropped: Vec<u64>,
    learnt: Option<Manifest>,
}

impl Dataset<'_> {
    /// Fits the largest decoder, with its encoder, into the budget. It comes before any scan.
    pub fn make_room(mut self) -> Result<Self, Error> {
        // Waiting for one named pipe could keep another's writer waiting for ever.
        let pipes = self.files.iter().filter(|file| file.size().is_none()).count();
        let may_be_large = |file: &&InputFile| {
            let name = file.path().as_os_str().as_encoded_bytes();
            file.size().map_or(pipes == 1, |size| {
                size > 1 << 18 || without_compression(name).len() < name.len()
            })
        };
        let (context, Settings { rereading, compress, .. }) = (&self.context, &self.settings);
        let encoder = |kind: Option<Compression>| match rereading {
            Rereading::ToRewrite => compress.unwrap_or(Compress::like(kind)).encoder_size(),
            _ => 0,
        };
        // Looking into the members of a compressed tar would take a pass, so the tar stands for them.
        let is_sequential =
            |file: &InputFile| file.entry.archive().is_some_and(|it| it.is_sequential());
        let tars = self
            .outputs(0..self.files.len())
            .map(|file| &self.files[file])
            .filter(|it| is_sequential(it));
        let tars = Vec::from_iter(
            tars.map(|it| InputFile::new(it.entry.outermost().clone(), Rereading::Never)),
        );
        // What an earlier run has written is read again only for a directory of the job's own.
        let written = self.journal.as_ref().filter(|_| self.settings.reserved.is_none());
        let is_read = |file: &usize| written.is_none_or(|it| !it.outcomes.contains_key(file));
        let others = (0..self.files.len()).filter(is_read).map(|file| &self.files[file]);
        let others = others.filter(|it| !is_sequential(it)).filter(may_be_large);
        let files: Vec<_> = others.chain(&tars).collect();
        let sizes = context.lanes.map(&files, |file| {
            context.meter.check()?;
            Ok(file.decoder_size(context).map_or(0, |(kind, size)| size + encoder(Some(kind))))
        })?;
        let (size, path) =
            sizes.into_iter().zip(&files).map(|(size, file)| (size, file.path())).max().unzip();
        let size = size.unwrap_or(0).max(encoder(None));
        if !self.context.set_aside(size) {
            let cause = format!(
                "its compression needs {} MiB, so the job goes beyond ",
                size.div_ceil(1 << 20)
            );
            let error = Error::usage(message![cause, Flag::Memory]);
            self.context.meter.warn(error.in_file(path.unwrap_or("the output".as_ref())).message());
        }
        Ok(self)
    }

    /// Announces a pass over all files.
    pub fn start_reading(&self) {
        self.context.meter.start(self.size(0..self.files.len()));
        self.context.meter.advance(Stage::Reading, 0);
    }

    /// Hands `scanner` every record of one side that the `earlier` decisions leave, as it came.
    /// Returns the manifests of that side's files, which count all records.
    pub fn scan(
        &self,
        side: Side,
        pass: &Pass,
        earlier: &Decisions,
        scanner: &dyn Scanner,
    ) -> Result<Vec<Manifest>, Error> {
        match &self.keeping {
            Some(keeping) if side == Side::Ours => {
                self.scan_keeping(keeping, pass, earlier, scanner)
            }
            _ => self.read(side, pass, earlier, scanner),
        }
    }

    /// Does as [`scan`](Self::scan), from the files.
    pub(super) fn read(
        &self,
        side: Side,
        pass: &Pass,
        earlier: &Decisions,
        scanner: &dyn Scanner,
    ) -> Result<Vec<Manifest>, Error> {
        // Threads that share a compressed tar each decompress all of it. That pays only if there are
        // too few such tars for each thread to have its own.
        let (batches, lanes) = (self.batches(side), &self.context.lanes);
        let sequential =
            |file: usize| self.files[file].entry.archive().filter(|it| it.is_sequential());
        let continues = |file| self.continues_archive(file) && sequential(file).is_some();
        let mut runs = Vec::from_iter(batches.chunk_by(|_, next| continues(next.start)));
        if runs.len() < lanes.count() {
            runs = batches.chunks(1).collect();
        }
        let buffers = &Spares::default();
        let manifests = lanes.map(&runs, |run| {
            let mut manifests = Vec::new();
            for batch in *run {
                let earlier = earlier.read_from(RecordId::new(batch.start, 0));
                let scan = BatchScan { dataset: self, pass, earlier, buffers };
                manifests.extend(scan.run(batch.clone(), scanner)?);
                if batch.end == self.files.len() || !continues(batch.end) {
                    sequential(batch.start).inspect(|archive| archive.release());
                }
            }
            Ok(manifests)
        })?;
        Ok(manifests.into_iter().flatten().collect())
    }

    fn unit(&self, file: usize, part: u32) -> Unit {
        Unit { side: self.side(file), file: file as u32, part }
    }
}

/// One lane's pass over a batch of files.
struct BatchScan<'a> {
    dataset: &'a Dataset<'a>,
    pass: &'a Pass,
    earlier: DecisionReader<'a>,
    /// They serve all files of the pass, since fresh pages take longer than reading into them.
    buffers: &'a Spares<Buffers>,
}

impl<'a> BatchScan<'a> {
    fn run(mut self, batch: Range<usize>, scanner: &dyn Scanner) -> Result<Vec<Manifest>, Error> {
        if batch.len() == 1 {
            return Ok(vec![self.scan_file(batch.start, Route::Own(scanner))?]);
        }
        let mut receiver = scanner.open(self.dataset.unit(batch.start, 0));
        let manifests = batch.map(|file| self.scan_file(file, Route::Shared(&mut *receiver)));
        let mut manifests = manifests.collect::<Result<Vec<_>, _>>()?;
        manifests[0].parts.push(0);
        receiver.finish().map(|()| manifests)
    }

    fn scan_file(&mut self, file: usize, route: Route) -> Result<Manifest, Error> {
        let dataset = self.dataset;
        let scan = || {
            if let Some(cause) = &dataset.files[file].entry.unsearched {
                return dataset.leave_unsearched(file, cause);
            }
            let opened = format::open(dataset.request(file, self.pass, Some(Stage::Reading)))?;
            dataset.files[file].format_is_known();
            if let Content::Unreadable(cause) = &opened.content {
                return dataset.leave_unsearched(file, cause);
            }
            if let Some(refusal) = &dataset.settings.needs_fields
                && dataset.side(file) == Side::Ours
                && !opened.layout.format.has_fields()
            {
                let lack =
                    if let Content::Plain(plain) = opened.content { plain.lack } else { None };
                let refusal = Error::usage(refusal.clone());
                return Err(lack.into_iter().fold(refusal, |it, lack| it.advise(lack.message())));
            }
            let mut manifest = match opened.content {
                Content::Plain(plain) => self.scan_plain(file, opened.layout, plain, route),
                Content::Records(reader) => self.scan_records(file, opened.layout, reader, route),
                Content::Unreadable(_) => unreachable!("it is left unsearched above"),
            }?;
            manifest
                .remarks
                .counted
                .extend(Remark::on_compression(&dataset.files[file], opened.form));
            Ok(manifest)
        };
        scan().map_err(|error| dataset.blame(file, error))
    }

    fn scan_plain(
        &mut self,
        file: usize,
        layout: Layout,
        mut plain: Plain,
        route: Route,
    ) -> Result<Manifest, Error> {
        let Self { dataset: dataset @ Dataset { settings, .. }, pass, .. } = *self;
        let mut manifest = Manifest { records: 1, documents: 1, ..Manifest::new(layout) };
        let is_rewritten =
            settings.rereading == Rereading::ToRewrite && dataset.side(file) == Side::Ours;
        plain.watchful =
            is_rewritten && pass.scope != Scope::Records && settings.ours.format.is_none();
        let may_spare = plain.watchful && pass.scope == Scope::CuttableStrings && !pass.shows_all;
        let is_known = plain.structure.is_some() || pass.knows_uncuttable(file);
        let is_dropped = !self.earlier.drops_until(RecordId::new(file, 1))?.is_empty();
        let is_sample = dataset.files[file].entry.is_sample();
        manifest.remarks.holds_records =
            plain.lack.is_some() && (is_sample || !plain.is_one_object()?);
        let is_spared = plain.is_pointer || may_spare && is_known || is_dropped;
        let mut give = |receiver: &mut dyn Receiver| match is_spared {
            true if is_dropped => receiver.skip(1),
            true => receiver.stream(file, &mut io::empty()),
            // All of it is read first, since a NUL at its end makes it uncuttable.
            false if pass.scope == Scope::SingleStrings => {
                let mut whole = Vec::new();
                plain.read_to_end(&mut whole)?;
                match plain.structure {
                    Some(_) if pass.shows_all => {
                        receiver.uncuttable(file, Record::whole(0, &whole))
                    }
                    Some(_) => receiver.skip(1),
                    None => receiver.record(file, Record::whole(0, &whole)),
                }
            }
            false => receiver.stream(file, &mut plain),
        };
        match route {
            Route::Shared(receiver) => give(receiver)?,
            Route::Own(scanner) => {
                let mut receiver = scanner.open(dataset.unit(file, 0));
                give(&mut *receiver).and_then(|()| receiver.finish())?;
                manifest.parts.push(0);
            }
        }
        // The file is read all the same: for its size, and to know it again when it is written.
        if is_spared && !plain.is_pointer {
            io::copy(&mut io::BufReader::with_capacity(1 << 16, &mut plain), &mut io::sink())?;
        }
        (manifest.bytes, manifest.structure) = (plain.len, plain.structure);
        let remarks = &mut manifest.remarks;
        remarks.misreading = plain.misreading.map(Into::into);
        remarks.counted.extend(plain.remark);
        remarks.binary_kind = plain.binary_kind.map(Into::into);
        remarks.lack = plain.lack.map(|it| it.message());
        (remarks.is_pointer, remarks.is_dropped) = (plain.is_pointer, is_dropped);
        remarks.is_late_binary = may_spare && !is_known && plain.structure.is_some();
        Ok(manifest)
    }

    fn scan_records(
        &mut self,
        file: usize,
        layout: Layout,
        mut reader: Box<dyn Reader<'a> + 'a>,
        route: Route,
    ) -> Result<Manifest, Error> {
        let (dataset, pass, earlier) = (self.dataset, self.pass, &mut self.earlier);
        let mut manifest = Manifest { row_labels: reader.row_labels(), ..Manifest::new(layout) };
        let mut dropped =
            |part: &dyn Part| earlier.drops_until(RecordId::new(file, part.records().end));
        let read =
            |part: &dyn Part, dropped: &[u64], buffers: &mut _, receiver: &mut dyn Receiver| {
                let selection = pass.selection(dataset.side(file));
                let varies = selection.fields.len() > 1 || selection.id.is_some();
                let labeller =
                    (pass.scope != Scope::Records).then(|| Labeller::new(&dataset.store, varies));
                let (first, learnt) =
                    (RecordId::new(file, part.records().start), Manifest::new(layout));
                let mut reading = Reading { first, pass, dropped, receiver, labeller, learnt };
                part.read(buffers, &mut reading)?;
                let labels =
                    reading.labeller.map(Labeller::finish).transpose()?.unwrap_or_default();
                Ok::<_, Error>(Manifest { labels, ..reading.learnt })
            };
        let spares = self.buffers;
        let give_back = |buffers: &mut Buffers| {
            let buffers = std::mem::take(buffers);
            if buffers.capacity() <= 2 * UNIT_BYTES {
                spares.give_back(buffers);
            }
        };
        match route {
            Route::Shared(receiver) => {
                let mut buffers = spares.take();
                while let Some(part) = reader.next(UNIT_BYTES, &mut buffers)? {
                    manifest.append(read(&*part, &dropped(&*part)?, &mut buffers, receiver)?);
                }
                give_back(&mut buffers);
            }
            Route::Own(scanner) => {
                let mut numbers = 0..;
                let size = if scanner.likes_small_units() { SMALL_UNIT_BYTES } else { UNIT_BYTES };
                pipeline::run(
                    || dataset.context.lanes.allowance(),
                    &mut |slot: &mut Slot| {
                        slot.buffers = spares.take();
                        slot.part = numbers.next().zip(reader.next(size, &mut slot.buffers)?);
                        let Some((_, part)) = &slot.part else {
                            give_back(&mut slot.buffers);
                            return Ok(None);
                        };
                        slot.dropped = dropped(&**part)?;
                        Ok(Some(part.weight()))
                    },
                    |slot| {
                        let Some((number, part)) = slot.part.take() else { return Ok(()) };
                        let mut receiver = scanner.open(dataset.unit(file, number));
                        slot.learnt =
                            Some(read(&*part, &slot.dropped, &mut slot.buffers, &mut *receiver)?);
                        drop(part);
                        give_back(&mut slot.buffers);
                        receiver.finish()
                    },
                    [&mut |slot: &mut Slot| {
                        manifest.parts.push(manifest.documents);
                        slot.learnt.take().into_iter().for_each(|learnt| manifest.append(learnt));
                        Ok(())
                    }],
                )?;
            }
        }
        manifest.remarks.counted.extend(reader.remark());
        manifest.lines = reader.lines().unwrap_or(manifest.records);
        if dataset.files[file].slice.is_none() {
            manifest.forget_stale_row_labels();
        }
        Ok(manifest)
    }
}

/// Passes a part's records on, and notes what they are.
struct Reading<'a, 'r> {
    first: RecordId,
    pass: &'a Pass,
    /// The part's records that earlier steps have dropped, in order.
    dropped: &'a [u64],
    receiver: &'a mut (dyn Receiver + 'r),
    labeller: Option<Labeller<'a>>,
    learnt: Manifest,
}

impl Visitor for Reading<'_, '_> {
    fn record(&mut self, record: Record) -> Result<(), Error> {
        let learnt = &mut self.learnt;
        learnt.records += 1;
        learnt.documents += record.len() as u64;
        learnt.bytes += record.strings().map(|text| text.len() as u64).sum::<u64>();
        learnt.is_nested |= record.is_nested();
        learnt.fields_with_text |= record.fields_with_text();
        learnt.remarks.has_scalars |= record.has_scalars();
        learnt.has_ids |= record.has_id();
        if let Some(labeller) = &mut self.labeller {
            labeller.add(record)?;
        }
        if self.dropped.binary_search(&record.number).is_ok()
            || self.pass.takes_single_strings() && !record.is_single()
        {
            return self.receiver.skip(record.len());
        }
        self.receiver.record(self.first.file, record)
    }

    fn broken(&mut self, error: Error) -> Result<(), Error> {
        self.receiver
            .broken(RecordId::new(self.first.file, self.first.record + self.learnt.records))?;
        self.learnt.records += 1;
        self.learnt.broken += 1;
        self.learnt.remarks.first_broken.get_or_insert_with(|| error.into());
        Ok(())
    }
}
