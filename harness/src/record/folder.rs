//! Reads a results folder.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use lockbench_input::text::{self, ReadError};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{FORMAT, Record, Run, migration};

/// The file in a results folder that holds a record a line.
pub const RECORDS_FILE: &str = "results.jsonl";
/// The same, compressed with gzip. It is read if the other is missing.
pub const PACKED_RECORDS_FILE: &str = "results.jsonl.gz";
/// The file in a results folder that describes the run.
pub const RUN_FILE: &str = "run.json";

const RECORDS_LIMIT_MIB: u64 = 1024;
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
        let mut folder = Self::default();
        folder.read_records(&records_path)?;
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

    fn read_records(&mut self, path: &Path) -> Result<(), FolderError> {
        let text = match text::read(path, RECORDS_LIMIT_MIB) {
            _ if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("gz")) => {
                decompress(path)?
            }
            Ok(text) => text,
            Err(error) => torn_inside_a_character(path).ok_or(error)?,
        };
        let last = text.trim_end().lines().count();
        for (line, json) in (1..).zip(text.lines()).filter(|(_, json)| !json.trim().is_empty()) {
            match parse::<Record>(json) {
                Ok(record) => self.records.push(record),
                Err(ParseError::Json(error)) if line == last && cut_short(&error, json) => {
                    self.warnings.push(format!(
                        "{}:{line}: skipped a last line that was cut short; run that trial again",
                        path.display()
                    ));
                }
                Err(error) => {
                    let problem = error.explain("a record", "repair or remove the line");
                    return Err(FolderError::Malformed { path: path.to_owned(), line, problem });
                }
            }
        }
        Ok(())
    }
}

/// The text of a gzip file.
fn decompress(path: &Path) -> Result<String, FolderError> {
    let attempt = || -> Result<_, Box<dyn std::error::Error>> {
        let (limit, mut bytes) = (RECORDS_LIMIT_MIB << 20, Vec::new());
        let mut decoder = flate2::read::MultiGzDecoder::new(File::open(path)?).take(limit + 1);
        if decoder.read_to_end(&mut bytes)? as u64 > limit {
            return Err(format!("it holds over {RECORDS_LIMIT_MIB} MiB").into());
        }
        Ok(text::decode(bytes)?)
    };
    attempt().map_err(|error| FolderError::Malformed {
        path: path.to_owned(),
        line: 1,
        problem: format!("cannot unpack it ({error}); copy it again, or give the plain records"),
    })
}

/// Whether `error` means that the line was truncated. serde_json reports a line that ends inside a
/// number as a bad number at its last column, not as an early end.
fn cut_short(error: &serde_json::Error, json: &str) -> bool {
    let in_a_number = json.starts_with('{') && json.ends_with(['-', '+', '.', 'e', 'E']);
    error.is_eof() || (error.is_syntax() && error.column() == json.len() && in_a_number)
}

/// The text of a file whose only fault is that it ends in the middle of a character.
fn torn_inside_a_character(path: &Path) -> Option<String> {
    let mut file = File::open(path).ok()?;
    let length = file.seek(SeekFrom::End(0)).ok().filter(|&n| n <= RECORDS_LIMIT_MIB << 20)?;
    file.rewind().ok()?;
    let mut bytes = Vec::new();
    file.take(length).read_to_end(&mut bytes).ok()?;
    let torn = std::str::from_utf8(&bytes).err().filter(|error| error.error_len().is_none())?;
    bytes.truncate(torn.valid_up_to());
    text::decode(bytes).ok()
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
