//! Protocols that lock all of a transaction's rows before it runs, in an order that cannot
//! deadlock. The `frame` finds those rows.

pub mod calvin;
pub(crate) mod frame;
pub mod sorted;
