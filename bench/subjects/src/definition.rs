//! What a subject tells the command: its description, its rules and its constructor.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lockbench_harness::Subject;
use lockbench_harness::sim::Simulated;
use lockbench_input::in_force::InForce;
use lockbench_input::names::{self, UnknownName};
use lockbench_input::params::{ParamError, Params, Spec};
use lockbench_kernels::platform::Native;

use crate::usage::Usage;

/// A subject that is ready to run, or why it could not be set up.
pub type Built<P> = Result<Box<dyn Subject<P>>, Box<dyn Error + Send + Sync>>;

/// The file in a trial's scratch folder that is kept with the results, if the subject writes it.
pub const HISTORY_FILE: &str = "history.txt";

/// A kernel or a workload, with all its variants.
pub trait Definition: Send + Sync + 'static {
    /// Its name, variants and parameters.
    fn about(&self) -> About;

    /// Checks the rules that span parameters, and says what a trial would need. This runs for every
    /// point before any work starts, so it must be quick. The scratch folder does not exist yet.
    fn validate(&self, setup: &Setup<'_>) -> Result<Needs, ParamError>;

    /// Says which parameters the variant does not read at this point, and which it runs at another
    /// value than the given one. This comes before [`validate`](Self::validate), which then sees the
    /// values in force. The variant may be one that another crate has added.
    fn in_force(&self, _setup: &Setup<'_>, _values: &mut InForce) {}

    /// Sets up one trial of a point that passed [`validate`](Self::validate).
    ///
    /// The bound is the deprecated trait, so that released implementations still match. Write yours
    /// with [`lockbench_kernels::Platform`], which that trait implies.
    #[expect(deprecated)]
    fn build<P: lockbench_kernels::platform::Platform>(&self, setup: &Setup<'_>) -> Built<P>;
}

/// Whether a subject is one structure or runs on the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One concurrent structure. It completes operations.
    Kernel,
    /// Transactions on the engine. Its variants are the protocols, and it completes commits.
    Workload,
}

impl Kind {
    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        match self {
            Self::Kernel => "kernel",
            Self::Workload => "workload",
        }
    }
}

/// The description of a subject.
#[derive(Clone, Debug)]
pub struct About {
    /// The name that `run` takes.
    pub name: &'static str,
    /// Kernel or workload.
    pub kind: Kind,
    /// One line on what it is.
    pub summary: &'static str,
    /// One line on what `completed` counts, and on what a latency sample covers if that differs.
    pub operation: &'static str,
    /// Its variants, baseline first.
    pub variants: Vec<Variant>,
    /// Its parameters. A workload adds the engine's and the protocols'.
    pub params: Vec<Spec>,
    /// Whether it can record its history for `--verify`.
    pub verifiable: bool,
}

impl About {
    /// The variant that `typed` names, by its name or an alias.
    pub fn variant(&self, typed: &str) -> Result<&Variant, UnknownName> {
        let aliased = |variant: &&Variant| variant.aliases.iter().any(|a| names::same(a, typed));
        let kind = if self.kind == Kind::Workload { "protocol" } else { "variant" };
        names::find(kind, typed, &self.variants, |variant| variant.name)
            .or_else(|unknown| self.variants.iter().find(aliased).ok_or(unknown))
    }
}

/// One design of a kernel, or one protocol.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Variant {
    /// The name that `--variant` takes.
    pub name: &'static str,
    /// One line on the design.
    pub description: &'static str,
    /// Whether it runs when no variant is named.
    pub by_default: bool,
    /// Why it cannot be simulated, if it cannot.
    pub unsimulated: Option<&'static str>,
    /// Other names that `--variant` takes.
    pub aliases: &'static [&'static str],
    /// A protocol's guarantee: `serializable`, `snapshot`, `read-committed` or `none`.
    pub isolation: Option<&'static str>,
    /// Whether it skips the real work, to show the least that any variant could cost.
    pub floor: bool,
}

impl Variant {
    /// A variant that runs by default and can be simulated.
    pub const fn new(name: &'static str, description: &'static str) -> Self {
        Self {
            name,
            description,
            by_default: true,
            unsimulated: None,
            aliases: &[],
            isolation: None,
            floor: false,
        }
    }

    /// It skips the real work, so it is drawn but never ranked.
    pub const fn floor(self) -> Self {
        Self { floor: true, ..self }
    }

    /// It runs only when named.
    pub const fn on_request(self) -> Self {
        Self { by_default: false, ..self }
    }

    /// It cannot be simulated, for this reason.
    pub const fn native_only(self, reason: &'static str) -> Self {
        Self { unsimulated: Some(reason), ..self }
    }

