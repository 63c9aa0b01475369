//! Byte-order marks, UTF-16 and legacy encodings.

use std::io::{self, BufRead, BufReader, Read};
use std::str::FromStr;

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

use super::peek::Peek;
use crate::runtime::{Error, Flag, message};

/// Labels of the standard, each with other names for it in lower case, less `-` and `_`.
const ALIASES: [(&str, &str); 20] = [
    ("utf-8", "utf8sig u8 utf cp65001"),
    ("utf-16le", "utf16 utf16le u16 unicodelittleunmarked"),
    ("utf-16be", "utf16be unicodebigunmarked"),
    ("shift_jis", "cp932 932 shiftjis mskanji"),
    ("euc-jp", "eucjp ujis"),
    ("iso-2022-jp", "iso2022jp"),
    ("gbk", "cp936 936 ms936 euccn eucgb2312cn gb231280 gb23121980"),
    ("gb18030", "gb180302000"),
    ("big5", "cp950 950 ms950 big5tw big5hkscs hkscs"),
    ("euc-kr", "cp949 949 ms949 uhc euckr ksx1001 ksc56011987"),
    ("windows-874", "cp874 874 ms874 tis620 thai"),
    ("windows-1252", "latin 8859 iso8859 usascii"),
    ("iso-8859-13", "latin7 l7"),
    ("iso-8859-14", "latin8 l8"),
    ("iso-8859-15", "latin9"),
    ("iso-8859-16", "latin10 l10"),
    ("koi8-r", "koi8r"),
    ("koi8-u", "koi8u"),
    ("macintosh", "macroman"),
    ("x-mac-cyrillic", "maccyrillic"),
];

/// How bytes become text.
///
/// The default follows a byte-order mark, and takes bytes without one as they are. `FromStr` takes
/// a label of the WHATWG Encoding Standard for the files that have no mark, or `none` to take
/// every byte as it is. Text that is malformed in UTF-16 or a legacy encoding is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(Option<&'static encoding_rs::Encoding>);

impl Default for Encoding {
    fn default() -> Self {
        Self(Some(UTF_8))
    }
}

impl Encoding {
    /// Returns the name that the standard has for it.
    #[doc(hidden)]
    pub fn label(self) -> &'static str {
        self.0.map_or("none", encoding_rs::Encoding::name)
    }
}

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(label: &str) -> Result<Self, Error> {
        if label.eq_ignore_ascii_case("none") {
            return Ok(Self::NONE);
        }
        let find = |label: &str| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        // Python's spellings, such as latin-1, utf_16_le and cp932, are common too.
        let plain = label.to_ascii_lowercase().replace(['-', '_', ' '], "");
        let known = ALIASES.iter().find(|(_, aliases)| aliases.split(' ').any(|it| it == plain));
        let alias = match (known, plain.strip_prefix("iso8859"), plain.strip_prefix("windows")) {
            (Some((name, _)), ..) => name.to_string(),
            (_, Some(part), _) => format!("iso-8859-{part}"),
            (.., Some(page)) => format!("windows-{page}"),
            _ if plain.starts_with("125") => format!("cp{plain}"),
            _ => plain,
        };
        let found = find(label).or_else(|| find(&label.replace('_', "-"))).or_else(|| find(&alias));
        found.map(|encoding| Self(Some(encoding))).ok_or_else(|| {
            Error::usage(format_args!(
                "unknown encoding {label:?}: use a label such as utf-16le, windows-1252 or \
                 shift_jis, or none"
            ))
        })
    }
}

/// The encoding that one input turned out to have.
#[derive(Clone, Copy, Debug, Default)]
pub struct Charset {
    /// `None` if the bytes are the text.
    pub(crate) foreign: Option<&'static encoding_rs::Encoding>,
    pub mark: &'static [u8],
}

impl Encoding {
    /// Takes every byte as it is, a byte-order mark too.
    pub const NONE: Self = Self(None);

    pub(super) fn detect(self, head: &mut Peek<impl Read>) -> io::Result<Charset> {
        let Some(named) = self.0 else { return Ok(Charset { foreign: None, mark: b"" }) };
        if named == UTF_8 && (head.has(0, b"\xff\xfe\0\0")? || head.has(0, b"\0\0\xfe\xff")?) {
            let advice =
                message!["convert it to UTF-8, or use ", Flag::Encoding, " none for raw bytes"];
            return Err(Error::data("UTF-32 is not supported").advise(advice).into());
        }
        let marks: [(&[u8], _); 3] =
            [(b"\xef\xbb\xbf", None), (b"\xff\xfe", Some(UTF_16LE)), (b"\xfe\xff", Some(UTF_16BE))];
        for (mark, foreign) in marks {
            if head.has(0, mark)? {
                head.skip(mark.len());
                return Ok(Charset { foreign, mark });
            }
        }
        Ok(Charset { foreign: (named != UTF_8).then_some(named), mark: b"" })
    }
}

/// Reads another encoding as UTF-8. Everything before a malformed sequence is delivered first.
pub(super) struct Decoder<R> {
    inner: BufReader<R>,
    decoder: encoding_rs::Decoder,
    text: Box<[u8]>,
    unread: std::ops::Range<usize>,
    state: State,
}

enum State {
    Open,
    Malformed,
    Ended,
}

impl<R: Read> Decoder<R> {
    pub(super) fn new(inner: R, encoding: &'static encoding_rs::Encoding) -> Self {
        Self {
            inner: BufReader::with_capacity(1 << 15, inner),
            decoder: encoding.new_decoder_without_bom_handling(),
            text: vec![0; 1 << 15].into(),
            unread: 0..0,
            state: State::Open,
        }
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            match self.state {
                State::Open => {}
                State::Ended => return Ok(0),
                State::Malformed => {
                    let error =
                        Error::data(format!("not valid {}", self.decoder.encoding().name()));
                    let advice =
                        message!["name the right ", Flag::Encoding, ", or none for raw bytes"];
                    return Err(error.advise(advice).into());
                }
            }
            let bytes = self.inner.fill_buf()?;
            let last = bytes.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(bytes, &mut self.text, last);
            self.inner.consume(read);
            self.unread = 0..written;
            self.state = match result {
                DecoderResult::Malformed(..) => State::Malformed,
                DecoderResult::InputEmpty if last => State::Ended,
                _ => State::Open,
            };
        }
        let count = (&self.text[self.unread.clone()]).read(buffer)?;
        self.unread.start += count;
        Ok(count)
    }
}
