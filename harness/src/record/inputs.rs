//! Tells whether two trials of one subject read the same files.
//!
//! A record names a `.tx` file by its path and an event by its name, and either may have been
//! edited between two trials. So it also holds what each of them was.

use std::collections::BTreeMap;
use std::path::Path;

use super::Record;

/// The key of a `.tx` file's digest in [`Record::inputs`].
pub const TRANSACTIONS: &str = "transactions";
/// Stands for the digest that a record of the first release lacks.
const UNRECORDED: &str = "unrecorded";

/// The inputs of one trial, or of several that agree.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inputs<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Inputs<'a> {
    /// A file of unrecorded content agrees with no file of known content.
    pub fn of(record: &'a Record) -> Self {
        let mut inputs: BTreeMap<_, _> = record.inputs.iter().map(|(k, v)| (&**k, &**v)).collect();
        if Path::new(&record.subject).extension().is_some_and(|it| it.eq_ignore_ascii_case("tx")) {
            inputs.entry(TRANSACTIONS).or_insert(UNRECORDED);
        }
        Self(inputs)
    }

    /// The digest or the encoding of the input `name`.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.0.get(name).copied()
    }

    /// Whether the trial read a file and did not note its content.
    pub fn is_unrecorded(&self) -> bool {
        self.get(TRANSACTIONS) == Some(UNRECORDED)
    }

    /// The names of the inputs that both have, with different contents. An event that only one
    /// side counted is no conflict, since it shares no median.
    pub fn conflicts(&self, other: &Inputs<'_>) -> impl Iterator<Item = &'a str> {
        let differs = |name, own| other.get(name).is_some_and(|theirs| theirs != own);
        self.0.iter().filter(move |(name, own)| differs(name, **own)).map(|(name, _)| *name)
    }

    /// Adds the inputs of another trial that has no conflict with these.
    pub fn join(&mut self, other: Self) {
        self.0.extend(other.0);
    }
}

/// The name of the user's profile that a simulated machine was read from. The `id` of such a machine
/// is that name and a digest of its constants.
pub fn profile_name(id: &str) -> Option<&str> {
    let (name, digest) = id.rsplit_once('-')?;
    (digest.len() == 8 && digest.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(name)
}
