//! Reads TOML so that every error has a line, and every unknown key a suggestion.

use std::fmt;
use std::path::Path;

use lockbench_input::{names, text};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::FileKind;

const LIMIT_MIB: u64 = 1;

/// A line of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    file: String,
    line: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// Why a file was refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProfileError {
    /// It is missing, too large or not text.
    #[error(transparent)]
    Read(#[from] text::ReadError),
    /// It is neither a file nor the name of a built-in one.
    #[error("{0}, or give the path of a file")]
    Unknown(names::UnknownName),
    /// A list of counters cannot be followed.
    #[error("{0}")]
    Counters(String),
    /// Something in it is wrong.
    #[error("{place}: {problem}")]
    Invalid {
        /// Where.
        place: Place,
        /// What, and the remedy.
        problem: String,
    },
}

impl ProfileError {
    /// An error in a file that another one names. If the file could not be read, it has no place of
    /// its own, and gets that of its `name`.
    pub(crate) fn or_at(self, name: Node<'_>) -> Self {
        if matches!(self, Self::Invalid { .. }) { self } else { name.error(self) }
    }
}

impl Place {
    pub(crate) fn error(self, problem: impl fmt::Display) -> ProfileError {
        ProfileError::Invalid { place: self, problem: problem.to_string() }
    }
}

/// A file's name and text.
pub(crate) struct Document {
    file: String,
    text: String,
    line_starts: Vec<usize>,
}

impl Document {
    pub(crate) fn new(file: String, text: String) -> Self {
        let text = with_plain_spaces(text);
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1));
        Self { file, line_starts: line_starts.collect(), text }
    }

    /// Reads a user's file, which should be of this `kind`.
    pub(crate) fn read(path: &Path, kind: FileKind) -> Result<Self, ProfileError> {
        let document = Self::new(path.display().to_string(), text::read_typed(path, LIMIT_MIB)?);
        match kind.redirection_of(path, &document.text) {
            Some(problem) => Err(document.place(0).error(problem)),
            None => Ok(document),
        }
    }

    /// An embedded file, which a checkout on Windows may have given CRLF.
    pub(crate) fn embedded(file: String, bytes: &[u8]) -> Result<Self, ProfileError> {
        match text::decode(bytes.to_vec()) {
            Ok(text) => Ok(Self::new(file, text)),
            Err(error) => Err(Place { file, line: 1 }.error(error)),
        }
    }

    /// Hands the top-level table to `read`.
    pub(crate) fn parse<T>(
        &self,
        read: impl FnOnce(Node<'_>) -> Result<T, ProfileError>,
    ) -> Result<T, ProfileError> {
        let table = DeTable::parse(&self.text).map_err(|error| {
            let place = self.place(error.span().map_or(0, |span| span.start));
            let line = self.text.lines().nth(place.line - 1).unwrap_or_default();
            let remedy = if line.contains(['“', '”', '„', '‘', '’']) {
                "write straight quotes in place of curly ones, as in \"1ms\""
            } else {
                "check the brackets, and quote text and units, as in \"1ms\""
            };
            place.error(format!("not valid TOML: {}; {remedy}", error.message().trim_end()))
        })?;
        let value = Spanned::new(0..0, DeValue::Table(table.into_inner()));
        read(Node { document: self, key: "the file", value: &value })
    }

    fn place(&self, offset: usize) -> Place {
        let line = self.line_starts.partition_point(|&start| start <= offset);
        Place { file: self.file.clone(), line }
    }
}

/// Text copied from a page or a paper has spaces that TOML allows only in quotes and comments, such
/// as the no-break space. A file that is valid with them keeps them.
fn with_plain_spaces(text: String) -> String {
    let is_wide = |c: char| c.is_whitespace() && !c.is_ascii();
    let is_invisible = |c: char| matches!(c, '\u{200B}' | '\u{2060}' | '\u{FEFF}');
    if !text.contains(|c| is_wide(c) || is_invisible(c)) || DeTable::parse(&text).is_ok() {
        return text;
    }
    text.replace(is_wide, " ").replace(is_invisible, "")
}

