//! The values that the JSON and EDN parsers both produce, so that one loader serves both formats.

use std::borrow::Cow;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value<'a> {
    Nil,
    Integer(i64),
    String(Cow<'a, str>),
    /// An EDN keyword with its colon, or a symbol.
    Symbol(&'a str),
    List(Vec<Value<'a>>),
    Map(Vec<(Value<'a>, Value<'a>)>),
    /// Something that no transaction holds, such as a float or a set.
    Other,
}

impl Value<'_> {
    /// The word in `"ok"`, `":ok"` or `:ok`.
    pub(super) fn word(&self) -> Option<&str> {
        let text: &str = match self {
            Self::String(text) => text,
            Self::Symbol(text) => text,
            _ => return None,
        };
        Some(text.strip_prefix(':').unwrap_or(text).trim_ascii())
    }

    pub(super) fn is(&self, word: &str) -> bool {
        self.word().is_some_and(|own| own.eq_ignore_ascii_case(word))
    }
}
