//! Walks a JPEG's markers. The decoder reads a whole file before its header, and makes up the
//! pixels of one that is cut short.

use std::io::{self, BufRead, Read};

use anyhow::{Result, anyhow};

use super::picture::check_size;

const END_OF_IMAGE: u8 = 0xd9;

/// Refuses an image that has too many pixels, as soon as that shows, or that has no end.
pub(super) fn check(mut source: impl BufRead, max_pixels: u64) -> Result<()> {
    let explain = |error: io::Error| match error.kind() {
        io::ErrorKind::UnexpectedEof => anyhow!("corrupt JPEG image: it is truncated"),
        _ => error.into(),
    };
    while let Some((width, height)) = next_frame(&mut source).map_err(explain)? {
        check_size(width.into(), height.into(), max_pixels)?;
    }
    Ok(())
}

/// Returns the width and height in the next frame header, or `None` at the end of the image.
fn next_frame(source: &mut impl BufRead) -> io::Result<Option<(u16, u16)>> {
    loop {
        source.skip_until(0xff)?;
        let mut marker = 0xff;
        while marker == 0xff {
            [marker] = next(source)?;
        }
        match marker {
            END_OF_IMAGE => return Ok(None),
            // A 0xff within a scan, and the markers that have no segment.
            0x00 | 0x01 | 0xd0..=0xd8 => continue,
            _ => {}
        }
        // A segment is passed over whole, as it may hold a thumbnail with markers of its own.
        let len = u16::from_be_bytes(next(source)?).saturating_sub(2);
        let mut segment = vec![0; len.into()];
        source.read_exact(&mut segment)?;
        if let (0xc0..=0xc3, &[_, h0, h1, w0, w1, ..]) = (marker, &segment[..]) {
            return Ok(Some((u16::from_be_bytes([w0, w1]), u16::from_be_bytes([h0, h1]))));
        }
    }
}

fn next<const N: usize>(source: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}