/// A value, with its key and its place.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    document: &'a Document,
    pub(crate) key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Node<'a> {
    pub(crate) fn place(self) -> Place {
        self.document.place(self.value.span().start)
    }

    pub(crate) fn error(self, problem: impl fmt::Display) -> ProfileError {
        self.place().error(format!("`{}`: {problem}", self.key))
    }

    fn mismatch(self, wanted: &str) -> ProfileError {
        self.error(format!("expected {wanted}, but found this {}", self.value.get_ref().type_str()))
    }

    /// A single value, as it would be typed on the command line.
    pub(crate) fn text(self) -> Result<String, ProfileError> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Integer(whole) => i128::from_str_radix(whole.as_str(), whole.radix())
                .map(|whole| whole.to_string())
                .map_err(|error| self.error(error)),
            DeValue::Float(number) => Ok(number.as_str().to_owned()),
            DeValue::Boolean(on) => Ok(if *on { "on" } else { "off" }.to_owned()),
            _ => Err(self.mismatch("one number or one quoted text")),
        }
    }

    /// A single value, read by `parse`.
    pub(crate) fn parsed<T, E: fmt::Display>(
        self,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, ProfileError> {
        parse(&self.text()?).map_err(|error| self.error(error))
    }

    pub(crate) fn is_table(self) -> bool {
        self.value.get_ref().is_table()
    }

    pub(crate) fn flag(self) -> Result<bool, ProfileError> {
        self.value.get_ref().as_bool().ok_or_else(|| self.mismatch("true or false"))
    }

    /// The items of a list, of which there is at least one. Any other value is a list of one.
    pub(crate) fn items(self) -> Result<Vec<Self>, ProfileError> {
        match self.value.get_ref().as_array() {
            Some(items) if items.is_empty() => {
                Err(self.error("the list is empty; fill or remove it"))
            }
            Some(items) => Ok(items.iter().map(|value| Self { value, ..self }).collect()),
            None => Ok(vec![self]),
        }
    }

    /// The entries of a table, in the file's order. Two spellings of one key are an error.
    pub(crate) fn entries(self) -> Result<Vec<Self>, ProfileError> {
        const MAX_KEYS: usize = 256;
        let table = self.value.get_ref().as_table().ok_or_else(|| self.mismatch("a table"))?;
        if table.len() > MAX_KEYS {
            return Err(self.error(format!("a table holds at most {MAX_KEYS} keys; remove some")));
        }
        let entry = |(key, value): (&'a Spanned<_>, _)| {
            let key: &'a std::borrow::Cow<'a, str> = key.get_ref();
            Self { key, value, ..self }
        };
        let mut entries: Vec<_> = table.iter().map(entry).collect();
        entries.sort_by_key(|entry| entry.value.span().start);
        for (at, entry) in entries.iter().enumerate() {
            if entries[..at].iter().any(|earlier| names::same(earlier.key, entry.key)) {
                return Err(entry.error("this key is given twice; remove one"));
            }
        }
        Ok(entries)
    }

    /// A table that may hold only the `known` keys.
    pub(crate) fn table(self, known: &[&'static str]) -> Result<Table<'a>, ProfileError> {
        let named = |entry: Self| match names::find("key", entry.key, known, |key| **key) {
            Ok(key) => Ok(Self { key, ..entry }),
            Err(unknown) => Err(entry.place().error(unknown)),
        };
        let entries = self.entries()?.into_iter().map(named).collect::<Result<_, _>>()?;
        Ok(Table { place: self.place(), entries })
    }
}

/// A table whose keys are all known.
pub(crate) struct Table<'a> {
    pub(crate) place: Place,
    entries: Vec<Node<'a>>,
}

impl<'a> Table<'a> {
    /// The value of `key` as `read` gives it, if the key is there.
    pub(crate) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Node<'a>) -> Result<T, ProfileError>,
    ) -> Result<Option<T>, ProfileError> {
        self.entries.iter().copied().find(|entry| entry.key == key).map(read).transpose()
    }

    /// The value of `key`. `example` shows how to write it.
    pub(crate) fn required(&self, key: &str, example: &str) -> Result<Node<'a>, ProfileError> {
        let missing = || self.place.clone().error(format!("`{key}` is missing; add {example}"));
        self.optional(key, Ok)?.ok_or_else(missing)
    }
}
