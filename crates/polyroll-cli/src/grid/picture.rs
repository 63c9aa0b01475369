//! Decodes images.

use std::io::{BufRead, Seek};

use anyhow::{Context, Result, anyhow, bail, ensure};
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, Limits};
use polyroll::memory;

use super::cells::{Cells, Samples};

/// Bytes that a decoder may take for metadata and buffers, besides a few copies of the pixels.
const OVERHEAD: u64 = 256 << 20;

/// An image of which only the header has been read.
pub(super) struct Header<'a> {
    decoder: Box<dyn ImageDecoder + 'a>,
    format: ImageFormat,
}

impl<'a> Header<'a> {
    pub(super) fn read(source: impl BufRead + Seek + 'a, format: ImageFormat) -> Result<Self> {
        let decoder = ImageReader::with_format(source, format).into_decoder();
        Ok(Self { decoder: Box::new(decoder.map_err(|error| explain(error, format))?), format })
    }

    pub(super) fn decode(self, max_pixels: u64) -> Result<Cells> {
        let Self { mut decoder, format } = self;
        let (width, height) = decoder.dimensions();
        check_size(width, height, max_pixels)?;
        let bytes = decoder.total_bytes();
        // Some decoders work in buffers of their own.
        let copies = match format {
            ImageFormat::Png | ImageFormat::Bmp | ImageFormat::Pnm => 1,
            _ => 2,
        };
        memory::probe(bytes.saturating_mul(copies))
            .with_context(|| format!("{width}×{height} pixels"))?;
        let mut limits = Limits::no_limits();
        limits.max_alloc = Some(bytes.saturating_mul(4).saturating_add(OVERHEAD));
        let image = decoder.set_limits(limits).and_then(|()| DynamicImage::from_decoder(decoder));
        let image = image.map_err(|error| explain(error, format))?;

        let channels = image.color().channel_count().into();
        // Adding zero turns −0 into 0, which is the same colour.
        let bits = |samples: Vec<f32>| samples.into_iter().map(|it| (it + 0.0).to_bits()).collect();
        let samples = match image {
            DynamicImage::ImageLuma8(image) => Samples::Eight(image.into_raw()),
            DynamicImage::ImageLumaA8(image) => Samples::Eight(image.into_raw()),
            DynamicImage::ImageRgb8(image) => Samples::Eight(image.into_raw()),
            DynamicImage::ImageRgba8(image) => Samples::Eight(image.into_raw()),
            DynamicImage::ImageLuma16(image) => Samples::Sixteen(image.into_raw()),
            DynamicImage::ImageLumaA16(image) => Samples::Sixteen(image.into_raw()),
            DynamicImage::ImageRgb16(image) => Samples::Sixteen(image.into_raw()),
            DynamicImage::ImageRgba16(image) => Samples::Sixteen(image.into_raw()),
            DynamicImage::ImageRgb32F(image) => Samples::Float(bits(image.into_raw())),
            DynamicImage::ImageRgba32F(image) => Samples::Float(bits(image.into_raw())),
            other => bail!("the pixel format {:?} is not supported", other.color()),
        };
        Ok(Cells { rows: height as usize, cols: width as usize, channels, samples })
    }
}

pub(super) fn check_size(width: u32, height: u32, max_pixels: u64) -> Result<()> {
    let pixels = u64::from(width) * u64::from(height);
    ensure!(pixels > 0, "the image is empty: it has {width}×{height} pixels");
    ensure!(
        pixels <= max_pixels,
        "the image has {width}×{height} pixels, over the limit of {max_pixels}: \
         raise it with --max-pixels"
    );
    Ok(())
}

/// The readable format whose signature `head` begins with.
pub(super) fn format_of(head: &[u8]) -> Option<ImageFormat> {
    // The image crate decodes BigTIFF, but does not know its signatures.
    if head.starts_with(b"II+\0") || head.starts_with(b"MM\0+") {
        return Some(ImageFormat::Tiff);
    }
    image::guess_format(head).ok().filter(ImageFormat::reading_enabled)
}

/// Whether the image that begins with `head` was stored with loss.
pub(super) fn is_lossy(format: ImageFormat, head: &[u8]) -> bool {
    match format {
        ImageFormat::Jpeg => true,
        ImageFormat::WebP => memchr::memmem::find(head, b"VP8 ").is_some(),
        _ => false,
    }
}

pub(super) fn label(format: ImageFormat) -> String {
    if format == ImageFormat::WebP { "WebP".into() } else { format!("{format:?}").to_uppercase() }
}

/// The image crate's messages already hold their causes, so the chain is cut here.
fn explain(error: ImageError, format: ImageFormat) -> anyhow::Error {
    let label = label(format);
    match error {
        ImageError::Unsupported(_) => {
            anyhow!("cannot read this kind of {label} image; convert it to PNG: {error}")
        }
        ImageError::Limits(_) => anyhow!("the {label} image is too large to decode: {error}"),
        _ => anyhow!("corrupt {label} image: {error}"),
    }
}
