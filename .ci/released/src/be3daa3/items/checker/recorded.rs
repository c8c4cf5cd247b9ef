//! The items of `lockbench_checker::recorded`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::ops::RangeInclusive;

use lockbench_checker::recorded::{
    AttemptId, ClientId, ClientLog, History, HistoryError, Item, Mark, Seen, TableId, Version,
};
use lockbench_checker::{Level, ParseError, Verdict};

fn pin_attempt_id() {
    implements!(AttemptId: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(AttemptId: Display + Send + Sync + Unpin);
}

fn pin_client_id() {
    let _: fn(u16) -> ClientId = ClientId;
    implements!(ClientId: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Send);
    implements!(ClientId: Sync + Unpin);
}

fn pin_item() {
    all_fields!(Item { table: TableId, key: u64 });
    implements!(Item: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Send);
    implements!(Item: Sync + Unpin);
}

const fn pin_seen() {
    all_fields!(Seen { version: Version, present: bool });
    implements!(Seen: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: Seen = const { Seen::NOTHING };
    let _: Seen = const { Seen::LOADED };
    let _: fn(Version) -> Seen = Seen::row;
    is_const!(Seen::row(_));
    let _: fn(Version) -> Seen = Seen::tombstone;
    is_const!(Seen::tombstone(_));
}

fn pin_table_id() {
    let _: fn(u16) -> TableId = TableId;
    implements!(TableId: Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Send);
    implements!(TableId: Sync + Unpin);
}

const fn pin_version() {
    implements!(Version: Clone + Copy + Debug + PartialEq + Eq + Hash + Display + Send + Sync);
    implements!(Version: Unpin);
    let _: Version = const { Version::LOADED };
    let _: fn(Version) -> u64 = Version::to_bits;
    is_const!(Version::to_bits(_));
    let _: fn(u64) -> Version = Version::from_bits;
    is_const!(Version::from_bits(_));
}

fn pin_client_log() {
    implements!(ClientLog: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(ClientId) -> ClientLog = ClientLog::new;
    let _: fn(&mut ClientLog, u64) -> AttemptId = ClientLog::begin;
    let _: fn(&mut ClientLog, Item, Seen) = ClientLog::read;
    let _: fn(&mut ClientLog, Item, bool) -> Version = ClientLog::write;
    let _: fn(&mut ClientLog, Version, Seen) = ClientLog::installed;
    let _: fn(&mut ClientLog, Version, Seen, Version) = ClientLog::installed_between;
    let _: fn(&ClientLog) -> Mark = ClientLog::mark;
    let _: fn(&mut ClientLog, Mark) = ClientLog::rewind;
    let _: fn(&mut ClientLog, u64) = ClientLog::commit;
    let _: fn(&ClientLog) -> usize = ClientLog::bytes;
}

fn pin_client_log_scan(
    it: &mut ClientLog,
    table: TableId,
    covered: RangeInclusive<u64>,
    rows: impl IntoIterator<Item = (u64, Seen)>,
) {
    ClientLog::scan(it, table, covered, rows)
}

fn pin_mark() {
    implements!(Mark: Clone + Copy + Debug + Send + Sync + Unpin);
}

fn pin_history_error() {
    variants!(HistoryError { TooLarge });
    let _: fn(u16) -> HistoryError = HistoryError::DuplicateClient;
    implements!(HistoryError: Clone + Debug + PartialEq + Eq + Error + Display + Send + Sync);
    implements!(HistoryError: Unpin);
}

fn pin_history() {
    implements!(History: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
    let _: fn(&History, Level) -> Verdict = History::check;
    let _: fn(&str) -> Result<History, ParseError> = History::parse;
    let _: fn(Vec<String>, Vec<ClientLog>) -> Result<History, HistoryError> = History::new;
    let _: fn(&History) -> usize = History::attempts;
}

fn pin_history_save(it: &History, out: impl io::Write) -> io::Result<()> {
    History::save(it, out)
}
