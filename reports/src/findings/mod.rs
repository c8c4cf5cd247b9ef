//! Findings in words: which variant wins where, where each curve peaks, and what its bottleneck is.
//!
//! [`group`] picks the series that may be compared, and [`ranking`] holds the rules that compare
//! them. [`sentences`] and [`designs`] turn the outcome into a few sentences, and
//! [`tables`](mod@tables) lists it in full. [`alerts`] gives the failures and warnings that come
//! before any of that, and [`repeats`] those on retakes and precision. [`line`](mod@line) is the
//! shortest form, for a terminal.

pub(crate) mod alerts;
mod designs;
pub(crate) mod engagement;
mod group;
mod line;
mod ranking;
pub(crate) mod repeats;
mod sentences;
mod tables;

pub(crate) use group::comparison_groups;
pub(crate) use ranking::bottleneck;
pub(crate) use tables::tables;
