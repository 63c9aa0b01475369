//! What a threshold says of the shingles that two similar records share.

use crate::similar::Threshold;

/// A record keeps so many more shingles than it must, so that one hit seldom makes it a candidate.
const SPARE_SHINGLES: u64 = 2;

/// The bounds that follow from one threshold. A *size* counts a record's distinct shingles.
#[derive(Clone, Copy, Debug)]
pub struct Overlap(pub Threshold);

impl Overlap {
    /// Returns how many of its shingles a record keeps in the table. A similar one cannot lack all.
    pub fn stored(self, size: u32) -> u32 {
        let (numerator, denominator) = self.0.fraction();
        let shared = (numerator * u128::from(size)).div_ceil(denominator) as u64;
        (u64::from(size) - shared + 1 + SPARE_SHINGLES).min(size.into()) as u32
    }

    /// Returns the most shingles of a record of `size` that a similar one of size `other` can lack, or
    /// `None` if their sizes lie too far apart.
    pub fn most_lacking(self, size: u32, other: u32) -> Option<u32> {
        let (numerator, denominator) = self.0.fraction();
        let sizes = u128::from(size) + u128::from(other);
        let shared = (numerator * sizes).div_ceil(numerator + denominator);
        (shared <= size.min(other).into()).then(|| size - shared as u32)
    }

    /// Returns the largest size that a record can have and be similar to one of `size`, if it lacks so
    /// many of that one's shingles.
    pub fn largest_lacking(self, size: u32, lacking: u32) -> u32 {
        let (numerator, denominator) = self.0.fraction();
        let sizes = u128::from(size - lacking) * (numerator + denominator) / numerator;
        sizes.saturating_sub(size.into()).try_into().unwrap_or(u32::MAX)
    }

    /// Returns whether two records of these sizes are similar, if they share so many shingles.
    pub fn is_enough(self, sizes: [u32; 2], shared: u32) -> bool {
        let all = u64::from(sizes[0]) + u64::from(sizes[1]) - u64::from(shared);
        shared > 0 && self.0.is_met(shared.into(), all)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bounds_are_those_that_trying_every_overlap_gives() {
        for percent in [1, 33, 50, 70, 80, 99, 100] {
            let overlap = Overlap(Threshold::try_from(f64::from(percent) / 100.0).unwrap());
            let is_similar =
                |a: u32, b: u32, shared: u32| 100 * shared >= percent * (a + b - shared);
            for (size, other) in (1..40).flat_map(|a| (1..60).map(move |b| (a, b))) {
                let least = (1..=size.min(other)).find(|&it| is_similar(size, other, it));
                assert_eq!(overlap.most_lacking(size, other), least.map(|it| size - it));
                let Some(most) = least.map(|it| size - it) else { continue };
                assert!(most < overlap.stored(size));
                for lacking in 0..size {
                    assert_eq!(other <= overlap.largest_lacking(size, lacking), lacking <= most);
                }
            }
        }
    }
}
