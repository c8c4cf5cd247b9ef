//! Two-phase locking: a transaction locks each row before it uses it.
//!
//! Most of these protocols are the [`frame`] with another configuration of the lock kernels.
//! `bamboo` has lock queues of its own, which keep uncommitted images in an `arena`.

pub(crate) mod arena;
pub mod bamboo;
pub mod detect;
pub mod frame;
pub mod group;
pub mod no_wait;
pub mod queue;
pub mod wait_die;
pub mod wound_wait;
