//! The items of `lockbench_checker::elle`.

use std::fmt::Debug;

use lockbench_checker::elle::History;
use lockbench_checker::{Level, ParseError, Verdict};

fn pin_history() {
    implements!(History: Clone + Debug + Default + Send + Sync + Unpin);
    let _: fn(&History, Level) -> Verdict = History::check;
    let _: fn(&str) -> Result<History, ParseError> = History::from_json;
    let _: fn(&str) -> Result<History, ParseError> = History::from_edn;
}
