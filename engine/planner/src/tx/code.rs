//! A compiled transaction: its statements, and what each key and condition follows from.

use std::collections::BTreeSet;

use lockbench_core::TableId;
use lockbench_core::procedure::{Arm, Use};

/// Combines two hashes. It is fixed here so that a seed gives the same keys on every machine.
#[inline]
pub fn mix(a: u64, b: u64) -> u64 {
    let mixed = (a.rotate_left(23) ^ b).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

/// An expression, reduced to what it depends on. Equal values are the same number at run time.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Value {
    /// A hash of the expression's text.
    pub salt: u64,
    /// Whether it depends on the transaction's inputs.
    pub inputs: bool,
    /// The depths of the loops whose iterations it depends on.
    pub iterations: BTreeSet<usize>,
    /// The indexes of the statements whose results it depends on.
    pub results: BTreeSet<usize>,
    /// The depths of the loops in whose earlier iterations it may have been read.
    pub carried: BTreeSet<usize>,
}

impl Value {
    /// A value that depends only on `text`, ignoring letter case.
    pub(super) fn constant(text: &str) -> Self {
        let salt = text.to_lowercase().bytes().fold(0, |hash, byte| mix(hash, byte.into()));
        Self { salt, ..Self::default() }
    }

    pub(super) fn input(name: &str) -> Self {
        Self { inputs: true, ..Self::constant(name) }
    }

    /// A value that depends on both.
    pub(super) fn combine(mut self, other: &Self) -> Self {
        self.salt = mix(self.salt, other.salt);
        self.inputs |= other.inputs;
        self.iterations.extend(&other.iterations);
        self.results.extend(&other.results);
        self.carried.extend(&other.carried);
        self
    }
}

/// How often a condition holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likelihood {
    /// It holds as often as the workload's `branch` parameter says.
    Ordinary,
    /// It leads to an `Abort`, so it holds as often as transactions roll back.
    Seldom,
    /// Its `else` leads to an `Abort`, so it fails as often as transactions roll back.
    Mostly,
}

/// A condition that a statement runs under.
#[derive(Clone, Debug)]
pub struct Guard {
    pub arm: Arm,
    pub condition: Value,
    pub likelihood: Likelihood,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub line: usize,
    /// The table that it uses, and how. `None` is a rollback.
    pub access: Option<(TableId, Use)>,
    pub key: Value,
    pub guards: Vec<Guard>,
    /// The loops that it lies in, outermost first, each by a number of its own.
    pub loops: Vec<usize>,
    /// The index of the procedure's step that it is part of.
    pub step: usize,
}

/// One compiled transaction.
#[derive(Clone, Debug)]
pub struct Code {
    /// Its share of the mix, relative to the weights of the other transactions.
    pub weight: u64,
    /// Its statements, in the order of the file.
    pub statements: Vec<Statement>,
}
