//! Counts the instructions of each section of a run, with valgrind's callgrind.
//!
//! One process under valgrind makes many runs. It calls [`counting_edge`] at both ends of each one's
//! window, and callgrind then writes out and clears the client thread's counts. So every second file
//! covers exactly one window. A section's count is that of the calls to its functions, less the
//! sections inside it.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::ops::{Index, IndexMut};
use std::process::{Child, Command, Stdio};
use std::{env, fs, hint};

use lockbench_harness::Edge;
use lockbench_kernels::platform::Section;
use tempfile::TempDir;

use crate::console::Failure;

/// For each section of the engine: a part of the path of its functions, and their names.
const FUNCTIONS: [(Section, &str, &[&str]); 6] = [
    (Section::Draw, "procedure::Program", &["draw", "draw_ahead"]),
    (Section::Procedure, WORKER, &["attempt"]),
    (Section::Read, WORKER, &["read", "read_for_update"]),
    (Section::Write, WORKER, &["update", "write", "insert", "delete"]),
    (Section::Scan, WORKER, &["scan"]),
    (Section::Commit, WORKER, &["conclude"]),
];
const WORKER: &str = "lockbench_core::protocol::manager::Worker<";

/// The instructions, or the mispredicted branches, of each section.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Counts([u64; Section::ALL.len()]);

impl Index<Section> for Counts {
    type Output = u64;

    fn index(&self, section: Section) -> &u64 {
        &self.0[section as usize]
    }
}

impl IndexMut<Section> for Counts {
    fn index_mut(&mut self, section: Section) -> &mut u64 {
        &mut self.0[section as usize]
    }
}

impl Counts {
    pub(super) fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Reads the counts of `event` from one of callgrind's files, whose names must not be compressed.
    fn parse(dump: &str, event: &str) -> Option<Self> {
        let events = dump.lines().find_map(|line| line.strip_prefix("events:"))?;
        let column = events.split_whitespace().position(|name| name == event)?;
        // Each line starts with a position or a key, and leaves out the zeros at its end.
        let count = |line: &str| {
            line.split_whitespace().nth(1 + column).map_or(Some(0), |it| it.parse::<u64>().ok())
        };
        let (mut counts, mut total) = (Self::default(), None);
        let (mut caller, mut callee, mut lines) = (None, None, dump.lines());
        while let Some(line) = lines.next() {
            if let Some(name) = line.strip_prefix("fn=") {
                caller = section_of(name);
            } else if let Some(name) = line.strip_prefix("cfn=") {
                callee = section_of(name);
            } else if line.starts_with("calls=") {
                // The next line has the counts of the calls, with all that they call.
                let cost = count(lines.next()?)?;
                if let Some(section) = callee.filter(|_| callee != caller) {
                    counts[section] += cost;
                }
            } else if line.starts_with("totals:") {
                total = count(line);
            }
        }
        let inner = [Section::Read, Section::Write, Section::Scan, Section::Commit];
        let inner = inner.iter().map(|&section| counts[section]).sum();
        counts[Section::Procedure] = counts[Section::Procedure].checked_sub(inner)?;
        counts[Section::Operation] = total?.checked_sub(counts.total())?;
        Some(counts)
    }
}

/// What was counted in one window.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Window {
    pub(super) instructions: Counts,
    /// The conditional branches that valgrind's simple predictor got wrong.
    pub(super) mispredictions: Counts,
}

fn section_of(function: &str) -> Option<Section> {
    let (path, name) = function.rsplit_once("::")?;
    // A closure's path goes on past the type, and a protocol may have a method of the same name.
    let is_it = |(_, part, names): &&(_, &str, &[&str])| {
        path.ends_with('>') && path.contains(part) && names.contains(&name)
    };
    FUNCTIONS.iter().find(is_it).map(|&(section, ..)| section)
}

/// Callgrind knows this function by its name.
#[inline(never)]
pub(super) fn counting_edge(edge: Edge) {
    hint::black_box((edge, "counting"));
}

