//! A catalogue of one small subject, whose variants misbehave, and a way to run commands on it.

use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use lockbench::catalogue::{About, Built, Definition, Entry, Kind, Needs, Setup, Variant};
use lockbench::{Console, Exit};
use lockbench_harness::record::{Folder, Record};
use lockbench_harness::{Findings, Meter, Subject, Totals};
use lockbench_input::params::{Param, ParamError};
use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Nanos, Parker};
use serde_json::Value;
use tempfile::TempDir;

const BYTES: Param<u64> = Param::count("bytes", "1k", 1..=u64::MAX, "Memory to claim");
const HOT: Param<u64> = Param::count("hot", "1", 0..=1 << 20, "How many of the bytes are hot");
const SETUP: Param<Duration> =
    Param::duration("set-up", "0", Duration::ZERO..=Duration::from_secs(1), "Time to build");

struct Toy;

impl Definition for Toy {
    fn about(&self) -> About {
        let faulty = ["wrong", "idle", "hangs", "stalls", "panics", "crashes", "unbuildable"];
        let mut variants =
            vec![Variant::new("plain", "Works"), Variant::new("fancy", "Too").aliases(&["new"])];
        variants.extend(faulty.map(|name| Variant::new(name, "Misbehaves").on_request()));
        About {
            name: "toy",
            kind: Kind::Kernel,
            summary: "Does next to nothing",
            operation: "One nap",
            params: vec![BYTES.spec(), HOT.spec(), SETUP.spec()],
            verifiable: false,
            variants,
        }
    }

    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        if setup.params.get(HOT) > setup.params.get(BYTES) {
            return Err(HOT.invalid("it exceeds `bytes`; lower it"));
        }
        Ok(Needs::memory(setup.params.get(BYTES)).max_threads(2000))
    }

    fn build<P: Platform>(&self, setup: &Setup<'_>) -> Built<P> {
        assert_eq!(setup.scratch.read_dir()?.count(), 0);
        std::fs::write(setup.scratch.join("log"), "")?;
        std::thread::sleep(setup.params.get(SETUP));
        match setup.variant {
            "unbuildable" => Err("no log device".into()),
            "stalls" => loop {
                std::thread::park();
            },
            variant => Ok(Box::new(Running(variant))),
        }
    }
}

struct Running(&'static str);

impl<P: Platform> Subject<P> for Running {
    fn client(&self, meter: &mut Meter<'_, P>) {
        assert_ne!(self.0, "panics", "seeded bug");
        if self.0 == "crashes" {
            std::process::abort();
        }
        meter.drive(|op| {
            P::sleep(Nanos::from_micros(200));
            op.set_type(0);
            op.complete((self.0 != "idle").into());
        });
        if self.0 == "hangs" {
            P::Parker::default().park();
        }
    }

    fn waits(&self) -> String {
        "client 0 waits for key 7".to_owned()
    }

    fn finish(&self, _: &Totals) -> Findings {
        Findings::new(if self.0 == "wrong" { Err("an update was lost".to_owned()) } else { Ok(()) })
    }
}

/// How a command ended.
pub(crate) struct Ran {
    pub(crate) exit: Exit,
    pub(crate) out: String,
    pub(crate) err: String,
    root: Rc<TempDir>,
}

/// Runs a command. `@` in it stands for a new folder, which holds `files`.
pub(crate) fn lockbench_with(files: &[(&str, &[u8])], command: &str) -> Ran {
    let root = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(root.path().join(name), bytes).unwrap());
    execute(Rc::new(root), command)
}

fn execute(root: Rc<TempDir>, command: &str) -> Ran {
    let words =
        command.split_whitespace().map(|word| word.replace('@', root.path().to_str().unwrap()));
    let (mut out, mut err) = (Vec::new(), Vec::new());
    let args = ["lockbench".to_owned()].into_iter().chain(words);
    let exit =
        crate::command::main(&[Entry::new(Toy)], args, &mut Console::new(&mut out, &mut err));
    let [out, err] = [out, err].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { exit, out, err, root }
}

pub(crate) fn lockbench(command: &str) -> Ran {
    lockbench_with(&[], command)
}

impl Ran {
    /// Runs another command in the same folder.
    pub(crate) fn then(&self, command: &str) -> Self {
        execute(Rc::clone(&self.root), command)
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    /// What `--out @/out` received.
    pub(crate) fn folder(&self) -> Folder {
        Folder::read(&self.path("out")).unwrap_or_else(|error| panic!("{error}\n{}", self.err))
    }

    pub(crate) fn records(&self) -> Vec<Record> {
        self.folder().records
    }

    pub(crate) fn json(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Asserts that the input was refused with these words.
    pub(crate) fn assert_says(&self, words: &str) {
        assert!(self.exit == Exit::BadInput && self.err.contains(words), "`{words}`: {}", self.err);
    }

    /// Asserts that the input was refused with these words, before anything was written.
    pub(crate) fn assert_refused(&self, words: &str) {
        self.assert_says(words);
        assert!(self.out.is_empty() && !self.path("out").exists());
    }
}
