//! Thread counts: `1,2,8`, `1..96`, `1..cpus`.

use std::collections::BTreeSet;
use std::iter::successors;

use lockbench_harness::record::Boundaries;
use lockbench_input::units::parse_count;
use lockbench_input::{lists, names};

const MOST_THREADS: usize = 16_384;
/// The count that `word` names: the cores of one socket, all the cores, or all the CPUs.
fn named(word: &str, Boundaries { socket, sibling, cpus }: Boundaries) -> Option<usize> {
    let cores = sibling.unwrap_or(cpus);
    let counts = [("socket", socket.unwrap_or(cores)), ("cores", cores), ("cpus", cpus)];
    counts.into_iter().find(|(name, _)| names::same(word, name)).map(|(_, count)| count)
}

/// The counts that `typed` asks for, rising. A range doubles, and adds its end and the boundaries
/// that lie within it.
pub(crate) fn parse(typed: &str, boundaries: Boundaries) -> Result<Vec<usize>, String> {
    let count = |text: &str| match parse_count(text).map(usize::try_from) {
        Ok(Ok(count @ 1..=MOST_THREADS)) => Ok(count),
        Ok(_) => Err(format!("`{}` is out of range; use 1 to {MOST_THREADS} threads", text.trim())),
        Err(_) if let Some(count) = named(text, boundaries) => Ok(count),
        Err(_) => Err(format!("`{typed}` is not a thread count; write 4, 1,2,8, 1..96 or 1..cpus")),
    };
    let mut counts = BTreeSet::new();
    for part in lists::items(typed)? {
        let (from, to) = lists::ends(part).unwrap_or((part, part));
        let (first, last) = (count(from)?, count(to)?);
        // `4..cpus` must still work on a machine with two.
        if first > last && named(to, boundaries).or(named(from, boundaries)).is_none() {
            return Err(format!("the range `{part}` runs backwards; write {last}..{first}"));
        }
        let doubled = successors(Some(first), |count| Some(count * 2)).take_while(|&n| n < last);
        let marks = [boundaries.socket, boundaries.sibling, Some(boundaries.cpus), Some(last)];
        counts.extend(marks.into_iter().flatten().filter(|mark| (first..=last).contains(mark)));
        counts.extend(doubled.chain([first]));
    }
    Ok(counts.into_iter().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    const SERVER: Boundaries = Boundaries { socket: Some(24), sibling: Some(48), cpus: 96 };

    #[test]
    fn a_range_doubles_and_stops_at_each_boundary() {
        assert_eq!(parse("1..CPUs", SERVER).unwrap(), [1, 2, 4, 8, 16, 24, 32, 48, 64, 96]);
        assert_eq!(parse("40..200", SERVER).unwrap(), [40, 48, 80, 96, 160, 200]);
        assert_eq!(parse("8, 2,8,1k", SERVER).unwrap(), [2, 8, 1000]);
        assert_eq!(parse("128..cpus", SERVER).unwrap(), [128]);
        assert_eq!(parse("1,Socket,cores,cpus", SERVER).unwrap(), [1, 24, 48, 96]);
        let small = Boundaries { socket: None, sibling: None, cpus: 2 };
        assert_eq!(parse("1,socket,cores,cpus", small).unwrap(), [1, 2]);
    }

    #[test]
    fn nonsense_is_refused() {
        for typed in
            ["0", "0..4", "8..2", "", "1,,2", "1..", "-1", "1-4", "1.5", "1M", "1..2..3", "1,024"]
        {
            assert!(parse(typed, SERVER).is_err(), "{typed}");
        }
    }
}
