//! Writes a results folder: one run at a time, and never over earlier results.
//!
//! A run holds a lock on the records file, which the system releases however the process ends.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use lockbench_harness::record::{Folder, PACKED_RECORDS_FILE, RECORDS_FILE, RUN_FILE, Record, Run};
use lockbench_reports::{Output, PAGE_FILE};
use lockbench_subjects::definition::HISTORY_FILE;
use tempfile::TempDir;

use crate::console::Failure;

const RESULTS_ROOT: &str = "lockbench-results";
const HISTORIES: &str = "histories";
/// Starts the name of whatever a killed run may leave behind, for the next one to remove.
const SCRATCH: &str = ".lockbench-scratch-";
/// A power cut can lose the trials that ended within this time of the last flush.
const FLUSH_INTERVAL: Duration = Duration::from_secs(5);
/// How long a run that was just killed gets to let go of its lock.
const LOCK_PATIENCE: Duration = Duration::from_millis(500);

pub(crate) struct Store {
    folder: PathBuf,
    records: File,
    flushed: Instant,
    /// The description in the folder.
    run: Run,
    /// The records in the file.
    trials: usize,
}

/// Whether `folder` has a records file, plain or packed.
pub(crate) fn holds_records(folder: &Path) -> bool {
    [RECORDS_FILE, PACKED_RECORDS_FILE].iter().any(|file| folder.join(file).exists())
}

/// Refuses a `folder` that holds results.
pub(crate) fn check_free(folder: &Path) -> Result<(), Failure> {
    let mut ours = [RECORDS_FILE, PACKED_RECORDS_FILE, RUN_FILE, PAGE_FILE].into_iter();
    ours.find(|file| folder.join(file).exists()).map_or(Ok(()), |file| Err(taken(folder, file)))
}

fn taken(folder: &Path, file: &str) -> Failure {
    let remedy = if holds_records(folder) {
        "choose another --out, or add --resume to finish its run"
    } else {
        "it has no records to resume, so choose another --out"
    };
    Failure::at(folder.display(), format_args!("it already holds {file}; {remedy}"))
}

impl Store {
    /// Claims a `folder` that holds no results, and describes the run in it.
    pub(crate) fn create(folder: PathBuf, run: &Run) -> Result<Self, Failure> {
        fs::create_dir_all(&folder).map_err(|error| unwritable(&folder, &error))?;
        check_free(&folder)?;
        // Of two runs that get this far at once, only one creates the file.
        let records = File::options().append(true).create_new(true).open(folder.join(RECORDS_FILE));
        let records = records.map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => taken(&folder, RECORDS_FILE),
            _ => unwritable(&folder, &error),
        })?;
        // Where locks do not work, `reopen` refuses, so the file is ours all the same.
        if let Err(TryLockError::WouldBlock) = lock(&records) {
            return Err(busy(&folder));
        }
        let mut store = Self::new(folder, records);
        store.describe(run.clone()).map(|()| store)
    }

    fn new(folder: PathBuf, records: File) -> Self {
        Self { folder, records, flushed: Instant::now(), run: Run::default(), trials: 0 }
    }

    /// Claims a `folder` that holds a records file, and changes nothing in it yet.
    pub(crate) fn reopen(folder: PathBuf) -> Result<Self, Failure> {
        Output::Report.check(&folder.join(PAGE_FILE)).map_err(Failure::input)?;
        let path = Folder::records_path(&folder);
        let records = File::options().append(true).open(&path);
        let records = records.map_err(|error| unwritable(&folder, &error))?;
        match lock(&records) {
            // The run that held it has put another file in its place.
            Ok(()) if records.metadata().is_ok_and(|it| it.nlink() == 0) => Err(busy(&folder)),
            Ok(()) if Folder::records_path(&folder) != path => Err(busy(&folder)),
            Ok(()) => Ok(Self::new(folder, records)),
            Err(TryLockError::WouldBlock) => Err(busy(&folder)),
            Err(TryLockError::Error(error)) => Err(Failure::at(
                folder.display(),
                format_args!("cannot lock it: {error}; move it to a file system that has flock"),
            )),
        }
    }

    /// Readies a reopened folder for more records of `run`.
    pub(crate) fn mend(&mut self, run: &Run) -> Result<(), Failure> {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(SCRATCH) {
                // What cannot be removed only takes up space.
                fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_file(entry.path())).ok();
            }
        }
        let lines = Folder::whole_lines(&self.folder).map_err(Failure::input)?;
        self.trials = lines.lines().count();
        self.keep_only(lines.as_bytes()).map_err(|error| unwritable(&self.folder, &error))?;
        self.describe(run.clone())
    }

    /// Leaves a plain records file of just these `lines`, whatever was torn, zeroed, packed or saved
    /// in another encoding.
    fn keep_only(&mut self, lines: &[u8]) -> io::Result<()> {
        let path = Folder::records_path(&self.folder);
        let was_packed = path.ends_with(PACKED_RECORDS_FILE);
        // Cutting off a tail needs no room on the disk.
        if !was_packed && fs::read(&path)?.starts_with(lines) {
            return self.records.set_len(lines.len() as u64);
        }
        self.records = self.replace(RECORDS_FILE, lines)?;
        if was_packed {
            // The new name must be on the disk before the only other copy goes.
            File::open(&self.folder)?.sync_all()?;
            fs::remove_file(path)?;
        }
        Ok(())
    }

    /// Marks the run as complete, with however many trials it came to. Until then a report calls it
    /// incomplete.
    pub(crate) fn finish(&mut self) -> Result<(), Failure> {
        self.flush()?;
        self.run.campaign.planned_trials = Some(self.trials);
        self.run.campaign.finished = true;
        self.save_description().map_err(|error| halted(&self.folder, &error))
    }

    fn describe(&mut self, run: Run) -> Result<(), Failure> {
        self.run = run;
        self.run.campaign.folder = self.folder.to_string_lossy().into_owned();
        self.save_description().map_err(|error| unwritable(&self.folder, &error))
    }

    fn save_description(&self) -> io::Result<()> {
        let text = serde_json::to_string_pretty(&self.run).expect("a run has only text keys");
        self.replace(RUN_FILE, (text + "\n").as_bytes()).map(drop)
    }

    /// Puts a whole file in place in one step. It is locked before anyone can see it.
    fn replace(&self, name: &str, bytes: &[u8]) -> io::Result<File> {
        let draft = self.folder.join(format!("{SCRATCH}{name}"));
        let mut file = File::options().append(true).create(true).open(&draft)?;
        file.try_lock().ok();
        file.set_len(0)?;
        file.write_all(bytes)?;
        file.sync_data()?;
        fs::rename(draft, self.folder.join(name)).map(|()| file)
    }

    /// Appends a line in one write, so that a kill tears at most the last.
    pub(crate) fn append(&mut self, record: &Record) -> Result<(), Failure> {
        let line = serde_json::to_string(record).expect("a record has only text keys") + "\n";
        let whole = self.records.metadata().map_err(|error| halted(&self.folder, &error))?.len();
        self.records.write_all(line.as_bytes()).map_err(|error| {
            // If this fails too, readers skip the part that was written.
            self.records.set_len(whole).ok();
            halted(&self.folder, &error)
        })?;
        self.trials += 1;
        if self.flushed.elapsed() < FLUSH_INTERVAL { Ok(()) } else { self.flush() }
    }

    /// Waits for the disk. A network file system may only now say that it is full.
    pub(crate) fn flush(&mut self) -> Result<(), Failure> {
        self.flushed = Instant::now();
        self.records.sync_data().map_err(|error| halted(&self.folder, &error))
    }
}

