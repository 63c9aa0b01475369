//! A set of lines that compares their bytes, in eight bytes a slot beyond the lines themselves.

use std::hint::{black_box, select_unpredictable};
use std::io;

use memmap2::MmapMut;
use polyroll::Scheme;

/// A slot is the low 24 bits of a line's hash above the place of its record, or 0 if it is free.
const PLACE_BITS: u32 = 40;
const TAG_BITS: u32 = u64::BITS - PLACE_BITS;

/// The other 8 bits of the hash choose a segment of the table. So a slot and its segment hold the
/// whole hash, and the table grows without a look at any line.
const SEGMENTS: usize = 1 << (u32::BITS - TAG_BITS);

/// A place is the number of a block, from 1, above an offset in it.
const OFFSET_BITS: u32 = 26;

/// The hash that a [`LineSet`] takes with each line.
#[inline]
pub(super) fn hash(scheme: &Scheme, line: &[u8]) -> u32 {
    // Lines that differ only in their last byte have neighbouring values, which this scatters.
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let product = (scheme.hash(line).value() ^ (line.len() as u64) << 32).wrapping_mul(ODD);
    ((product ^ product >> 32).wrapping_mul(ODD) >> 32) as u32
}

/// Distinct lines without their ends, each with a note of `N` bytes.
pub(super) struct LineSet<const N: usize> {
    table: Slots,
    /// The lines in each segment.
    counts: [usize; SEGMENTS],
    /// Records of a note, a line and an LF. A record too large for a block has one to itself.
    blocks: Vec<MmapMut>,
    /// The bytes used of the last block.
    used: usize,
}

/// Open addressing with linear probing, which wraps within a segment.
struct Slots {
    slots: MmapMut,
    /// A segment has 2^`bits` slots.
    bits: u32,
}

impl<const N: usize> LineSet<N> {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { table: Slots::new(4)?, counts: [0; SEGMENTS], blocks: Vec::new(), used: 0 })
    }

    /// Brings into the cache what inserting lines with these hashes will read. These loads do not
    /// depend on each other, so they wait for memory together.
    #[inline]
    pub(super) fn prefetch(&self, hashes: impl Iterator<Item = u32> + Clone) {
        if self.blocks.is_empty() {
            return;
        }
        let slots =
            |hash| self.table.slots.as_chunks::<8>().0[self.table.home(hash)..].first_chunk();
        let mut sum = 0;
        for slots @ [_, _, _, _] in hashes.clone().filter_map(slots) {
            sum ^= slots[0][0] ^ slots[3][0];
        }
        for hash in hashes {
            // Without a branch to mispredict, as that would end the overlap. Few lines lie
            // further from their home.
            let Some(slots) = slots(hash) else { continue };
            let places = slots.map(|slot| u64::from_ne_bytes(slot) ^ u64::from(hash) << PLACE_BITS);
            let place = places.into_iter().fold(u64::MAX, u64::min);
            let is_known = (1 << OFFSET_BITS..1 << PLACE_BITS).contains(&place);
            let record = self.record(select_unpredictable(is_known, place, 1 << OFFSET_BITS));
            sum ^= record[0] ^ record.get(48).unwrap_or(&0);
        }
        black_box(sum);
    }

    /// Adds `line` with `note`, or else returns the note that it has.
    #[inline]
    pub(super) fn insert(
        &mut self,
        hash: u32,
        line: &[u8],
        note: [u8; N],
    ) -> io::Result<Option<[u8; N]>> {
        let same = |place| {
            let stored = &self.record(place)[N..];
            stored.get(line.len()) == Some(&b'\n') && stored.starts_with(line)
        };
        let free = match self.table.probe(hash, same) {
            Ok(place) => return Ok(self.record(place).first_chunk().copied()),
            Err(free) => free,
        };
        let place = self.append(line, note)?;
        self.table.set(free, u64::from(hash) << PLACE_BITS | place);
        let count = &mut self.counts[(hash >> TAG_BITS) as usize];
        *count += 1;
        if *count > 5 << (self.table.bits - 3) {
            self.table = self.table.doubled()?;
        }
        Ok(None)
    }

    /// The lines, in the order in which they were added.
    pub(super) fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.blocks.iter().flat_map(|block| {
            let mut rest = &block[..];
            // Past the last record a block is all zeros, so no LF is found.
            std::iter::from_fn(move || {
                let record = rest.get(N..)?;
                let len = memchr::memchr(b'\n', record)?;
                rest = &record[len + 1..];
                Some(&record[..len])
            })
        })
    }

    /// The memory from a record on.
    #[inline]
    fn record(&self, place: u64) -> &[u8] {
        &self.blocks[(place >> OFFSET_BITS) as usize - 1][place as usize % (1 << OFFSET_BITS)..]
    }

    #[inline]
    fn append(&mut self, line: &[u8], note: [u8; N]) -> io::Result<u64> {
        let len = N + line.len() + 1;
        if self.blocks.last().is_none_or(|block| self.used + len > block.len()) {
            self.add_block(len)?;
        }
        let (number, offset) = (self.blocks.len(), self.used);
        let record = &mut self.blocks[number - 1][offset..offset + len];
        record[..N].copy_from_slice(&note);
        record[N..len - 1].copy_from_slice(line);
        record[len - 1] = b'\n';
        self.used += len;
        Ok((number as u64) << OFFSET_BITS | offset as u64)
    }

    #[cold]
    fn add_block(&mut self, len: usize) -> io::Result<()> {
        if self.blocks.len() + 1 == 1 << (PLACE_BITS - OFFSET_BITS) {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        // Blocks start small, as most inputs are.
        let usual = 1 << (20 + self.blocks.len() as u32).min(OFFSET_BITS);
        self.blocks.push(zeroed(len.max(usual))?);
        self.used = 0;
        Ok(())
    }
}

