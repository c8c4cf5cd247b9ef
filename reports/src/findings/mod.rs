//! Findings in words: who wins where, where each curve peaks, and what limits it.

pub(crate) mod alerts;
mod choices;
mod group;
mod sentences;
mod tables;
mod verdict;

pub(crate) use group::contests;
pub(crate) use tables::tables;
pub(crate) use verdict::limit;
