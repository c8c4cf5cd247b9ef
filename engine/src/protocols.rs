//! The built-in protocols, and the interface for writing another.
//!
//! A protocol is three types:
//!
//! | Trait | There is one | It holds |
//! |---|---|---|
//! | [`ProtocolFactory`] | for the protocol | its description, and the function that opens it |
//! | [`Protocol`] | for each trial | what all clients share, such as a lock table |
//! | [`TxnManager`] | for each client | the state of the transaction in hand |
//!
//! It sees only reads and writes of whole [rows](Row). Indexes, inserts and deletes, phantom
//! protection, the log's format, the recorded history and retries belong to the engine.

use std::sync::LazyLock;

#[doc(inline)]
pub use lockbench_core::assemble;
#[doc(inline)]
pub use lockbench_core::protocol::*;
use lockbench_harness::sim::Simulated;
use lockbench_input::params::Spec;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Native;
#[doc(hidden)]
pub use lockbench_protocols::Opener;
use lockbench_protocols::openers;

/// Every built-in protocol, in the order that they are listed and run.
pub const ALL: &[About] = lockbench_protocols::ALL;

/// The same, with their code. It is compiled once, and not in each crate that uses it.
#[doc(hidden)]
pub static COMPILED: LazyLock<Vec<Compiled>> = LazyLock::new(|| {
    let code = openers::<Native>().into_iter().zip(lockbench_simulated::OPENERS);
    let compiled = |(&about, (native, simulated))| Compiled { about, native, simulated };
    ALL.iter().zip(code).map(compiled).collect()
});

/// Compiles every protocol for `P` in the caller's crate, which takes a while.
pub(crate) fn opener<P: Platform>(protocol: &About) -> Opener {
    let place = ALL.iter().position(|known| known.name == protocol.name);
    openers::<P>()[place.expect("a protocol of `protocols::ALL`")]
}

/// A protocol, compiled for the two platforms that the command runs it on.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Compiled {
    pub about: About,
    pub native: Opener,
    pub simulated: Opener,
}

impl Compiled {
    pub const fn of<F: ProtocolFactory>() -> Self {
        Self { about: F::ABOUT, native: F::open::<Native>, simulated: F::open::<Simulated> }
    }
}

/// The parameters of the engine and of these protocols, each once.
#[doc(hidden)]
pub fn params_of<'a>(protocols: impl IntoIterator<Item = &'a About>) -> Vec<Spec> {
    let mut specs = lockbench_core::params();
    for &spec in protocols.into_iter().flat_map(|protocol| protocol.params) {
        if specs.iter().all(|known| known.name != spec.name) {
            specs.push(spec);
        }
    }
    specs
}