    /// It also answers to these names.
    pub const fn aliases(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// It is a protocol with this guarantee.
    pub const fn isolation(self, level: &'static str) -> Self {
        Self { isolation: Some(level), ..self }
    }
}

/// One trial, as its subject sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setup<'a> {
    /// The variant's own name, never an alias.
    pub variant: &'static str,
    /// A value for each of [`About::params`].
    pub params: &'a Params,
    /// Clients, at least 1.
    pub threads: usize,
    /// The CPUs that the clients can use. With more clients than this, spinning is wasted.
    pub cpus: usize,
    /// The sockets of the real or simulated machine. Every client's socket is below this.
    pub sockets: usize,
    /// The seed for whatever is not a client's own.
    pub seed: u64,
    /// Warm-up plus window, for a subject whose memory grows as it runs.
    pub length: Duration,
    /// If given, a simulated trial ends sooner, after about this many steps.
    pub effort: Option<u64>,
    /// An empty folder on the disk that holds the results. It is removed after the trial.
    pub scratch: &'a Path,
    /// Whether to record the history, and judge it as part of the check.
    pub verify: bool,
    /// Whether to save even a valid history. One that is saved goes to [`HISTORY_FILE`].
    pub keep_history: bool,
    /// Set if address space is short: tables reserve only this many times their likely growth.
    #[doc(hidden)]
    pub headroom: Option<u64>,
}

impl<'a> Setup<'a> {
    /// A trial on one thread that takes no time, and records nothing.
    #[doc(hidden)]
    pub fn new(variant: &'static str, params: &'a Params) -> Self {
        Self {
            variant,
            params,
            threads: 1,
            cpus: 1,
            sockets: 1,
            seed: 0,
            length: Duration::ZERO,
            effort: None,
            scratch: Path::new(""),
            verify: false,
            keep_history: false,
            headroom: None,
        }
    }
}

/// What a trial would take. The planner refuses one that does not fit.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Needs {
    /// The subject's peak memory. The harness adds its own.
    pub memory_bytes: u64,
    /// The most clients that it can serve.
    pub max_threads: usize,
    #[doc(hidden)]
    pub usage: Usage,
}

impl Needs {
    /// About this much memory, for any number of clients. Use saturating arithmetic to get it.
    pub const fn memory(bytes: u64) -> Self {
        Self { memory_bytes: bytes, max_threads: usize::MAX, usage: Usage::PLAIN }
    }

    /// It serves at most this many clients.
    pub const fn max_threads(self, max_threads: usize) -> Self {
        Self { max_threads, ..self }
    }

    #[doc(hidden)]
    pub const fn using(self, usage: Usage) -> Self {
        Self { usage, ..self }
    }
}

/// A [`Definition`] without its type: one constructor for each platform.
pub trait Constructors: Send + Sync {
    /// See [`Definition::validate`].
    fn needs(&self, setup: &Setup<'_>) -> Result<Needs, ParamError>;

    /// See [`Definition::in_force`].
    fn resolve(&self, _setup: &Setup<'_>, _values: &mut InForce) {}

    /// Builds the subject for real threads.
    fn native(&self, setup: &Setup<'_>) -> Built<Native>;

    /// Builds the subject for virtual threads.
    fn simulated(&self, setup: &Setup<'_>) -> Built<Simulated>;

    /// The digest of the file that defines the subject, if one does.
    #[doc(hidden)]
    fn digest(&self) -> Option<&str> {
        None
    }
}

impl<D: Definition> Constructors for D {
    fn needs(&self, setup: &Setup<'_>) -> Result<Needs, ParamError> {
        self.validate(setup)
    }

    fn resolve(&self, setup: &Setup<'_>, values: &mut InForce) {
        self.in_force(setup, values);
    }

    fn native(&self, setup: &Setup<'_>) -> Built<Native> {
        self.build(setup)
    }

    fn simulated(&self, setup: &Setup<'_>) -> Built<Simulated> {
        self.build(setup)
    }
}

/// A subject in the catalogue.
#[derive(Clone)]
pub struct Entry {
    /// Its description.
    pub about: About,
    /// Its rules and constructors.
    pub constructors: Arc<dyn Constructors>,
}

impl Entry {
    /// Enrols a subject on every platform.
    pub fn new(definition: impl Definition) -> Self {
        Self { about: definition.about(), constructors: Arc::new(definition) }
    }

    /// What the variant of `setup` makes of its parameters.
    #[doc(hidden)]
    pub fn resolve(&self, setup: &Setup<'_>) -> InForce {
        let mut values = InForce::default();
        self.constructors.resolve(setup, &mut values);
        values
    }
}
