//! Reads EDN an operation at a time. It takes whatever Clojure prints, since Jepsen puts records,
//! sets, objects and stack traces into the operations that we skip.

use std::borrow::Cow;

use super::value::Value;
use crate::ParseError;
use crate::syntax::excerpt;

/// How deep collections may nest.
const MAX_DEPTH: usize = 100;

/// Gives `take` each top-level value with its offset, or each element if they are in one vector.
pub(super) fn each_value<'a>(
    text: &'a str,
    mut take: impl FnMut(usize, Value<'a>) -> Result<(), ParseError>,
) -> Result<(), ParseError> {
    let mut parser = EdnParser { text, at: 0 };
    let wrapper = matches!(parser.peek(0)?, Some(b'[' | b'(')).then_some(parser.at);
    parser.at += usize::from(wrapper.is_some());
    while match wrapper {
        Some(open) => !parser.closes(open, 0)?,
        None => parser.peek(0)?.is_some(),
    } {
        take(parser.at, parser.value(0)?)?;
    }
    match parser.peek(0)? {
        Some(_) => {
            parser.fail(parser.at, "there is more after the end; keep one history in a file")
        }
        None => Ok(()),
    }
}

struct EdnParser<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> EdnParser<'a> {
    /// Skips space, comments and discarded values, and returns the byte after them.
    fn peek(&mut self, depth: usize) -> Result<Option<u8>, ParseError> {
        loop {
            match &self.text.as_bytes()[self.at..] {
                [b' ' | b',' | b'\t'..=b'\r', ..] => self.at += 1,
                [b';', rest @ ..] => {
                    self.at += 1 + rest.iter().take_while(|&&b| b != b'\n').count()
                }
                [b'#', b'_', ..] => {
                    self.at += 2;
                    self.value(depth + 1)?;
                }
                [0x80..=0xFF, ..] => {
                    let rest = self.text[self.at..].trim_start();
                    if self.at + rest.len() == self.text.len() {
                        return Ok(rest.bytes().next());
                    }
                    self.at = self.text.len() - rest.len();
                }
                rest => return Ok(rest.first().copied()),
            }
        }
    }

    fn value(&mut self, depth: usize) -> Result<Value<'a>, ParseError> {
        if depth > MAX_DEPTH {
            return self
                .fail(self.at, &format!("values nest more than {MAX_DEPTH} deep; flatten them"));
        }
        let Some(first) = self.peek(depth)? else {
            return self.fail(self.at, "the file ends before a value; it may have been cut short");
        };
        let start = self.at;
        match first {
            b'[' | b'(' => self.elements(depth).map(Value::List),
            b'{' => {
                let elements = self.elements(depth)?;
                if elements.len() % 2 == 1 {
                    return self.fail(start, "this map has a key without a value; add the value");
                }
                let mut elements = elements.into_iter();
                Ok(Value::Map(
                    std::iter::from_fn(|| elements.next().zip(elements.next())).collect(),
                ))
            }
            b']' | b')' | b'}' => self.fail(
                start,
                &format!("this `{}` closes nothing; check the brackets", first as char),
            ),
            b'"' => self.string(),
            b'\\' => {
                self.at += self.text[start..].chars().take(2).map(char::len_utf8).sum::<usize>();
                self.token();
                Ok(Value::Other)
            }
            b'#' => {
                self.at += 1;
                match self.text.as_bytes().get(self.at) {
                    Some(b'{') => self.elements(depth).map(|_| Value::Other),
                    Some(b'#' | b'\'') => Ok(Value::Symbol(self.token())),
                    // A tag, as in `#jepsen.history.Op{...}`, or a regular expression.
                    Some(b'"' | b':' | b'a'..=b'z' | b'A'..=b'Z') => {
                        self.token();
                        self.value(depth + 1)
                    }
                    _ => {
                        self.fail(start, "this `#` starts no tag or set; a comment starts with `;`")
                    }
                }
            }
            _ => self.atom(),
        }
    }

    fn atom(&mut self) -> Result<Value<'a>, ParseError> {
        let (start, token) = (self.at, self.token());
        if token.is_empty() || token.contains(char::is_control) {
            return self.fail(start, "this is not EDN; correct it, or export the history again");
        }
        let digits = token.strip_prefix(['-', '+']).unwrap_or(token);
        if !digits.starts_with(|first: char| first.is_ascii_digit()) {
            let is_nil = token.eq_ignore_ascii_case("nil");
            return Ok(if is_nil { Value::Nil } else { Value::Symbol(token) });
        }
        if let Ok(number) = token.strip_suffix('N').unwrap_or(token).parse() {
            return Ok(Value::Integer(number));
        }
        let is_number = |byte: u8| byte.is_ascii_hexdigit() || b"+-./xMN".contains(&byte);
        if token.bytes().all(is_number) {
            return Ok(Value::Other);
        }
        self.fail(start, &format!("`{}` is not a number; correct it, or quote it", excerpt(token)))
    }

    fn token(&mut self) -> &'a str {
        let rest = &self.text[self.at..];
        let ends = |letter: char| {
            letter.is_whitespace()
                || matches!(letter, ',' | ';' | '"' | '(' | ')' | '[' | ']' | '{' | '}')
        };
        let token = &rest[..rest.find(ends).unwrap_or(rest.len())];
        self.at += token.len();
        token
    }

    /// Escapes are kept as written: a string is only compared with others from the same printer.
    fn string(&mut self) -> Result<Value<'a>, ParseError> {
        let start = self.at;
        let mut end = start + 1;
        loop {
            match self.text.as_bytes().get(end) {
                Some(b'"') => break,
                Some(b'\\') => end += 2,
                Some(_) => end += 1,
                None => return self.fail(start, "this string never ends; add the closing `\"`"),
            }
        }
        self.at = end + 1;
        Ok(Value::String(Cow::Borrowed(&self.text[start + 1..end])))
    }

    /// Reads from an opening bracket to its closing one.
    fn elements(&mut self, depth: usize) -> Result<Vec<Value<'a>>, ParseError> {
        let open = self.at;
        self.at += 1;
        let mut elements = Vec::new();
        while !self.closes(open, depth)? {
            elements.push(self.value(depth + 1)?);
        }
        Ok(elements)
    }

    /// Takes the bracket that closes the one at `open`, if it is next.
    fn closes(&mut self, open: usize, depth: usize) -> Result<bool, ParseError> {
        let (opener, closer) = match self.text.as_bytes()[open] {
            b'[' => ('[', b']'),
            b'(' => ('(', b')'),
            _ => ('{', b'}'),
        };
        match self.peek(depth)? {
            Some(next) if next == closer => {
                self.at += 1;
                Ok(true)
            }
            Some(wrong @ (b']' | b')' | b'}')) => {
                let (wrong, closer) = (wrong as char, closer as char);
                self.fail(
                    self.at,
                    &format!("found `{wrong}`; expected `{closer}` to close a `{opener}`"),
                )
            }
            Some(_) => Ok(false),
            None => self.fail(
                open,
                &format!("this `{opener}` is never closed; the file may have been cut short"),
            ),
        }
    }

    fn fail<T>(&self, offset: usize, problem: &str) -> Result<T, ParseError> {
        Err(ParseError::at(self.text, offset, problem))
    }
}
