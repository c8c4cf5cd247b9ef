//! Saves a recorded history as text, and parses it again.
//!
//! Each attempt has a line, which is followed by a line for each of its operations. Here client 1
//! scans keys 0 to 9 of table 0, and sees the row that client 0 wrote over the loaded one.
//! `docs/checking.md` describes the whole format.
//!
//! ```text
//! lockbench-history 1
//! table 0 "stock"
//! committed T0.0 100 140
//!  write 0:7 loaded
//! committed T1.0 150 170
//!  scan 0:0 9
//!  row 7 T0.0.1
//! end 2
//! ```

use std::io::{self, BufWriter, Write};
use std::str::{FromStr, SplitWhitespace};

use rustc_hash::FxHashMap;

use super::ids::{SERIAL_BITS, WRITE_BITS};
use super::log::{NEVER, OpKind};
use super::{AttemptId, ClientId, ClientLog, History, Item, Seen, TableId, Version};
use crate::ParseError;
use crate::syntax::excerpt;

/// The first word of a saved history.
pub(crate) const MAGIC: &str = "lockbench-history";
const FORMAT: u32 = 1;

impl History {
    /// Writes the history as text, which [`parse`](Self::parse) reads back. It buffers by itself.
    pub fn save(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        writeln!(out, "{MAGIC} {FORMAT}")?;
        for (id, name) in self.tables.iter().enumerate() {
            writeln!(out, "table {id} {}", serde_json::Value::from(name.as_str()))?;
        }
        for log in &self.logs {
            save_log(log, &mut out)?;
        }
        writeln!(out, "end {}", self.attempts())?;
        out.flush()
    }

    /// Reads a saved history. One that was cut short is refused.
    pub fn parse(text: &str) -> Result<Self, ParseError> {
        let mut lines = text.lines().map(str::trim).filter(|line| !is_blank(line));
        let mut next_line = |wanted: &str| match lines.next() {
            Some(line) => Ok(LineTokens::new(text, line)),
            None => {
                let problem = format!("the file ends before {wanted}; it may have been cut short");
                Err(ParseError::at(text, text.trim_end().len(), problem))
            }
        };
        let mut header = next_line("its first line")?;
        header
            .take(&format!("`{MAGIC}`"), |word| word.eq_ignore_ascii_case(MAGIC).then_some(()))?;
        let wanted = format!("format {FORMAT}, the one that this version of lockbench reads");
        header.take(&wanted, |word| number(word).filter(|&format: &u32| format == FORMAT))?;
        header.finish()?;

        let mut parser = HistoryParser::default();
        let last = loop {
            let mut line = next_line("its `end` line")?;
            if parser.line(&mut line)? {
                break line;
            }
        };
        if let Some(extra) = lines.next() {
            let problem = "there is more after the `end` line; keep one history in a file";
            return Err(ParseError::at_slice(text, extra, problem));
        }
        Self::new(parser.tables, parser.logs)
            .map_err(|error| ParseError::at_slice(text, last.all, error.to_string()))
    }
}

fn save_log(log: &ClientLog, out: &mut impl Write) -> io::Result<()> {
    let above: FxHashMap<Version, Version> = log.spliced.iter().copied().collect();
    for (id, attempt, ops) in log.each_attempt() {
        match attempt.committed {
            true => writeln!(out, "committed {id} {} {}", attempt.began, attempt.ended)?,
            false => writeln!(out, "aborted {id} {}", attempt.began)?,
        }
        match log.durable_at(id) {
            Some(NEVER) => writeln!(out, " durable never")?,
            Some(clock) => writeln!(out, " durable {clock}")?,
            None => {}
        }
        let mut writes = 0;
        for op in ops {
            let (table, key, version) = (op.table.0, op.key, op.version);
            let mark = if op.found { "" } else { "!" };
            match op.kind {
                OpKind::Read => write!(out, " read {table}:{key} {mark}{version}")?,
                OpKind::LockingRead => {
                    write!(out, " read-for-update {table}:{key} {mark}{version}")?
                }
                OpKind::Scan => write!(out, " scan {table}:{key} {}", version.to_bits())?,
                OpKind::Row => write!(out, " row {key} {mark}{version}")?,
                OpKind::Buffered { present } | OpKind::Installed { present } => {
                    writes += 1;
                    write!(out, " {} {table}:{key}", if present { "write" } else { "delete" })?;
                    if matches!(op.kind, OpKind::Installed { .. }) {
                        write!(out, " {mark}{version}")?;
                    }
                    if let Some(newer) = above.get(&Version::new(id, writes)) {
                        write!(out, " {newer}")?;
                    }
                }
            }
            writeln!(out)?;
        }
    }
    Ok(())
}

