//! Where commands write, and how they end.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, LineWriter, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;

use serde::Serialize;

/// Standard output for results, and standard error for progress and warnings.
///
/// A failed write is no reason to lose a run, so the command goes on. Nothing more is written to
/// standard output, and the command ends as bad input does. A reader that goes away, as `head` does,
/// is no failure.
pub struct Console<'a> {
    out: Box<dyn Write + 'a>,
    err: Box<dyn Write + 'a>,
    /// Why standard output stopped taking lines.
    lost: Option<io::Error>,
    /// Whether results are JSON Lines.
    pub(crate) json: bool,
    /// Whether a progress bar can be drawn.
    pub(crate) terminal: bool,
}

impl<'a> Console<'a> {
    /// The process's own streams.
    pub fn standard() -> Self {
        // `Stdout` reports success for a descriptor that is not open for writing. A `File` does not.
        let console = match io::stdout().as_fd().try_clone_to_owned() {
            Ok(out) => Self::new(LineWriter::new(File::from(out)), io::stderr()),
            Err(_) => Self::new(io::stdout(), io::stderr()),
        };
        Self { terminal: io::stderr().is_terminal(), ..console }
    }

    /// Other streams, as in a test.
    pub fn new(out: impl Write + 'a, err: impl Write + 'a) -> Self {
        Self { out: Box::new(out), err: Box::new(err), lost: None, json: false, terminal: false }
    }

    /// A line of results for people. Under `--json` it goes to standard error.
    pub(crate) fn say(&mut self, line: impl Display) {
        if self.json { self.note(line) } else { self.put(printable(line)) }
    }

    /// A line of results for scripts. It is written only under `--json`.
    pub(crate) fn emit(&mut self, value: &impl Serialize) {
        if self.json {
            self.put(serde_json::to_string(value).expect("our output has only text keys"));
        }
    }

    fn put(&mut self, line: String) {
        if self.is_heard() {
            self.lost = self.out.write_all((line + "\n").as_bytes()).err();
        }
    }

    /// Whether standard output still takes lines. A command that only prints can stop once it does not.
    pub(crate) fn is_heard(&self) -> bool {
        self.lost.is_none()
    }

    /// A line of progress.
    pub(crate) fn note(&mut self, line: impl Display) {
        writeln!(self.err, "{}", printable(line)).ok();
    }

    /// A warning, which should name its remedy.
    pub(crate) fn warn(&mut self, line: impl Display) {
        self.note(format_args!("warning: {line}"));
    }

    /// Reports bad input.
    #[doc(hidden)]
    pub fn refuse(&mut self, message: impl Display) -> Exit {
        self.conclude(Err(Failure::input(message)))
    }

    /// Reports how a command ended.
    pub(crate) fn conclude(&mut self, outcome: Result<(), Failure>) -> Exit {
        let lost = self.lost.take().or_else(|| self.out.flush().err());
        let lost = lost.filter(|error| error.kind() != ErrorKind::BrokenPipe).map(|error| {
            Failure::input(format_args!(
                "cannot write to standard output: {error}; what it holds is incomplete, so make room \
                 or send it elsewhere"
            ))
        });
        let mut ending = Exit::Fine;
        for Failure { exit, message } in outcome.err().into_iter().chain(lost) {
            self.note(format_args!("error: {message}"));
            ending = exit;
        }
        ending
    }
}

/// Text from a user's file must not be able to steer the terminal.
fn printable(line: impl Display) -> String {
    line.to_string().replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{FFFD}")
}

/// The exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// All is well.
    Fine = 0,
    /// A check failed, a trial hung or a regression was found.
    Failed = 1,
    /// The input was refused, or the output could not be written.
    BadInput = 2,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// Why a command did not end well.
#[derive(Debug)]
pub(crate) struct Failure {
    exit: Exit,
    message: String,
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl Failure {
    /// Bad input. The message names the cause, the place and the remedy.
    pub(crate) fn input(message: impl Display) -> Self {
        Self { exit: Exit::BadInput, message: message.to_string() }
    }

    /// Bad input at `place`: an option, or a file and line.
    pub(crate) fn at(place: impl Display, problem: impl Display) -> Self {
        Self::input(format_args!("{place}: {problem}"))
    }

    /// A verdict against what was run or judged.
    pub(crate) fn verdict(message: impl Display) -> Self {
        Self { exit: Exit::Failed, message: message.to_string() }
    }
}
