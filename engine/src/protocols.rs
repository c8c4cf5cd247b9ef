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

#[doc(inline)]
pub use lockbench_core::protocol::*;
use lockbench_harness::sim::Simulated;
use lockbench_input::params::Spec;
use lockbench_kernels::Platform;
use lockbench_kernels::platform::Native;
use lockbench_protocols::{deterministic, locking, multiversion, none, optimistic, planned};

macro_rules! catalogue {
    ($($factory:ty,)*) => {
        /// Every built-in protocol, in the order that they are listed and run.
        pub const ALL: &[About] = &[$(<$factory>::ABOUT),*];

        /// The same, with their code. As a static it is compiled here, and not in each crate that
        /// uses it.
        #[doc(hidden)]
        pub static COMPILED: &[Compiled] = &[$(Compiled::of::<$factory>()),*];

        /// Compiles every protocol for `P` in the caller's crate, which takes a while.
        pub(crate) fn opener<P: Platform>(protocol: &About) -> Opener {
            let place = ALL.iter().position(|known| known.name == protocol.name);
            [$(<$factory>::open::<P>),*][place.expect("a protocol of `protocols::ALL`")]
        }
    };
}

catalogue! {
    locking::no_wait::Factory,
    locking::wait_die::Factory,
    locking::wound_wait::Factory,
    locking::detect::Factory,
    locking::queue::Factory,
    locking::group::Factory,
    deterministic::sorted::Factory,
    locking::bamboo::Factory,
    planned::ic3::Factory,
    optimistic::timestamp::Factory,
    optimistic::occ::Factory,
    optimistic::bocc::Factory,
    optimistic::focc::Factory,
    optimistic::maat::Factory,
    optimistic::silo::Factory,
    optimistic::gwv::Factory,
    optimistic::rocc::Factory,
    optimistic::tictoc::Factory,
    optimistic::sundial::Factory,
    deterministic::calvin::Factory,
    planned::brook::Factory,
    multiversion::mvcc::Factory,
    multiversion::mvrcc::Factory,
    multiversion::ssi::Factory,
    multiversion::wsi::Factory,
    multiversion::si::Factory,
    multiversion::innodb::Factory,
    none::Factory,
}

/// [`ProtocolFactory::open`] for one platform.
#[doc(hidden)]
pub type Opener = fn(&OpenContext<'_>) -> Opened;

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
