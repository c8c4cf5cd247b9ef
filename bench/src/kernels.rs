//! Adding a variant to a built-in kernel.
//!
//! Implement the kernel's trait for your structure, and hand the structure to that kernel's function
//! here from a [`KernelVariant`]. The built-in variants run in the same trials, so yours meets the
//! same load and the same checks. `hot-row` has no such function: write a protocol, and run it on the
//! `hotspot` workload.

#[doc(inline)]
pub use lockbench_subjects::{
    Detector, KernelVariant, LockClient, LockManager, latch, lock_hash, purge_queue,
    range_registry, trx_table, visibility,
};
