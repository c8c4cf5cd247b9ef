//! Adds a protocol, a workload and a latch to lockbench, through its public interface alone.

#![forbid(unsafe_code)]

mod backoff_latch;
mod counters;
mod eager;

use lockbench::Catalogue;

/// All that lockbench has, and this crate's additions.
pub fn catalogue() -> Catalogue {
    Catalogue::built_in()
        .with_protocol::<eager::Factory>()
        .with_workload(counters::ABOUT)
        .with_variant::<backoff_latch::Backoff>()
        .with_prices(include_str!("prices.toml"))
}
