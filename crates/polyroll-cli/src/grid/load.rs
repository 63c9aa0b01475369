//! Reads an input, and tells an image from text.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Read, Seek};

use anyhow::{Context, Result, bail};
use image::ImageFormat;
use polyroll_corpus::Error;
use polyroll_corpus::input::{Encoding, Input};

use super::cells::{Cells, Samples};
use super::picture::{self, Header};
use super::replay::Replay;
use super::text::{Parser, Split};
use super::{Options, jpeg};
use crate::inputs::{name, warn_about};

/// Bytes from which the kind of a file is told.
const HEAD: u64 = 4096;

trait Source: BufRead + Seek {}

impl<T: BufRead + Seek> Source for T {}

pub(super) struct Loader<'a> {
    options: &'a Options,
    parser: Parser,
}

impl<'a> Loader<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        let raw = options.encoding == Some(Encoding::NONE);
        Self { options, parser: Parser::new(options.cells.unwrap_or(Split::Chars), raw) }
    }

    pub(super) fn load(&mut self, input: &Input) -> Result<Cells> {
        let failed = |error| Error::io(input.path(), error);
        let reader = input.open(self.options.encoding.unwrap_or_default())?;
        // An image is decoded as it is read, so one that is too large is refused after its header.
        let cells = match reader.as_file() {
            Some((file, range)) if range.start == 0 => {
                self.read(&mut BufReader::with_capacity(1 << 16, file), input)
            }
            _ => {
                let mut replay = Replay::new(reader);
                let cells = self.read(&mut BufReader::new(&mut replay), input);
                replay.finish(cells.is_ok()).map_err(failed)?;
                cells
            }
        };
        cells.with_context(|| name(input))
    }

    fn read(&mut self, source: &mut dyn Source, input: &Input) -> Result<Cells> {
        let mut head = Vec::new();
        source.rewind()?;
        source.take(HEAD).read_to_end(&mut head)?;
        source.rewind()?;

        let by_content = picture::format_of(&head);
        let by_name =
            ImageFormat::from_path(input.path()).ok().filter(ImageFormat::reading_enabled);
        // A text grid can begin with "BM" or "P1", as images do.
        let could_be_text = !head.contains(&0)
            && str::from_utf8(&head).map_or_else(|error| error.error_len().is_none(), |_| true);
        if !(could_be_text && self.options.cells.is_some()) {
            if let Some(format) = by_content {
                if format == ImageFormat::Jpeg {
                    jpeg::check(&mut *source, self.options.max_pixels)?;
                    source.rewind()?;
                }
                match Header::read(&mut *source, format) {
                    Ok(header) => {
                        let cells = header.decode(self.options.max_pixels)?;
                        if picture::is_lossy(format, &head) {
                            let advice = "lossy images seldom match exactly";
                            let label = picture::label(format);
                            warn_about(input, format_args!("a lossy {label} image; {advice}"));
                        }
                        return Ok(cells);
                    }
                    Err(error) if !could_be_text || by_name.is_some() => return Err(error),
                    Err(_) => {}
                }
                source.rewind()?;
            } else if let Some(format) = by_name {
                let cause = match self.options.encoding {
                    _ if head.is_empty() => "the file is empty",
                    Some(named) if named != Encoding::default() => "--encoding is for text grids",
                    _ => "it lacks that format's signature",
                };
                bail!("cannot read this as a {} image: {cause}", picture::label(format));
            }
        }
        self.read_text(source, input)
    }

    fn read_text(&mut self, source: &mut dyn Source, input: &Input) -> Result<Cells> {
        let extension = input.path().extension().map(OsStr::to_ascii_lowercase);
        if self.options.cells.is_none() && extension.is_some_and(|it| it == "csv" || it == "tsv") {
            let advice = "each character is a cell: use --cells fields for the values";
            warn_about(input, advice);
        }
        let mut text = Vec::new();
        source.read_to_end(&mut text)?;
        let (symbols, cols) = self.parser.parse(&text)?;
        Ok(Cells { rows: symbols.len() / cols, cols, channels: 1, samples: Samples::Text(symbols) })
    }
}
