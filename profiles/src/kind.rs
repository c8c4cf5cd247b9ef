//! Tells the kinds of file apart, so that one given in the wrong place can be sent to the right one.

use std::path::Path;

use lockbench_input::{names, text};
use toml::de::DeTable;

/// What a file describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// Sweeps.
    Experiment,
    /// Published results.
    Claims,
    /// A server to simulate.
    Machine,
    /// A group of events.
    Counters,
    /// Transactions in the `.tx` language.
    Transactions,
}

/// The keys at the top of a TOML file that only one kind has.
const MARKS: [(&str, FileKind); 5] = [
    ("sweep", FileKind::Experiment),
    ("claim", FileKind::Claims),
    ("event", FileKind::Counters),
    ("base", FileKind::Machine),
    ("sockets", FileKind::Machine),
];

impl FileKind {
    /// If the file at `path` is plainly of another kind than this, says what takes it.
    pub fn redirection(self, path: &Path) -> Option<String> {
        // A pipe cannot be read twice.
        let text = path.is_file().then(|| text::read_typed(path, 1).ok())??;
        self.redirection_of(path, &text)
    }

    /// The same, for a file whose `text` has been read.
    pub(crate) fn redirection_of(self, path: &Path, text: &str) -> Option<String> {
        let found: Vec<_> = match DeTable::parse(text) {
            Ok(table) => {
                let has = |mark| table.get_ref().keys().any(|key| names::same(key.get_ref(), mark));
                MARKS.iter().filter(|(mark, _)| has(mark)).map(|&(_, kind)| kind).collect()
            }
            Err(_) => {
                let is_tx = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("tx"));
                Vec::from_iter(is_tx.then_some(Self::Transactions))
            }
        };
        let kind = *found.first().filter(|_| !found.contains(&self))?;
        let path = path.display();
        let usage = match kind {
            Self::Experiment => format!("`run {path}`"),
            Self::Claims => format!("`run reproduce:{path}` or `report DIR --claims {path}`"),
            Self::Machine => format!("`run SUBJECT --simulate {path}`"),
            Self::Counters => format!("`run SUBJECT --counters {path}`"),
            Self::Transactions => format!("`run {path}` or `plan {path}`"),
        };
        Some(format!("this is {}, not {}; use {usage}", kind.noun(), self.noun()))
    }

    fn noun(self) -> &'static str {
        match self {
            Self::Experiment => "an experiment",
            Self::Claims => "a file of claims",
            Self::Machine => "a machine profile",
            Self::Counters => "a counter group",
            Self::Transactions => "a file of transactions",
        }
    }
}
