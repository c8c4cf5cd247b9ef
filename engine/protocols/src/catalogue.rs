//! The list of the built-in protocols.

use lockbench_core::protocol::{About, OpenContext, Opened, ProtocolFactory};
use lockbench_kernels::Platform;

use crate::{deterministic, locking, multiversion, none, optimistic, planned};

/// [`ProtocolFactory::open`] for one platform.
pub type Opener = fn(&OpenContext<'_>) -> Opened;

macro_rules! catalogue {
    ($($factory:ty,)*) => {
        /// Every built-in protocol, in the order that they are listed and run.
        pub const ALL: &[About] = &[$(<$factory>::ABOUT),*];

        /// The code of each, in the same order. A call compiles them all in the caller's crate.
        pub const fn openers<P: Platform>() -> [Opener; ALL.len()] {
            [$(<$factory>::open::<P>),*]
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
