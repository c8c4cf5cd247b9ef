//! What a history can be held to: an isolation level, and promises that go beyond one.

use std::fmt;
use std::str::FromStr;

use lockbench_input::names::{self, UnknownName};
use serde::ser::SerializeStruct;

use crate::Level;

const OWN_COMMITS: &str = "own-commits";
pub(crate) const REAL_TIME: &str = "real-time";
const SNAPSHOT_READS: &str = "snapshot-reads";
pub(crate) const DURABILITY: &str = "durability";

/// An isolation level, and whatever else a store promises.
///
/// ```
/// use lockbench_checker::{Guarantees, Level};
///
/// let promised = Guarantees::new(Level::Serializable).own_commits().real_time().durability();
/// assert_eq!(promised.to_string(), "strict-serializable with durability");
/// assert_eq!(promised.options(), "--level strict-serializable --durability");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Guarantees {
    pub(crate) level: Level,
    pub(crate) own_commits: bool,
    pub(crate) real_time: bool,
    /// Only ever set at [`Level::ReadCommitted`].
    pub(crate) snapshot_reads: bool,
    pub(crate) durability: bool,
}

/// The combinations that can be named as if they were levels.
const NAMED: [(&str, Guarantees); 2] = [
    ("strict-serializable", Guarantees::new(Level::Serializable).own_commits().real_time()),
    (SNAPSHOT_READS, Guarantees::new(Level::ReadCommitted).snapshot_reads()),
];

impl Guarantees {
    /// The guarantees of `level` alone, with nothing added.
    pub const fn new(level: Level) -> Self {
        Self {
            level,
            own_commits: false,
            real_time: false,
            snapshot_reads: false,
            durability: false,
        }
    }

    /// Adds that no transaction reads a version older than one that its client committed earlier.
    /// A client's transactions may still be serialized in any order.
    #[must_use]
    pub const fn own_commits(self) -> Self {
        Self { own_commits: true, ..self }
    }

    /// Trusts the clocks: a transaction whose commit clock is strictly below another's begin clock
    /// commits before that one begins.
    #[must_use]
    pub const fn real_time(self) -> Self {
        Self { real_time: true, ..self }
    }

    /// Makes [`Level::ReadCommitted`] into InnoDB's repeatable read. A transaction's plain reads and
    /// scans come from one snapshot, and a write after a
    /// [locking read](crate::recorded::ClientLog::read_for_update) replaces the version that was
    /// read. The stronger levels promise both already, so this leaves them as they are.
    #[must_use]
    pub const fn snapshot_reads(self) -> Self {
        Self { snapshot_reads: matches!(self.level, Level::ReadCommitted), ..self }
    }

    /// Adds that no transaction is acknowledged before it is
    /// [durable](crate::recorded::ClientLog::durable), or before the commits that it read or
    /// overwrote are, and that no writer is durable before those commits.
    #[must_use]
    pub const fn durability(self) -> Self {
        Self { durability: true, ..self }
    }

    /// The isolation level that the rest is added to.
    pub const fn level(self) -> Level {
        self.level
    }

    /// The options that make `lockbench check` judge exactly this.
    pub fn options(self) -> String {
        let (name, rest) = self.spelling();
        rest.iter().fold(format!("--level {name}"), |options, flag| options + " --" + flag)
    }

    /// The names of all that was added to the level.
    fn additions(self) -> Vec<&'static str> {
        let all = [
            (self.snapshot_reads, SNAPSHOT_READS),
            (self.own_commits, OWN_COMMITS),
            (self.real_time, REAL_TIME),
            (self.durability, DURABILITY),
        ];
        all.into_iter().filter_map(|(added, name)| added.then_some(name)).collect()
    }

    /// The name of the level that implies the most of these guarantees, and the additions that it
    /// does not imply.
    fn spelling(self) -> (&'static str, Vec<&'static str>) {
        let mut rest = self.additions();
        for (name, named) in NAMED {
            let implied = named.additions();
            if named.level == self.level && implied.iter().all(|one| rest.contains(one)) {
                rest.retain(|one| !implied.contains(one));
                return (name, rest);
            }
        }
        (self.level.name(), rest)
    }
}

impl fmt::Display for Guarantees {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, rest) = self.spelling();
        match &rest[..] {
            [] => out.pad(name),
            [only] => out.pad(&format!("{name} with {only}")),
            [most @ .., last] => out.pad(&format!("{name} with {} and {last}", most.join(", "))),
        }
    }
}

impl FromStr for Guarantees {
    type Err = UnknownName;

    /// Takes the name of a [`Level`], `strict-serializable` or `snapshot-reads`.
    fn from_str(typed: &str) -> Result<Self, UnknownName> {
        typed.parse().map(Self::new).or_else(|_| {
            let levels = Level::ALL.map(|level| (level.name(), Self::new(level)));
            let known = levels.into_iter().chain(NAMED);
            names::find("isolation level", typed, known, |entry| entry.0).map(|entry| entry.1)
        })
    }
}

/// `level` is the name that `--level` takes, and `guarantees` lists every addition, those that the
/// name implies included.
impl serde::Serialize for Guarantees {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Guarantees", 2)?;
        fields.serialize_field("level", self.spelling().0)?;
        fields.serialize_field("guarantees", &self.additions())?;
        fields.end()
    }
}
