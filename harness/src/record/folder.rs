//! Reads a results folder.

use std::path::{Path, PathBuf};

use lockbench_input::text::{self, ReadError};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{FORMAT, Record, Run, lines, migration};

/// The file in a results folder that holds a record a line.
pub const RECORDS_FILE: &str = "results.jsonl";
/// The same, compressed with gzip. It is read if the other is missing.
pub const PACKED_RECORDS_FILE: &str = "results.jsonl.gz";
/// The file in a results folder that describes the run.
pub const RUN_FILE: &str = "run.json";

const RUN_LIMIT_MIB: u64 = 16;

/// Why a results folder cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FolderError {
    /// A file is missing, too large or not text.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// A file holds something else than it should.
    #[error("{}:{line}: {problem}", path.display())]
    Malformed {
        /// The file.
        path: PathBuf,
        /// The line, from 1.
        line: usize,
        /// What is wrong, and the remedy.
        problem: String,
    },
}

/// The contents of a results folder.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Folder {
    /// The description of the run. It is empty, with a warning, if the folder has none.
    pub run: Run,
    /// The trials, in the order that they finished.
    pub records: Vec<Record>,
    /// What was skipped or missing, for the user.
    pub warnings: Vec<String>,
}

impl Folder {
    /// Reads the folder at `path`, which may also name the records file itself.
    ///
    /// A record of an earlier release gets the parameters that it lacks, at the values that were
    /// built in then, and is flagged as [starved](super::Flag::Starved) by the same rule as a new
    /// one.
    pub fn read(path: &Path) -> Result<Self, FolderError> {
        let records_path = Self::records_path(path);
        let mut records = Vec::new();
        let warnings = each_record(&records_path, |record, _| records.push(record))?;
        let mut folder = Self { records, warnings, run: Run::default() };
        let run_path = records_path.with_file_name(RUN_FILE);
        if run_path.exists() {
            folder.run = parse(&text::read(&run_path, RUN_LIMIT_MIB)?).map_err(|error| {
                let problem = error.explain("a run's description", "restore or remove the file");
                FolderError::Malformed { path: run_path, line: error.line(), problem }
            })?;
        } else {
            folder.warnings.push(format!(
                "{} is missing, so the machine and build are unknown; copy it with the records",
                run_path.display()
            ));
        }
        migration::migrate(&mut folder.run, &mut folder.records);
        Ok(folder)
    }

    /// The file that [`Self::read`] takes the records of `path` from.
    pub fn records_path(path: &Path) -> PathBuf {
        let choices = [path.to_owned(), path.join(RECORDS_FILE), path.join(PACKED_RECORDS_FILE)];
        choices.into_iter().find(|file| file.is_file()).unwrap_or_else(|| path.join(RECORDS_FILE))
    }

    /// The lines of `path` that [`Self::read`] takes records from, as UTF-8 and without what it
    /// skips. They are copied as they are, so the fields of a later version survive.
    #[doc(hidden)]
    pub fn whole_lines(path: &Path) -> Result<String, FolderError> {
        let mut text = String::new();
        each_record(&Self::records_path(path), |_, line| text.extend([line, "\n"]))?;
        Ok(text)
    }

    /// If there is evidence that the run lacks trials, a clause on how many it has.
    #[doc(hidden)]
    pub fn shortfall(&self) -> Option<String> {
        let (held, campaign) = (self.records.len(), &self.run.campaign);
        let planned = campaign.planned_trials?;
        if held < planned {
            Some(format!("it holds {held} of {planned} trials"))
        } else {
            let clause =
                format!("it holds {held} trials, for {planned} planned, but has not ended");
            (!campaign.finished).then_some(clause)
        }
    }
}

/// Hands each record of the file at `path` to `keep`, with its text. Returns a warning for each kind
/// of damage that it skipped.
fn each_record(
    path: &Path,
    mut keep: impl FnMut(Record, &str),
) -> Result<Vec<String>, FolderError> {
    let malformed = |line, problem| FolderError::Malformed { path: path.to_owned(), line, problem };
    let text = if lines::is_packed(path) {
        let bytes = lines::unpack(path).map_err(|error| {
            let remedy = "copy it again, or give the plain records";
            malformed(1, format!("cannot unpack it ({error}); {remedy}"))
        })?;
        lines::decode(path, bytes)?
    } else {
        lines::read(path)?
    };
    let (mut zeroed, mut torn) = (Vec::new(), None);
    let last = text.trim_end_matches(|c: char| c == '\0' || c.is_whitespace()).lines().count();
    for (line, whole) in (1..).zip(text.lines()) {
        let has_zeros = whole.contains('\0');
        zeroed.extend(has_zeros.then_some(line));
        // A whole record can stand on either side of the zeros.
        for json in whole.split('\0').filter(|json| !json.trim().is_empty()) {
            match parse::<Record>(json) {
                Ok(record) => keep(record, json),
                Err(ParseError::Json(_)) if has_zeros => {}
                Err(ParseError::Json(error)) if line == last && cut_short(&error, json) => {
                    torn = Some(line);
                }
                Err(error) => {
                    let problem = error.explain("a record", "repair or remove the line");
                    return Err(malformed(line, problem));
                }
            }
        }
    }
    let path = path.display();
    let zeroed = zeroed.split_first().map(|(line, later)| {
        let others = match later.len() {
            0 => String::new(),
            count => format!(" here and on {count} more of its lines"),
        };
        format!(
            "{path}:{line}: skipped NUL bytes{others}, as a power cut leaves; repeat the run's \
             command with --resume to take the lost trials again"
        )
    });
    let torn = torn.map(|line| {
        format!("{path}:{line}: skipped a last line that was cut short; run that trial again")
    });
    Ok(zeroed.into_iter().chain(torn).collect())
}

/// Whether `error` means that the line was truncated. serde_json reports a line that ends inside a
/// number as a bad number at its last column, not as an early end.
fn cut_short(error: &serde_json::Error, json: &str) -> bool {
    let in_a_number = json.starts_with('{') && json.ends_with(['-', '+', '.', 'e', 'E']);
    error.is_eof() || (error.is_syntax() && error.column() == json.len() && in_a_number)
}

enum ParseError {
    Newer(u64),
    Json(serde_json::Error),
}

impl ParseError {
    fn line(&self) -> usize {
        match self {
            Self::Newer(_) => 1,
            Self::Json(error) => error.line().max(1),
        }
    }

    fn explain(&self, wanted: &str, remedy: &str) -> String {
        match self {
            Self::Newer(format) => format!(
                "this is format {format}, and this lockbench reads up to {FORMAT}; upgrade lockbench"
            ),
            Self::Json(error) => {
                let message = error.to_string();
                let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
                format!("not {wanted} ({cause}, at column {}); {remedy}", error.column())
            }
        }
    }
}

/// The format is read first, since a newer one may not fit our types at all.
fn parse<T: DeserializeOwned>(json: &str) -> Result<T, ParseError> {
    #[derive(Deserialize)]
    #[serde(expecting = "a JSON object")]
    struct Versioned {
        format: u64,
    }
    match serde_json::from_str(json).map_err(ParseError::Json)? {
        Versioned { format } if format > FORMAT.into() => Err(ParseError::Newer(format)),
        _ => serde_json::from_str(json).map_err(ParseError::Json),
    }
}
