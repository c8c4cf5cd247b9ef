//! Reads the notation `R0a W1a C1 R0a C0`.

use std::str::FromStr;

use super::{History, MAX_ACCESSES, MAX_TXNS, Op};
use crate::ParseError;
use crate::syntax::excerpt;

/// Reads one history from each line that is not blank. `#` and `//` start a comment. Letter case
/// does not count, and spaces or commas between steps are optional.
pub fn parse(text: &str) -> Result<Vec<History>, ParseError> {
    let histories = lines(text).map(|line| history(text, line)).collect::<Result<Vec<_>, _>>()?;
    if histories.is_empty() { Err(no_history(text)) } else { Ok(histories) }
}

impl FromStr for History {
    type Err = ParseError;

    /// Reads exactly one history.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut lines = lines(text);
        let first = history(text, lines.next().ok_or_else(|| no_history(text))?)?;
        match lines.next() {
            Some(more) => Err(ParseError::at_slice(text, more, "a second history; give just one")),
            None => Ok(first),
        }
    }
}

fn no_history(text: &str) -> ParseError {
    ParseError::at(text, 0, "there is no history; write one on each line, like `R0a W1a C1 C0`")
}

fn lines(text: &str) -> impl Iterator<Item = &str> {
    let uncommented = text.lines().map(|line| {
        let end = [line.find('#'), line.find("//")].into_iter().flatten().min();
        line[..end.unwrap_or(line.len())].trim_matches(is_separator)
    });
    uncommented.filter(|line| !line.is_empty())
}

fn is_separator(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, ',' | '\u{200B}' | '\u{FEFF}')
}

/// A transaction as it was written.
struct ParsedTxn<'a> {
    label: u64,
    /// The line from its latest step on.
    latest: &'a str,
    ended: bool,
}

fn history(text: &str, line: &str) -> Result<History, ParseError> {
    let fail = |at: &str, problem: String| Err(ParseError::at_slice(text, at, problem));
    let (mut ops, mut accesses) = (Vec::new(), 0);
    let mut txns: Vec<ParsedTxn> = Vec::new();
    let mut rest = line;
    while !rest.is_empty() {
        let start = rest;
        let ParsedStep { action, label, item } = step(text, &mut rest)?;
        rest = rest.trim_start_matches(is_separator);
        let txn = txns.iter().position(|txn| txn.label == label).unwrap_or(txns.len());
        if txns.get(txn).is_some_and(|txn| txn.ended) {
            let remedy = "move this step before its commit or abort, or use a new number";
            return fail(start, format!("transaction {label} has already ended; {remedy}"));
        }
        if txn == txns.len() {
            if item.is_none() {
                let remedy = "check its number, or give it a read or write first";
                return fail(start, format!("transaction {label} ends before it starts; {remedy}"));
            }
            if txn == MAX_TXNS {
                return fail(start, format!("more than {MAX_TXNS} transactions; use fewer"));
            }
            txns.push(ParsedTxn { label, latest: start, ended: false });
        }
        (txns[txn].latest, txns[txn].ended) = (start, item.is_none());
        accesses += usize::from(item.is_some());
        if accesses > MAX_ACCESSES {
            return fail(start, format!("more than {MAX_ACCESSES} reads and writes; use fewer"));
        }
        ops.push(match item {
            Some(letter) => Op::access(action == b'W', txn, usize::from(letter - b'a')),
            None => Op::ending(action == b'A', txn),
        });
    }
    if let Some(ParsedTxn { label, latest, .. }) = txns.iter().find(|txn| !txn.ended) {
        let remedy = format!("add `C{label}` or `A{label}` after this step, on the same line");
        return fail(latest, format!("transaction {label} never ends; {remedy}"));
    }
    let mut history = History::default();
    history.assign(&ops, |txn| txns[txn.index()].label, |item| b'a' + item.0);
    Ok(history)
}

struct ParsedStep {
    action: u8,
    label: u64,
    item: Option<u8>,
}

/// Takes a step off the front of `rest`, which is not empty.
fn step(text: &str, rest: &mut &str) -> Result<ParsedStep, ParseError> {
    let expected = |at: &str, wanted: &str| {
        let problem = match at.split(is_separator).next().unwrap_or_default() {
            "" => format!("expected {wanted}"),
            found => format!("found `{}`; expected {wanted}", excerpt(found)),
        };
        ParseError::at_slice(text, at, problem)
    };
    let action = rest.as_bytes()[0].to_ascii_uppercase();
    if !b"RWCA".contains(&action) {
        return Err(expected(
            rest,
            "a step like `R0a`, `W0a`, `C0` or `A0`; an item is one letter",
        ));
    }
    let digits = rest[1..].bytes().take_while(u8::is_ascii_digit).count();
    let (number, after) = rest[1..].split_at(digits);
    let label = number.parse().map_err(|_| {
        expected(&rest[1..], "a transaction's number of at most 19 digits, as in `R0a` or `C0`")
    })?;
    *rest = after;
    if b"CA".contains(&action) {
        return Ok(ParsedStep { action, label, item: None });
    }
    let letter = after.bytes().next().filter(u8::is_ascii_alphabetic);
    let letter = letter.ok_or_else(|| expected(after, "an item from `a` to `z`, as in `R0a`"))?;
    *rest = &after[1..];
    Ok(ParsedStep { action, label, item: Some(letter.to_ascii_lowercase()) })
}
