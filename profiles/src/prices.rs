//! The two files of `lockbench count`: the cases that it counts, and the prices that it fits.
//!
//! Prices add up. Each table of a file of prices is named by a [`Selector`], and a point pays the sum
//! of the tables that select it:
//!
//! ```toml
//! ["protocol=silo"]
//! read = { entry = 31.5, access = 12 }
//!
//! ["workload=ycsb theta!=0"]
//! draw = { item = 28 }
//! ```

use std::fmt;
use std::path::Path;

use lockbench_input::{names, text, units};

use crate::document::{Document, Node};
use crate::{Place, ProfileError, normalized, normalized_value};

const LIMIT_MIB: u64 = 1;
const MOST_INSTRUCTIONS: f64 = 1e9;

/// Conditions on a point, all of which must hold. Each is `NAME`, `NAME=VALUE` or `NAME!=VALUE`, and
/// fails for a point that has nothing of that name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Selector(Vec<Condition>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Condition {
    name: String,
    /// The value, and whether the point must have it or must not.
    value: Option<(String, bool)>,
}

impl Selector {
    /// Reads conditions with spaces between them.
    pub fn new(text: &str) -> Self {
        let condition = |word: &str| match word.split_once('=') {
            Some((name, value)) => Condition {
                name: normalized(name.trim_end_matches('!')),
                value: Some((normalized_value(value), !name.ends_with('!'))),
            },
            None => Condition { name: normalized(word), value: None },
        };
        Self(text.split_whitespace().map(condition).collect())
    }

    /// Whether it selects the point whose names have these values.
    pub fn selects(&self, value_of: impl Fn(&str) -> Option<String>) -> bool {
        self.0.iter().all(|Condition { name, value }| {
            value_of(name).is_some_and(|own| {
                value.as_ref().is_none_or(|(value, equal)| (own == *value) == *equal)
            })
        })
    }

    /// Whether one of its conditions is that something has this value.
    pub fn asks_for(&self, value: &str) -> bool {
        self.0.iter().any(|it| matches!(&it.value, Some((own, true)) if own == value))
    }

    /// Whether the two differ at most in the value that their last condition asks for.
    pub fn is_sibling_of(&self, other: &Self) -> bool {
        let asks = |it: &Condition| matches!(it.value, Some((_, true)));
        self.0.split_last().zip(other.0.split_last()).is_some_and(|(own, other)| {
            own.1 == other.1 && own.0.name == other.0.name && asks(own.0) && asks(other.0)
        })
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |Condition { name, value }: &Condition| match value {
            Some((value, equal)) => format!("{name}{}={value}", if *equal { "" } else { "!" }),
            None => name.clone(),
        };
        f.write_str(&Vec::from_iter(self.0.iter().map(word)).join(" "))
    }
}

/// The name and text of a file.
pub struct Source(Document);

impl Source {
    /// Text that is part of the program.
    pub fn embedded(name: &str, text: &str) -> Result<Self, ProfileError> {
        Document::embedded(name.to_owned(), text.as_bytes()).map(Self)
    }

    /// A user's file, of at most 1 MiB.
    pub fn read(path: &Path) -> Result<Self, ProfileError> {
        Ok(Self(Document::new(path.display().to_string(), text::read_typed(path, LIMIT_MIB)?)))
    }

