//! A grid that owns its cells, and the widening that lets two pixel formats compare by colour.

use polyroll::Symbol;
use polyroll::grid::{Grid, GridError};

#[derive(Clone)]
pub(super) struct Cells {
    pub(super) rows: usize,
    pub(super) cols: usize,
    /// 1 is grey or text, 2 is grey and alpha, 3 is RGB and 4 is RGBA.
    pub(super) channels: usize,
    pub(super) samples: Samples,
}

#[derive(Clone)]
pub(super) enum Samples {
    Eight(Vec<u8>),
    Sixteen(Vec<u16>),
    /// The bits of `f32` values, of which 1 is the full intensity.
    Float(Vec<u32>),
    /// A number for each character or field.
    Text(Vec<u32>),
}

/// Evaluates an expression with the cells as a `Grid` of whichever symbol they have.
macro_rules! with_grid {
    ($cells:expr, $grid:ident => $body:expr) => {
        match &$cells.samples {
            Samples::Eight(samples) => with_grid!(@ $cells, samples, $grid => $body),
            Samples::Sixteen(samples) => with_grid!(@ $cells, samples, $grid => $body),
            Samples::Float(samples) | Samples::Text(samples) => {
                with_grid!(@ $cells, samples, $grid => $body)
            }
        }
    };
    (@ $cells:expr, $samples:ident, $grid:ident => $body:expr) => {{
        let $grid = $cells.grid($samples)?;
        $body
    }};
}
pub(super) use with_grid;

/// The bytes that [`alike`] will allocate.
pub(super) fn memory_to_widen(a: &Cells, b: &Cells) -> u64 {
    let channels = a.channels_with(b.has_colour(), b.has_alpha()) as u64;
    let depth = a.depth().max(b.depth());
    let needed = |cells: &Cells| {
        // Channels are added first, and then the depth is doubled until it is reached.
        let spread = if channels > cells.channels as u64 { cells.depth() } else { 0 };
        cells.count() * channels * (spread + 2 * (depth - cells.depth()))
    };
    needed(a) + needed(b)
}

/// Brings two images to the narrowest pixel format that holds both without loss.
pub(super) fn alike(a: Cells, b: Cells) -> (Cells, Cells) {
    let a = a.with_channels(b.has_colour(), b.has_alpha()).deepened_to(&b.samples);
    let b = b.with_channels(a.has_colour(), a.has_alpha()).deepened_to(&a.samples);
    (a, b)
}

impl Cells {
    pub(super) fn is_text(&self) -> bool {
        matches!(self.samples, Samples::Text(_))
    }

    pub(super) fn count(&self) -> u64 {
        self.rows as u64 * self.cols as u64
    }

    /// Bytes in a sample.
    pub(super) fn depth(&self) -> u64 {
        match self.samples {
            Samples::Eight(_) => 1,
            Samples::Sixteen(_) => 2,
            Samples::Float(_) | Samples::Text(_) => 4,
        }
    }

    /// The channels of [`with_channels`](Self::with_channels).
    pub(super) fn channels_with(&self, colour: bool, alpha: bool) -> usize {
        1 + 2 * usize::from(colour || self.has_colour()) + usize::from(alpha || self.has_alpha())
    }

    fn has_colour(&self) -> bool {
        self.channels >= 3
    }

    pub(super) fn has_alpha(&self) -> bool {
        self.channels.is_multiple_of(2)
    }

    /// Whether each pixel is opaque, unless all are.
    pub(super) fn opaque(&self) -> Option<Vec<bool>> {
        fn alphas<S>(samples: &[S], channels: usize) -> impl Iterator<Item = &S> {
            samples.iter().skip(channels - 1).step_by(channels)
        }
        let opaque: Vec<_> = match &self.samples {
            _ if !self.has_alpha() => return None,
            Samples::Eight(all) => alphas(all, self.channels).map(|&a| a == u8::MAX).collect(),
            Samples::Sixteen(all) => alphas(all, self.channels).map(|&a| a == u16::MAX).collect(),
            Samples::Float(all) | Samples::Text(all) => {
                alphas(all, self.channels).map(|&a| f32::from_bits(a) >= 1.0).collect()
            }
        };
        opaque.contains(&false).then_some(opaque)
    }

    /// Views `samples`, which are those of `self`.
    pub(super) fn grid<'a, S: Symbol>(&self, samples: &'a [S]) -> Result<Grid<'a, S>, GridError> {
        Grid::with_channels(samples, self.rows, self.cols, self.channels)
    }

    /// Adds whichever of colour and an opaque alpha is asked for and missing.
    pub(super) fn with_channels(self, colour: bool, alpha: bool) -> Self {
        let (from, to) = (self.channels, self.channels_with(colour, alpha));
        let samples = match &self.samples {
            _ if from == to => return self,
            Samples::Eight(samples) => Samples::Eight(spread(samples, from, to, u8::MAX)),
            Samples::Sixteen(samples) => Samples::Sixteen(spread(samples, from, to, u16::MAX)),
            Samples::Float(samples) => Samples::Float(spread(samples, from, to, 1f32.to_bits())),
            Samples::Text(_) => return self,
        };
        Self { channels: to, samples, ..self }
    }

    fn deepened_to(self, other: &Samples) -> Self {
        let samples = match (&self.samples, other) {
            (Samples::Eight(samples), Samples::Sixteen(_) | Samples::Float(_)) => {
                Samples::Sixteen(samples.iter().map(|&sample| u16::from(sample) * 257).collect())
            }
            (Samples::Sixteen(samples), Samples::Float(_)) => Samples::Float(
                samples.iter().map(|&sample| (f32::from(sample) / 65535.0).to_bits()).collect(),
            ),
            _ => return self,
        };
        Self { samples, ..self }.deepened_to(other)
    }
}

fn spread<S: Copy>(samples: &[S], from: usize, to: usize, opaque: S) -> Vec<S> {
    let mut wider = vec![opaque; samples.len() / from * to];
    let colours = if to >= 3 { 3 } else { 1 };
    for (old, new) in samples.chunks_exact(from).zip(wider.chunks_exact_mut(to)) {
        for (channel, sample) in new[..colours].iter_mut().enumerate() {
            *sample = old[if from >= 3 { channel } else { 0 }];
        }
        if from.is_multiple_of(2) {
            new[to - 1] = old[from - 1];
        }
    }
    wider
}