fn lock(file: &File) -> Result<(), TryLockError> {
    let began = Instant::now();
    loop {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) if began.elapsed() < LOCK_PATIENCE => {
                thread::sleep(LOCK_PATIENCE / 20);
            }
            outcome => return outcome,
        }
    }
}

/// An empty folder for one trial, on the disk that holds the results.
pub(crate) fn scratch(folder: &Path) -> Result<TempDir, Failure> {
    let scratch = tempfile::Builder::new().prefix(SCRATCH).tempdir_in(folder);
    scratch.map_err(|error| halted(folder, &error))
}

/// Moves the history that a trial left in `scratch`, if any, into the results, and notes where.
pub(crate) fn keep_history(
    folder: &Path,
    scratch: &Path,
    record: &mut Record,
) -> Result<(), Failure> {
    let saved = scratch.join(HISTORY_FILE);
    if !saved.exists() {
        return Ok(());
    }
    // The replay command tells apart trials that differ only in a parameter.
    let origin = format!("{:?} {:?} {}", record.experiment, record.sweep, record.replay);
    let Record { subject, variant, threads, .. } = &record;
    let id = crc32fast::hash(origin.as_bytes());
    // A `.tx` file is named by its path.
    let subject = file_name_of(
        Path::new(subject).file_stem().and_then(|stem| stem.to_str()).unwrap_or(subject),
    );
    let name = format!("{HISTORIES}/{subject}-{variant}-{threads}-{id:08x}.txt");
    fs::create_dir_all(folder.join(HISTORIES))
        .and_then(|()| fs::rename(saved, folder.join(&name)))
        .map_err(|error| halted(folder, &error))?;
    record.history = Some(name);
    Ok(())
}

/// The start of `label`, with nothing that a file system or a shell would mind.
fn file_name_of(label: &str) -> String {
    const LONGEST: usize = 40;
    label.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '-' }).take(LONGEST).collect()
}

/// Makes a folder under `lockbench-results/` that did not exist, named by the time in UTC.
pub(crate) fn new_folder(label: &str) -> Result<PathBuf, Failure> {
    let root = Path::new(RESULTS_ROOT);
    fs::create_dir_all(root).map_err(|error| unwritable(root, &error))?;
    let label = file_name_of(label);
    let name = format!("{}-{label}", jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S"));
    let mut folder = root.join(&name);
    for attempt in 2.. {
        match fs::create_dir(&folder) {
            Ok(()) => break,
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                folder = root.join(format!("{name}-{attempt}"));
            }
            Err(error) => return Err(unwritable(root, &error)),
        }
    }
    Ok(folder)
}

fn unwritable(folder: &Path, error: &io::Error) -> Failure {
    let problem = format!("cannot write there: {error}; choose another folder with --out");
    Failure::at(folder.display(), problem)
}

fn busy(folder: &Path) -> Failure {
    let problem = "another run is writing there; wait for it to end, or choose another --out";
    Failure::at(folder.display(), problem)
}

/// A write that failed in the middle of a campaign.
fn halted(folder: &Path, error: &io::Error) -> Failure {
    let remedy = how_to_resume(folder);
    let problem = format_args!("cannot write there: {error}; make room, and {remedy}");
    Failure::at(folder.display(), problem)
}

pub(crate) fn how_to_resume(folder: &Path) -> String {
    let folder = crate::text::shell_word(&folder.to_string_lossy());
    format!("repeat the command with --resume --out {folder} to run only what is missing")
}
