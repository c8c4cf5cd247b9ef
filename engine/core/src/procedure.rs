//! Transaction types, described so that a protocol can look ahead.
//!
//! A [`Procedure`] is plain data: what each step may touch, and what it needs first. The code of
//! the steps is a program, which also holds the inputs of the transaction in hand. Most protocols
//! just run the steps in order.

use crate::{Abort, RowId, TableId, Transaction};

/// A transaction type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Procedure {
    /// The name that its figures are reported under.
    pub name: String,
    /// In program order.
    pub steps: Vec<Step>,
    /// It stands for transactions that arrive unannounced, so it may be given no plan of its own.
    pub ad_hoc: bool,
}

impl Procedure {
    /// A procedure of these steps.
    pub fn new(name: impl Into<String>, steps: Vec<Step>) -> Self {
        Self { name: name.into(), steps, ad_hoc: false }
    }

    /// It stands for transactions that arrive unannounced.
    pub fn ad_hoc(self) -> Self {
        Self { ad_hoc: true, ..self }
    }
}

/// What a step does to a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Use {
    /// Reads it.
    Read,
    /// Reads a range of keys.
    Scan,
    /// Changes it, or reads it for update.
    Write,
    /// Adds it, under a key that no other transaction inserts.
    Insert,
    /// Removes it.
    Delete,
}

impl Use {
    /// Whether it can change the row.
    pub fn writes(self) -> bool {
        !matches!(self, Self::Read | Self::Scan)
    }
}

/// One statement, or a loop of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// Everything that it may do. With several entries, it may do them in any order.
    pub uses: Vec<(TableId, Use)>,
    /// The places of the earlier steps whose results decide its keys, or whether it runs.
    pub keys_from: Vec<usize>,
    /// Tables whose rows it can name sooner, each with the part of `keys_from` that decides them.
    pub named_sooner: Vec<(TableId, Vec<usize>)>,
    /// It may touch more than one row.
    pub repeats: bool,
    /// It may be skipped.
    pub conditional: bool,
    /// It may end with [`Abort::USER`].
    pub may_abort: bool,
    /// The place of an earlier step that names every row which this one touches.
    pub revisits: Option<usize>,
    /// It changes nothing and needs no results but those of `keys_from`, so it may run early.
    pub runs_ahead: bool,
    /// It finds keys as it goes, as in a walk along a list, so they cannot all be named first.
    pub finds_keys: bool,
    /// The sides of the branches that it lies in.
    pub arms: Vec<Arm>,
}

/// One side of a branch. Steps on opposite sides never both run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arm {
    /// Tells the procedure's branches apart.
    pub branch: usize,
    /// Whether this is the side on which the condition holds.
    pub holds: bool,
}

impl Step {
    /// A step that touches one row, whose key is among the inputs.
    pub fn new(table: TableId, kind: Use) -> Self {
        Self::default().or(table, kind)
    }

    /// It may do this as well, or instead.
    pub fn or(mut self, table: TableId, kind: Use) -> Self {
        self.uses.push((table, kind));
        self
    }

    /// Its keys, or whether it runs, depend on what the step at `place` found.
    pub fn keys_from(mut self, place: usize) -> Self {
        self.keys_from.push(place);
        self
    }

    /// Says whether it may touch more than one row.
    pub fn repeats(self, repeats: bool) -> Self {
        Self { repeats, ..self }
    }

    /// It may be skipped.
    pub fn conditional(self) -> Self {
        Self { conditional: true, ..self }
    }

    /// Says whether it may roll the transaction back.
    pub fn may_abort(self, may_abort: bool) -> Self {
        Self { may_abort, ..self }
    }

    /// It touches only rows that the step at `place` names.
    pub fn revisits(self, place: usize) -> Self {
        Self { revisits: Some(place), ..self }
    }

    /// It may run as soon as the steps that its keys come from have.
    pub fn runs_ahead(self) -> Self {
        Self { runs_ahead: true, ..self }
    }

    /// The places of the steps that must have run before it can name its rows in `table`.
    #[doc(hidden)]
    pub fn sources_of(&self, table: TableId) -> &[usize] {
        match self.named_sooner.iter().find(|(named, _)| *named == table) {
            _ if self.revisits.is_some() => &[],
            Some((_, sources)) => sources,
            None => &self.keys_from,
        }
    }

    /// Whether the two lie on opposite sides of a branch.
    #[doc(hidden)]
    pub fn excludes(&self, other: &Self) -> bool {
        self.arms.iter().any(|&arm| other.arms.contains(&Arm { holds: !arm.holds, ..arm }))
    }
}

/// A row that a step will touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    /// For a scan, the start of its range.
    pub row: RowId,
    /// What the step does to it.
    pub kind: Use,
}

/// One client's stream of transactions: the inputs of the one in hand, and the code of its steps.
///
/// A step may be run more than once: on a retry, or as reconnaissance against a transaction that
/// discards writes. So it must overwrite its results, not add to them, and have no other effect.
pub trait Program {
    /// Draws the next transaction's inputs. Returns the place of its procedure in the workload's.
    fn draw(&mut self) -> usize;

    /// Adds the rows that a step will touch, in order. It is right once the steps that its keys
    /// come from have run.
    fn targets(&self, step: usize, targets: &mut Vec<Target>);

    /// The rows of the transaction in hand are being fetched. Drawing a part of the next one's
    /// inputs now costs nothing.
    fn draw_ahead(&mut self) {}

    /// Runs a step.
    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort>;

    /// The transaction has committed, and is durable.
    fn committed(&mut self);
}

/// A transaction to run: a procedure, and the program that holds its inputs.
pub struct Call<'a> {
    /// The procedure's place in the workload's list.
    pub place: usize,
    /// The description of its steps.
    pub procedure: &'a Procedure,
    /// Its inputs, and the code of its steps.
    pub program: &'a mut dyn Program,
}

impl Call<'_> {
    /// Runs every step, in program order.
    #[inline]
    pub fn run_in_order(&mut self, txn: &mut dyn Transaction) -> Result<(), Abort> {
        (0..self.procedure.steps.len()).try_for_each(|step| self.program.run(step, txn))
    }

    /// Adds the targets that follow from the inputs alone.
    #[inline]
    pub fn known_targets(&self, targets: &mut Vec<Target>) {
        for (place, step) in self.procedure.steps.iter().enumerate() {
            if step.keys_from.is_empty() {
                self.program.targets(place, targets);
            }
        }
    }
}
