//! The checker, through its public interface.

mod brute_force;
mod brute_guarantees;
mod elle;
mod guarantees;
mod malformed;
mod recorded;
mod reference;
mod runs;
mod small;

use lockbench_checker::{Anomaly, HistoryFile, Level};

/// The anomalies in a file at each level, the strongest level first.
fn anomalies(text: &str) -> [Vec<Anomaly>; 3] {
    let history = HistoryFile::parse(text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    Level::ALL
        .map(|level| history.check(level).findings.iter().map(|found| found.anomaly).collect())
}

/// Asserts that a file shows just `anomaly` at `weakest` and above, and nothing below.
#[track_caller]
fn assert_shows(text: &str, anomaly: Anomaly, weakest: Level) {
    let expected = Level::ALL.map(|level| if level >= weakest { vec![anomaly] } else { vec![] });
    assert_eq!(anomalies(text), expected, "{text}");
}

#[track_caller]
fn assert_valid(text: &str) {
    assert_eq!(anomalies(text), [vec![], vec![], vec![]], "{text}");
}

/// Whether any order of `0..count` passes `test`.
fn any_order(count: usize, test: &mut impl FnMut(&[usize]) -> bool) -> bool {
    fn from(order: &mut [usize], at: usize, test: &mut impl FnMut(&[usize]) -> bool) -> bool {
        if at == order.len() {
            return test(order);
        }
        (at..order.len()).any(|other| {
            order.swap(at, other);
            let passes = from(order, at + 1, test);
            order.swap(at, other);
            passes
        })
    }
    from(&mut (0..count).collect::<Vec<_>>(), 0, test)
}
