//! Findings in words: who wins where, where each curve peaks, and what limits it.

pub(crate) mod alerts;
mod designs;
mod group;
mod ranking;
mod sentences;
mod tables;

pub(crate) use group::comparison_groups;
pub(crate) use ranking::bottleneck;
pub(crate) use tables::tables;
