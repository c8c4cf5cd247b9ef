//! The items of `lockbench_kernels`.

mod hot_row;
mod latch;
mod lock_table;
mod platform;
mod purge_queue;
mod range_registry;
mod trx_table;
mod visibility;
