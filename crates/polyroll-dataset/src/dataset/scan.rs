//! The first pass: every record goes to the job, and what is learnt on the way to a manifest.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::labels::Labeller;
use super::{Dataset, Manifest, Settings, Unit};
use crate::format::{self, Buffers, Content, Layout, Part, Plain, Reader, Record, Visitor};
use crate::io::{Compress, Compression, InputFile, Rereading, without_compression};
use crate::runtime::{Error, Flag, Side, Stage, message, pipeline};

/// About the bytes of a unit.
pub const UNIT_BYTES: usize = 4 << 20;

/// A job's first look at its records. Units come on any thread and in any order.
pub trait Scanner: Sync {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_>;
}

/// Takes the records of one unit, in order.
pub trait Receiver {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error>;

    /// Takes a plain file, which is one record with one string of any size. It reads to the end.
    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error>;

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
    learnt: Option<Manifest>,
}

impl Dataset {
    /// Fits the largest decoder, with its encoder, into the budget. It comes before any scan.
    pub fn make_room(&mut self) -> Result<(), Error> {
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
        let files: Vec<_> = self.files.iter().filter(may_be_large).collect();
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
        Ok(())
    }

    /// Announces a pass over all files.
    pub fn start_reading(&self) {
        self.context.meter.start(self.size(0..self.files.len()));
        self.context.meter.advance(Stage::Reading, 0);
    }

    /// Hands `scanner` every record of one side, and returns the manifests of its files.
    pub fn scan(&self, side: Side, scanner: &dyn Scanner) -> Result<Vec<Manifest>, Error> {
        let manifests = self
            .context
            .lanes
            .map(&self.batches(side), |batch| self.scan_batch(batch.clone(), scanner))?;
        Ok(manifests.into_iter().flatten().collect())
    }

    /// Returns whether a scan has taken in a file that was to be spared, and must be done again.
    /// A NUL can come after any amount of text, and looking ahead for one would double all reading.
    pub fn must_scan_again(&self, manifests: &[Manifest]) -> bool {
        let late =
            manifests.iter().zip(&self.late_binaries).filter(|it| it.0.remarks.is_late_binary);
        late.map(|(_, is_binary)| is_binary.store(true, Relaxed)).count() > 0
    }

    /// Has a scan spare the files that an earlier one, with these manifests, has spared.
    pub fn recall(&self, manifests: &[Manifest]) {
        for (manifest, is_binary) in manifests.iter().zip(&self.late_binaries) {
            is_binary.store(manifest.structure.is_some(), Relaxed);
        }
    }

    fn unit(&self, file: usize, part: u32) -> Unit {
        Unit { side: self.side(file), file: file as u32, part }
    }

    fn scan_batch(
        &self,
        batch: Range<usize>,
        scanner: &dyn Scanner,
    ) -> Result<Vec<Manifest>, Error> {
        if batch.len() == 1 {
            return Ok(vec![self.scan_file(
                batch.start,
                Route::Own(scanner),
                &mut Buffers::default(),
            )?]);
        }
        let (mut receiver, mut buffers) =
            (scanner.open(self.unit(batch.start, 0)), Buffers::default());
        let manifests =
            batch.map(|file| self.scan_file(file, Route::Shared(&mut *receiver), &mut buffers));
        let mut manifests = manifests.collect::<Result<Vec<_>, _>>()?;
        manifests[0].parts.push(0);
        receiver.finish().map(|()| manifests)
    }

    fn scan_file(
        &self,
        file: usize,
        route: Route,
        buffers: &mut Buffers,
    ) -> Result<Manifest, Error> {
        let scan = || {
            let opened = format::open(self.request(file, Some(Stage::Reading)))?;
            self.files[file].format_is_known();
            if let Some(refusal) = &self.settings.needs_fields
                && self.side(file) == Side::Ours
                && !opened.layout.format.has_fields()
            {
                let lack =
                    if let Content::Plain(plain) = opened.content { plain.lack } else { None };
                let refusal = Error::usage(refusal.clone());
                return Err(lack.into_iter().fold(refusal, |it, lack| it.advise(lack.message())));
            }
            match opened.content {
                Content::Plain(plain) => self.scan_plain(file, opened.layout, plain, route),
                Content::Records(reader) => {
                    self.scan_records(file, opened.layout, reader, route, buffers)
                }
            }
        };
        scan().map_err(|error| self.blame(file, error))
    }