fn is_blank(line: &str) -> bool {
    line.is_empty() || line.starts_with('#')
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Keyword {
    Read,
    ReadForUpdate,
    Write,
    Delete,
    Row,
    Scan,
    Committed,
    Aborted,
    Durable,
    Table,
    End,
}

const KEYWORDS: [(&str, Keyword); 11] = [
    ("read", Keyword::Read),
    ("write", Keyword::Write),
    ("delete", Keyword::Delete),
    ("row", Keyword::Row),
    ("scan", Keyword::Scan),
    ("committed", Keyword::Committed),
    ("aborted", Keyword::Aborted),
    ("read-for-update", Keyword::ReadForUpdate),
    ("durable", Keyword::Durable),
    ("table", Keyword::Table),
    ("end", Keyword::End),
];
const ANY_KEYWORD: &str =
    "table, committed, aborted, durable, read, read-for-update, write, delete, scan, row or end";
const AN_ITEM: &str = "a table's number and a key, like 0:42";
const A_VERSION: &str = "a version, like T3.17.1 or loaded, with `!` in front if it is no row";

#[derive(Default)]
struct HistoryParser {
    tables: Vec<String>,
    logs: Vec<ClientLog>,
    log_of: FxHashMap<ClientId, usize>,
    /// The log of the attempt being read.
    current: Option<usize>,
    /// The table of the scan whose rows are being read.
    scanned: Option<TableId>,
    attempts: u64,
}

impl HistoryParser {
    /// Takes in a line, and tells whether it was the last.
    fn line(&mut self, line: &mut LineTokens) -> Result<bool, ParseError> {
        let keyword = line.take(ANY_KEYWORD, |word| {
            KEYWORDS.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|entry| entry.1)
        })?;
        self.scanned = self.scanned.filter(|_| keyword == Keyword::Row);
        match keyword {
            Keyword::Table => return self.table(line).map(|()| false),
            Keyword::Committed | Keyword::Aborted => self.attempt(line, keyword)?,
            Keyword::End => {
                let count = self.attempts;
                let wanted = format!("{count}, the number of attempts above; some may be missing");
                line.take(&wanted, |word| number(word).filter(|&stated: &u64| stated == count))?;
            }
            _ => self.operation(line, keyword)?,
        }
        line.finish()?;
        Ok(keyword == Keyword::End)
    }

    fn table(&mut self, line: &mut LineTokens) -> Result<(), ParseError> {
        let next = self.tables.len();
        let word = line.take(&format!("{next}, as tables are numbered in order"), |word| {
            (number(word) == Some(next)).then_some(word)
        })?;
        let name = line.all[word.as_ptr().addr() - line.all.as_ptr().addr() + word.len()..].trim();
        let mut strings = serde_json::Deserializer::from_str(name).into_iter::<String>();
        match strings.next() {
            Some(Ok(table)) if is_blank(name[strings.byte_offset()..].trim()) => {
                self.tables.push(table);
                Ok(())
            }
            _ => Err(line.unexpected(name, "the table's name in double quotes")),
        }
    }

    fn attempt(&mut self, line: &mut LineTokens, outcome: Keyword) -> Result<(), ParseError> {
        let (word, id) =
            line.take("an attempt, like T3.17", |word| Some((word, attempt(word)?)))?;
        let at = *self.log_of.entry(id.client).or_insert_with(|| {
            self.logs.push(ClientLog::new(id.client));
            self.logs.len() - 1
        });
        let clock = "a clock reading, or nothing";
        let log = &mut self.logs[at];
        let began = line.optional(clock, number)?.unwrap_or(0);
        let next = log.begin(began);
        if next != id {
            return Err(line.unexpected(word, &format!("{next}, that client's next attempt")));
        }
        if outcome == Keyword::Committed {
            log.commit(line.optional(clock, number)?.unwrap_or(began));
        }
        (self.current, self.attempts) = (Some(at), self.attempts + 1);
        Ok(())
    }

    fn operation(&mut self, line: &mut LineTokens, keyword: Keyword) -> Result<(), ParseError> {
        let Some(at) = self.current else {
            return Err(line.unexpected(line.all, "a `committed` or `aborted` line before it"));
        };
        let log = &mut self.logs[at];
        if keyword == Keyword::Durable {
            let id = log.current();
            if log.durable_at(id).is_some() {
                return Err(line.unexpected(line.all, &format!("only one `durable` line for {id}")));
            }
            log.durable(id, line.take("a clock reading, or `never`", durable_clock)?);
            return Ok(());
        }
        if keyword == Keyword::Row {
            let table = self.scanned;
            let table =
                table.ok_or_else(|| line.unexpected(line.all, "a `scan` line before it"))?;
            let item = Item { table, key: line.take("a key", number)? };
            log.push(OpKind::Row, item, line.take(A_VERSION, seen)?);
            return Ok(());
        }
        let item = line.take(AN_ITEM, item)?;
        match keyword {
            Keyword::Read => log.read(item, line.take(A_VERSION, seen)?),
            Keyword::ReadForUpdate => log.read_for_update(item, line.take(A_VERSION, seen)?),
            Keyword::Scan => {
                log.scan(item.table, item.key..=line.take("the last key scanned", number)?, []);
                self.scanned = Some(item.table);
            }
            _ => {
                let stamp = log.write(item, keyword == Keyword::Write);
                match (line.optional(A_VERSION, seen)?, line.optional(A_VERSION, seen)?) {
                    (Some(older), Some(newer)) => {
                        log.installed_between(stamp, older, newer.version)
                    }
                    (Some(replaced), None) => log.installed(stamp, replaced),
                    (None, _) => {}
                }
            }
        }
        Ok(())
    }
}

