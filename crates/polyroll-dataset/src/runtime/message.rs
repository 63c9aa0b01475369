//! Messages that name options. An option stays data until the message is spelt for its reader.

use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};

use super::{Error, Side};

/// An option that a message can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flag {
    Action,
    Against,
    AgainstField,
    AgainstFormat,
    AgainstGlob,
    AgainstIdField,
    AgainstRecords,
    Anonymous,
    Compress,
    Encoding,
    Field,
    Follow,
    Force,
    Format,
    Glob,
    IdField,
    Log,
    Memory,
    MinRemaining,
    Output,
    Records,
    Removed,
    Resume,
    SkipBroken,
    TempDir,
    /// An option of a layer above, by its long flag less the dashes. A message that is stored or
    /// sent to another machine has none.
    #[serde(skip)]
    Other(#[serde(skip)] &'static str),
}

impl Flag {
    /// Returns the option that does the same for `side`.
    pub fn on(self, side: Side) -> Self {
        match (self, side) {
            (Self::Field, Side::Theirs) => Self::AgainstField,
            (Self::Format, Side::Theirs) => Self::AgainstFormat,
            (Self::Glob, Side::Theirs) => Self::AgainstGlob,
            (Self::IdField, Side::Theirs) => Self::AgainstIdField,
            (Self::Records, Side::Theirs) => Self::AgainstRecords,
            _ => self,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Action => "action",
            Self::Against => "against",
            Self::AgainstField => "against-field",
            Self::AgainstFormat => "against-format",
            Self::AgainstGlob => "against-glob",
            Self::AgainstIdField => "against-id-field",
            Self::AgainstRecords => "against-records",
            Self::Anonymous => "anonymous",
            Self::Compress => "compress",
            Self::Encoding => "encoding",
            Self::Field => "field",
            Self::Follow => "follow",
            Self::Force => "force",
            Self::Format => "format",
            Self::Glob => "glob",
            Self::IdField => "id-field",
            Self::Log => "log",
            Self::Memory => "memory",
            Self::MinRemaining => "min-remaining",
            Self::Output => "output",
            Self::Records => "records",
            Self::Removed => "removed",
            Self::Resume => "resume",
            Self::SkipBroken => "skip-broken",
            Self::TempDir => "temp-dir",
            Self::Other(name) => name,
        }
    }
}

/// How a message writes the options that it names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As the command's flags: `--against-field`.
    #[default]
    Flags,
    /// As Python's keyword arguments: `` `against_field` ``.
    Keywords,
}

/// What a command says in the place of an option that it has under another name, or not at all.
#[derive(Clone, Copy, Debug)]
pub struct Rewording {
    pub flag: Flag,
    /// The text after the flag that is replaced with it. It may be empty.
    pub value: &'static str,
    pub instead: fn() -> Message,
}

/// Text and options. Made by `message!`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Piece {
    Text(String),
    Flag(Flag),
}

/// Joins text, [`Flag`]s and other messages: `message!["use ", Flag::Force]`.
#[macro_export]
macro_rules! message {
    ($($piece:expr),+ $(,)?) => {
        $crate::runtime::Message::default()$(.and($piece))+
    };
}

impl Message {
    pub fn and(mut self, more: impl Into<Self>) -> Self {
        self.0.extend(more.into().0);
        self
    }

    /// Returns it in the words of a command whose options have other names.
    pub(super) fn reworded(self, rewordings: &[Rewording]) -> Self {
        let (mut new, mut pieces) = (Self::default(), self.0.into_iter().peekable());
        while let Some(piece) = pieces.next() {
            let next = if let Some(Piece::Text(text)) = pieces.peek() { text } else { "" };
            let fits =
                |it: &&Rewording| piece == Piece::Flag(it.flag) && next.starts_with(it.value);
            let Some(rewording) = rewordings.iter().find(fits) else {
                new.0.push(piece);
                continue;
            };
            if let Some(Piece::Text(next)) = pieces.peek_mut() {
                next.drain(..rewording.value.len());
            }
            new = new.and((rewording.instead)());
        }
        new
    }

    /// Returns the first option that it names.
    pub(super) fn flag(&self) -> Option<Flag> {
        self.0.iter().find_map(|piece| match piece {
            Piece::Flag(flag) => Some(*flag),
            Piece::Text(_) => None,
        })
    }

    pub fn spell(&self, spelling: Spelling) -> String {
        let mut out = String::new();
        for piece in &self.0 {
            // Writing to a string cannot fail.
            let _ = match (piece, spelling) {
                (Piece::Text(text), _) => out.write_str(text),
                (Piece::Flag(Flag::Output), Spelling::Flags) => out.write_str("-o"),
                (Piece::Flag(flag), Spelling::Flags) => write!(out, "--{}", flag.name()),
                (Piece::Flag(flag), Spelling::Keywords) => {
                    write!(out, "`{}`", flag.name().replace('-', "_"))
                }
            };
        }
        out
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self(vec![Piece::Text(text)])
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<fmt::Arguments<'_>> for Message {
    fn from(text: fmt::Arguments) -> Self {
        text.to_string().into()
    }
}

impl From<Flag> for Message {
    fn from(flag: Flag) -> Self {
        Self(vec![Piece::Flag(flag)])
    }
}

/// Returns the choice with this name, or an error that lists the names of `what` may be chosen.
pub fn choose<T: Copy>(what: &str, name: &str, choices: &[(&str, T)]) -> Result<T, Error> {
    choices.iter().find(|choice| choice.0 == name).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        Error::usage(format!("unknown {what} {name:?}: use {}", names.join(" or ")))
    })
}