    /// Reads it as prices, whose keys are the `sections` and `works` of these names.
    pub fn prices<S: Copy, W: Copy>(
        &self,
        sections: &[(&'static str, S)],
        works: &[(&'static str, W)],
    ) -> Result<Vec<PriceTable<(S, W)>>, ProfileError> {
        fn named<T: Copy>(node: Node<'_>, all: &[(&'static str, T)]) -> Result<T, ProfileError> {
            let found = names::find("key", node.key, all, |&&(name, _)| name);
            found.map(|&(_, value)| value).map_err(|unknown| node.place().error(unknown))
        }
        let table = |table: Node<'_>| {
            let mut prices = Vec::new();
            for section in table.entries()? {
                for work in section.entries()? {
                    let place = (named(section, sections)?, named(work, works)?);
                    prices.push((place, work.parsed(instructions)?));
                }
            }
            Ok(PriceTable { selector: Selector::new(table.key), prices })
        };
        self.0.parse(|file| file.entries()?.into_iter().map(table).collect())
    }

    /// Reads it as cases.
    pub fn cases(&self) -> Result<Cases, ProfileError> {
        self.0.parse(|file| {
            let file = file.table(&["switches", "transactions", "fitted", "held-out"])?;
            let switches = |list: Node<'_>| {
                list.items()?.into_iter().map(|it| Ok(Selector::new(&it.text()?))).collect()
            };
            let mut cases = Vec::new();
            for (key, held_out) in [("fitted", false), ("held-out", true)] {
                for subject in file.optional(key, Node::entries)?.unwrap_or_default() {
                    for item in subject.items()? {
                        let (subject, settings) = (subject.key.to_owned(), item.text()?);
                        cases.push(Case { subject, settings, held_out, place: item.place() });
                    }
                }
            }
            Ok(Cases {
                switches: file.optional("switches", switches)?.unwrap_or_default(),
                transactions: file.optional("transactions", |it| Ok((it.text()?, it.place())))?,
                cases,
            })
        })
    }
}

fn instructions(typed: &str) -> Result<f64, String> {
    let number =
        units::parse_number(typed).ok().filter(|it| (0.0..=MOST_INSTRUCTIONS).contains(it));
    number.ok_or(format!("`{typed}` will not do; give a number from 0 to {MOST_INSTRUCTIONS}"))
}

/// The prices that the points of one selector pay.
#[derive(Clone, Debug, PartialEq)]
pub struct PriceTable<K> {
    /// Who pays.
    pub selector: Selector,
    /// Instructions for each piece of work.
    pub prices: Vec<(K, f64)>,
}

/// What to count.
#[derive(Clone, Debug, Default)]
pub struct Cases {
    /// Settings that change the code that runs, and so get prices of their own.
    pub switches: Vec<Selector>,
    /// The text of the `.tx` file that stands for all such files.
    pub transactions: Option<(String, Place)>,
    /// The fitted ones first.
    pub cases: Vec<Case>,
}

/// A subject at some settings, to be counted under each of its variants.
#[derive(Clone, Debug)]
pub struct Case {
    /// The subject's name, as typed.
    pub subject: String,
    /// `NAME=VALUE`, with spaces between them.
    pub settings: String,
    /// Whether it only tests the prices, which are not fitted to it.
    pub held_out: bool,
    /// Where it is written.
    pub place: Place,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_needs_all_its_conditions() {
        let selects = |text| {
            Selector::new(text).selects(|name| match name {
                "workload" => Some("ycsb-scan".to_owned()),
                "theta" => Some("0.9".to_owned()),
                _ => None,
            })
        };
        assert!(["workload", "Workload=YCSB_scan theta!=0", "theta=0.9"].into_iter().all(selects));
        let others = ["kernel", "workload theta=0", "theta!=0.9", "index!=tree"];
        assert!(!others.into_iter().any(selects));
    }

    #[test]
    fn errors_in_prices_name_the_line_and_the_remedy() {
        let read = |line| {
            let source = Source::embedded("p", &format!("\u{FEFF}['protocol=a']\r\n{line}\r\n"));
            source?.prices(&[("read", 1)], &[("entry", 2)])
        };
        assert_eq!(read("READ = { Entry = 2.5 }").unwrap()[0].prices, [((1, 2), 2.5)]);
        for (line, expected) in [
            ("red = { entry = 1 }", "p:2: unknown key `red`; did you mean `read`?"),
            ("read = { entry = -1 }", "p:2: `entry`: `-1` will not do; give a number from 0"),
            ("read = 1", "p:2: `read`: expected a table"),
        ] {
            let error = read(line).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
