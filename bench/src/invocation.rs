//! What a command knows of the program that it runs in.

use std::env;
use std::ffi::OsString;
use std::path::Path;

use lockbench_engine::protocols::Compiled;
use lockbench_harness::host::ForkPolicy;

use crate::catalogue::Catalogue;
use crate::console::Failure;
use crate::definition::Entry;
use crate::text::shell_word;

pub(crate) struct Invocation {
    pub(crate) entries: Vec<Entry>,
    pub(crate) protocols: Vec<Compiled>,
    /// What replay commands start with. Only a program that adds nothing calls itself `lockbench`.
    pub(crate) program: String,
    pub(crate) forks: ForkPolicy,
}

impl Invocation {
    /// Fails if what was added to the catalogue does not fit in.
    pub(crate) fn new(catalogue: &Catalogue, program: Option<&OsString>) -> Result<Self, Failure> {
        let mut invocation = Self::unchecked(catalogue);
        if catalogue.is_extended() {
            catalogue.validate().map_err(|fault| Failure::at("the program's catalogue", fault))?;
            if let Some(name) = program.and_then(|path| Path::new(path).file_name()) {
                invocation.program = shell_word(&name.to_string_lossy());
            }
        }
        Ok(invocation)
    }

    pub(crate) fn unchecked(catalogue: &Catalogue) -> Self {
        Self {
            entries: catalogue.entries(),
            protocols: catalogue.protocols().to_vec(),
            program: "lockbench".to_owned(),
            forks: ForkPolicy::only_thread(),
        }
    }

    /// The command as it was typed, without the path of the binary.
    pub(crate) fn command(&self) -> String {
        let args = env::args_os().skip(1).map(|arg| shell_word(&arg.to_string_lossy()));
        let (marks, args): (Vec<_>, Vec<_>) = args.partition(|arg| arg == "--bench");
        match (marks.is_empty(), args.join(" ")) {
            (true, args) => format!("{} {args}", self.program),
            (false, args) if args.is_empty() => "cargo bench".to_owned(),
            (false, args) => format!("cargo bench --bench suite -- {args}"),
        }
    }
}