/// The words of a line, up to a comment.
struct LineTokens<'a> {
    text: &'a str,
    all: &'a str,
    words: SplitWhitespace<'a>,
}

impl<'a> LineTokens<'a> {
    fn new(text: &'a str, all: &'a str) -> Self {
        let words = all.split_once('#').map_or(all, |(words, _)| words).split_whitespace();
        Self { text, all, words }
    }

    fn optional<T>(
        &mut self,
        wanted: &str,
        read: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<Option<T>, ParseError> {
        let word = self.words.next();
        word.map(|word| read(word).ok_or_else(|| self.unexpected(word, wanted))).transpose()
    }

    fn take<T>(
        &mut self,
        wanted: &str,
        read: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<T, ParseError> {
        self.optional(wanted, read)?
            .ok_or_else(|| self.unexpected(&self.all[self.all.len()..], wanted))
    }

    fn finish(&mut self) -> Result<(), ParseError> {
        self.optional("the end of the line", |_| None::<()>).map(drop)
    }

    fn unexpected(&self, found: &str, wanted: &str) -> ParseError {
        let problem = match found {
            "" => format!("the line ends early; expected {wanted}"),
            _ => format!("found `{}`; expected {wanted}", excerpt(found)),
        };
        ParseError::at_slice(self.text, found, problem)
    }
}

fn number<T: FromStr>(word: &str) -> Option<T> {
    word.parse().ok()
}

fn durable_clock(word: &str) -> Option<u64> {
    if word.eq_ignore_ascii_case("never") { Some(NEVER) } else { number(word) }
}

fn item(word: &str) -> Option<Item> {
    let (table, key) = word.split_once(':')?;
    Some(Item { table: TableId(number(table)?), key: number(key)? })
}

fn attempt(word: &str) -> Option<AttemptId> {
    let (client, serial) = word.strip_prefix(['T', 't'])?.split_once('.')?;
    let serial = number(serial).filter(|serial: &u32| serial >> SERIAL_BITS == 0)?;
    Some(AttemptId { client: ClientId(number(client)?), serial })
}

fn seen(word: &str) -> Option<Seen> {
    let (present, stamp) = word.strip_prefix('!').map_or((true, word), |stamp| (false, stamp));
    if stamp.eq_ignore_ascii_case("loaded") {
        return Some(Seen { version: Version::LOADED, present });
    }
    let (writer, write) = stamp.rsplit_once('.')?;
    let write = number(write).filter(|write: &u32| write >> WRITE_BITS == 0)?;
    Some(Seen { version: Version::new(attempt(writer)?, write), present })
}