    fn scan_plain(
        &self,
        file: usize,
        layout: Layout,
        mut plain: Plain,
        route: Route,
    ) -> Result<Manifest, Error> {
        let mut manifest = Manifest { records: 1, documents: 1, ..Manifest::new(layout) };
        let is_rewritten =
            self.settings.rereading == Rereading::ToRewrite && self.side(file) == Side::Ours;
        plain.watchful =
            is_rewritten && self.settings.by_string && self.settings.ours.format.is_none();
        let may_spare = plain.watchful && self.settings.spares_uncuttable;
        let is_known = plain.structure.is_some() || self.late_binaries[file].load(Relaxed);
        let is_spared = plain.is_pointer || may_spare && is_known || self.leaves_out(file);
        let mut give = |receiver: &mut dyn Receiver| match is_spared {
            true => receiver.stream(file, &mut io::empty()),
            false => receiver.stream(file, &mut plain),
        };
        match route {
            Route::Shared(receiver) => give(receiver)?,
            Route::Own(scanner) => {
                let mut receiver = scanner.open(self.unit(file, 0));
                give(&mut *receiver).and_then(|()| receiver.finish())?;
                manifest.parts.push(0);
            }
        }
        if is_spared && !plain.is_pointer {
            io::copy(&mut io::BufReader::with_capacity(1 << 16, &mut plain), &mut io::sink())?;
        }
        (manifest.bytes, manifest.structure) = (plain.len, plain.structure);
        let remarks = &mut manifest.remarks;
        remarks.misreading = plain.misreading.map(Into::into);
        remarks.lack = plain.lack.map(|it| it.message());
        (remarks.is_pointer, remarks.is_left_out) = (plain.is_pointer, self.leaves_out(file));
        remarks.is_late_binary = may_spare && !is_known && plain.structure.is_some();
        Ok(manifest)
    }

    fn scan_records<'a>(
        &'a self,
        file: usize,
        layout: Layout,
        mut reader: Box<dyn Reader<'a> + 'a>,
        route: Route,
        buffers: &mut Buffers,
    ) -> Result<Manifest, Error> {
        let mut manifest = Manifest { row_labels: reader.row_labels(), ..Manifest::new(layout) };
        let read = |part: &dyn Part, buffers: &mut Buffers, receiver: &mut dyn Receiver| {
            let selection = self.selection(self.side(file));
            let labeller =
                Labeller::new(&self.store, selection.fields.len() > 1 || selection.id.is_some());
            let mut reading =
                Reading { dataset: self, file, receiver, labeller, learnt: Manifest::new(layout) };
            part.read(buffers, &mut reading)?;
            Ok::<_, Error>(Manifest { labels: reading.labeller.finish()?, ..reading.learnt })
        };
        match route {
            Route::Shared(receiver) => {
                while let Some(part) = reader.next(UNIT_BYTES, buffers)? {
                    manifest.append(read(&*part, buffers, receiver)?);
                }
            }
            Route::Own(scanner) => {
                let mut numbers = 0..;
                pipeline::run(
                    || self.context.lanes.allowance(),
                    &mut |slot: &mut Slot| {
                        slot.part = numbers.next().zip(reader.next(UNIT_BYTES, &mut slot.buffers)?);
                        Ok(slot.part.as_ref().map(|(_, part)| part.weight()))
                    },
                    |slot| {
                        let Some((number, part)) = slot.part.take() else { return Ok(()) };
                        let mut receiver = scanner.open(self.unit(file, number));
                        slot.learnt = Some(read(&*part, &mut slot.buffers, &mut *receiver)?);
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
        manifest.lines = reader.lines().unwrap_or(manifest.records);
        if self.files[file].slice.is_none() {
            manifest.forget_stale_row_labels();
        }
        Ok(manifest)
    }
}

/// Passes a part's records on, and notes what they are.
struct Reading<'a, 'r> {
    dataset: &'a Dataset,
    file: usize,
    receiver: &'a mut (dyn Receiver + 'r),
    labeller: Labeller<'a>,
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
        learnt.has_ids |= record.has_id();
        if self.dataset.settings.by_string {
            self.labeller.add(record)?;
        }
        if self.dataset.is_left_out(self.file, record.number) {
            let empty = Record::whole(record.number, &[]);
            return (0..record.len()).try_for_each(|_| self.receiver.record(self.file, empty));
        }
        self.receiver.record(self.file, record)
    }

    fn broken(&mut self, error: Error) {
        self.learnt.records += 1;
        self.learnt.broken += 1;
        self.learnt.remarks.first_broken.get_or_insert_with(|| error.into());
    }
}