/// This program, running under callgrind. It is killed if it is dropped.
pub(super) struct Callgrind {
    child: Child,
    folder: TempDir,
}

impl Callgrind {
    pub(super) fn start(args: &[OsString]) -> Result<Self, Failure> {
        let temporary = |error| Failure::at("TMPDIR", error);
        let folder = tempfile::tempdir().map_err(temporary)?;
        let log = fs::File::create(folder.path().join("log")).map_err(temporary)?;
        let program = env::current_exe().map_err(|error| Failure::at("this program", error))?;
        // Valgrind expands a `%` in the name of a file.
        let out = folder.path().join("out").to_string_lossy().replace('%', "%%");
        let child = Command::new("valgrind")
            .args(["-q", "--tool=callgrind", "--separate-threads=yes", "--fair-sched=yes"])
            .args(["--compress-strings=no", "--dump-line=no", "--branch-sim=yes"])
            .arg(format!("--dump-before={}::counting_edge", module_path!()))
            .arg(format!("--callgrind-out-file={out}"))
            .arg(program)
            .args(args)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log)
            .spawn();
        let child = child.map_err(|error| match error.kind() {
            ErrorKind::NotFound => Failure::input("counting needs valgrind; install it"),
            _ => Failure::at("cannot start valgrind", error),
        })?;
        Ok(Self { child, folder })
    }

    /// Waits for it to end, and returns the counts of its first `windows`.
    pub(super) fn finish(mut self, windows: usize) -> Result<Vec<Window>, Failure> {
        let status = self.child.wait().map_err(|error| Failure::at("valgrind", error))?;
        let read = |name: &str| fs::read(self.folder.path().join(name)).unwrap_or_default();
        if !status.success() {
            let log = String::from_utf8_lossy(&read("log")).trim_end().to_owned();
            return Err(Failure::verdict(format_args!("valgrind ended with {status}:\n{log}")));
        }
        let window = |number| {
            let dump = read(&format!("out.{}-01", 2 * number));
            let counts = |event| Counts::parse(&String::from_utf8_lossy(&dump), event);
            Some(Window { instructions: counts("Ir")?, mispredictions: counts("Bcm")? })
        };
        (1..=windows).map(window).collect::<Option<_>>().ok_or_else(|| {
            Failure::input(
                "valgrind's counts are incomplete; check that TMPDIR has room, and that the \
                 program was not stripped of its symbols",
            )
        })
    }
}

impl Drop for Callgrind {
    fn drop(&mut self) {
        _ = (self.child.kill(), self.child.wait());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_is_in_exactly_one_section() {
        let worker = |name| format!("statements::<impl Transaction for {WORKER}P,C>>::{name}");
        let program = |name| format!("<Ycsb as lockbench_core::procedure::Program>::{name}");
        let calls = [
            ("client".to_owned(), program("draw"), 100),
            (program("draw"), program("draw_ahead"), 60),
            ("client".to_owned(), program("draw_ahead"), 7),
            ("client".to_owned(), worker("attempt"), 900),
            (program("run"), worker("read"), 200),
            (worker("read"), "<Silo as TxnManager>::read".to_owned(), 150),
            (program("run"), worker("update"), 300),
            (worker("update"), worker("update::{{closure}}"), 9),
            (worker("attempt"), worker("conclude"), 250),
        ];
        let call = |(from, to, cost): &(_, _, _)| {
            format!("fn={from}\n0 5\ncfn={to}\ncalls=3 0\n0 {cost}\n")
        };
        let dump = format!("events: Ir Bc\n{}", String::from_iter(calls.iter().map(call)));
        let counts = |event| Counts::parse(&format!("{dump}totals: 1100 4\n"), event);
        assert_eq!(counts("Ir"), Some(Counts([93, 107, 150, 200, 300, 0, 250, 0])));
        assert_eq!(counts("Bc"), Some(Counts([4, 0, 0, 0, 0, 0, 0, 0])));
        assert_eq!(Counts::parse(&dump, "Ir"), None, "the file was cut short");
    }
}
