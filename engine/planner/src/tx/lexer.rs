//! Splits a file into lines of tokens.

use super::remark::{Position, Remark};

const TAB_STOP: usize = 8;
const LONGEST_TOKEN: usize = 100;
const MOST_TOKENS: usize = 1_000;
/// The longer symbols come first, so that the first match is the longest.
const SYMBOLS: &[&str] = &[
    "==", "!=", "<>", "<=", ">=", "&&", "||", "+=", "-=", "*=", "/=", ":=", "..", "(", ")", "[",
    "]", ",", ".", ":", ";", "=", "<", ">", "+", "-", "*", "/", "%", "!", "≠", "≤", "≥",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TokenKind {
    Word,
    /// A number, or text in quotes.
    Literal,
    Symbol,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub(super) kind: TokenKind,
    pub(super) text: &'a str,
    pub(super) position: Position,
}

impl Token<'_> {
    /// Whether the token is one of `texts`, ignoring letter case.
    pub(super) fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| text.eq_ignore_ascii_case(self.text))
    }
}

/// A line with at least one token.
pub(super) struct Line<'a> {
    pub(super) indent: usize,
    pub(super) tokens: Vec<Token<'a>>,
}

impl<'a> Line<'a> {
    pub(super) fn cursor(&self) -> Cursor<'_, 'a> {
        let last = self.tokens[self.tokens.len() - 1];
        let end =
            Position { column: last.position.column + last.text.chars().count(), ..last.position };
        Cursor { rest: &self.tokens, end }
    }
}

pub(super) fn lines(text: &str) -> Result<Vec<Line<'_>>, Remark> {
    let mut lines = Vec::new();
    for (number, whole) in (1..).zip(text.lines()) {
        let rest = without_listing_number(whole);
        let widen =
            |width, c| if c == '\t' { (width / TAB_STOP + 1) * TAB_STOP } else { width + 1 };
        let indent = rest.chars().take_while(|c| c.is_whitespace()).fold(0, widen);
        let start =
            Position { line: number, column: 1 + whole.chars().count() - rest.chars().count() };
        let mut tokens = tokens(rest, start)?;
        tokens.pop_if(|last| last.text == ";");
        lines.extend((!tokens.is_empty()).then_some(Line { indent, tokens }));
    }
    Ok(lines)
}

/// Strips the line number that a line copied from a paper's listing starts with.
fn without_listing_number(line: &str) -> &str {
    let trimmed = line.trim_start();
    let rest = trimmed.trim_start_matches(|c: char| c.is_ascii_digit());
    let numbered =
        rest.len() < trimmed.len() && rest.chars().next().is_none_or(char::is_whitespace);
    if numbered { rest } else { line }
}

fn tokens(mut rest: &str, mut position: Position) -> Result<Vec<Token<'_>>, Remark> {
    let mut tokens = Vec::new();
    while let Some(first) = rest.chars().next() {
        if first == '#' || rest.starts_with("//") {
            break;
        }
        let length = if first.is_whitespace() {
            first.len_utf8()
        } else {
            let (kind, length) =
                scan_token(rest, first).map_err(|problem| position.remark(problem))?;
            tokens.push(Token { kind, text: &rest[..length], position });
            if tokens.len() > MOST_TOKENS {
                let problem = format!("a line holds {MOST_TOKENS} tokens at most; split it up");
                return Err(position.remark(problem));
            }
            length
        };
        position.column += rest[..length].chars().count();
        rest = &rest[length..];
    }
    Ok(tokens)
}

/// The kind of the token that `text` starts with, and its length in bytes.
fn scan_token(text: &str, first: char) -> Result<(TokenKind, usize), String> {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let word_end =
        |from: usize| text[from..].find(|c| !in_word(c)).map_or(text.len(), |n| from + n);
    let (kind, length) = if first.is_ascii_digit() {
        let whole = word_end(0);
        let fraction = matches!(text.as_bytes()[whole..], [b'.', b'0'..=b'9', ..]);
        (TokenKind::Literal, if fraction { word_end(whole + 1) } else { whole })
    } else if in_word(first) {
        (TokenKind::Word, word_end(0))
    } else if first == '"' || first == '\'' {
        let closing = text[1..].find(first).ok_or("this quote is never closed; close it")?;
        return Ok((TokenKind::Literal, closing + 2));
    } else if let Some(symbol) = SYMBOLS.iter().find(|symbol| text.starts_with(**symbol)) {
        (TokenKind::Symbol, symbol.len())
    } else if first == '{' || first == '}' {
        return Err("braces are not used; end the line with `:` and indent the block".to_owned());
    } else {
        let shown = first.escape_debug();
        return Err(format!("unexpected character `{shown}`; remove it, or put `//` before it"));
    };
    if text[..length].chars().count() > LONGEST_TOKEN {
        return Err(format!("a name has {LONGEST_TOKEN} characters at most; shorten it"));
    }
    Ok((kind, length))
}

/// The tokens of a line that have not been consumed yet.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'l, 'a> {
    pub(super) rest: &'l [Token<'a>],
    end: Position,
}

impl<'a> Cursor<'_, 'a> {
    pub(super) fn position(&self) -> Position {
        self.rest.first().map_or(self.end, |token| token.position)
    }

    /// Whether the token `ahead` of the next is one of these.
    pub(super) fn matches_at(&self, ahead: usize, texts: &[&str]) -> bool {
        self.rest.get(ahead).is_some_and(|token| token.is_any(texts))
    }

    /// Takes the next token if it is one of these.
    pub(super) fn eat(&mut self, texts: &[&str]) -> Option<Token<'a>> {
        self.take_if(|token| token.is_any(texts))
    }

    pub(super) fn take_if(&mut self, wanted: impl FnOnce(&Token<'a>) -> bool) -> Option<Token<'a>> {
        let (&token, rest) = self.rest.split_first().filter(|(token, _)| wanted(token))?;
        self.rest = rest;
        Some(token)
    }

    pub(super) fn expect(&mut self, text: &str) -> Result<(), Remark> {
        self.eat(&[text]).map(drop).ok_or_else(|| self.unexpected(&format!("`{text}`")))
    }

    /// Takes a name. `what` says what it stands for.
    pub(super) fn word(&mut self, what: &str) -> Result<Token<'a>, Remark> {
        self.take_if(|token| token.kind == TokenKind::Word).ok_or_else(|| self.unexpected(what))
    }

    pub(super) fn finish(&self) -> Result<(), Remark> {
        if self.rest.is_empty() { Ok(()) } else { Err(self.unexpected("the end of the line")) }
    }

    pub(super) fn unexpected(&self, wanted: &str) -> Remark {
        self.position().remark(match self.rest.first() {
            Some(token) => format!("expected {wanted}, but found `{}`", token.text),
            None => format!("expected {wanted}, but the line ends"),
        })
    }
}