impl Slots {
    fn new(bits: u32) -> io::Result<Self> {
        Ok(Self { slots: zeroed((8 * SEGMENTS) << bits)?, bits })
    }

    #[inline]
    fn get(&self, at: usize) -> u64 {
        u64::from_ne_bytes(self.slots.as_chunks().0[at])
    }

    #[inline]
    fn set(&mut self, at: usize, slot: u64) {
        self.slots.as_chunks_mut().0[at] = slot.to_ne_bytes();
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        (u64::from(hash) << self.bits >> TAG_BITS) as usize
    }

    /// The first place with this hash that `accept` takes, or else the free slot for another.
    #[inline]
    fn probe(&self, hash: u32, accept: impl Fn(u64) -> bool) -> Result<u64, usize> {
        let (mut at, mask) = (self.home(hash), (1 << self.bits) - 1);
        loop {
            let slot = self.get(at);
            if slot == 0 {
                return Err(at);
            }
            let place = slot ^ u64::from(hash) << PLACE_BITS;
            if place >> PLACE_BITS == 0 && accept(place) {
                return Ok(place);
            }
            at = at & !mask | (at + 1) & mask;
        }
    }

    /// Slots lie nearly in order of hash, so this reads and writes memory in sequence.
    #[cold]
    fn doubled(&self) -> io::Result<Self> {
        let mut larger = Self::new(self.bits + 1)?;
        for at in 0..SEGMENTS << self.bits {
            let slot = self.get(at);
            let hash = ((at >> self.bits) as u32) << TAG_BITS | (slot >> PLACE_BITS) as u32;
            if slot != 0
                && let Err(free) = larger.probe(hash, |_| false)
            {
                larger.set(free, slot);
            }
        }
        Ok(larger)
    }
}

/// Fresh memory, in huge pages where the system has them: random access is then far cheaper.
fn zeroed(len: usize) -> io::Result<MmapMut> {
    let memory = MmapMut::map_anon(len)?;
    // This is advice, and all works without it.
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    Ok(memory)
}
