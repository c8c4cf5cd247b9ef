//! Chops procedures into pieces, before any transaction runs.
//!
//! A table *conflicts* if two transactions could make conflicting accesses to one of its rows.
//! Procedures impose an order on those tables by the order of their steps. Tables on which the
//! orders cross share a *rank*, and the steps of one rank make one piece. So every transaction
//! passes through the ranks in rising order.

use std::ops::Range;

use lockbench_core::TableId;
use lockbench_core::procedure::{Procedure, Use};

/// A position in the order that all transactions follow, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(pub(super) u16);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    pub(super) steps: Range<usize>,
    /// `None` if the procedure touches no table that conflicts.
    pub(super) rank: Option<Rank>,
}

/// The pieces of every procedure, and the ranks of the tables.
pub(super) struct Chopping {
    /// Indexed by table: its rank, or `None` if it does not conflict.
    ranks: Vec<Option<Rank>>,
    /// Indexed by procedure.
    pub(super) pieces: Vec<Vec<Piece>>,
}

impl Chopping {
    pub(super) fn new(procedures: &[Procedure], tables: usize) -> Self {
        let ranks = rank_tables(procedures, tables);
        Self { pieces: procedures.iter().map(|procedure| chop(procedure, &ranks)).collect(), ranks }
    }

    #[inline]
    pub(super) fn conflicts(&self, table: TableId) -> bool {
        self.ranks[table.index()].is_some()
    }
}

fn rank_tables(procedures: &[Procedure], tables: usize) -> Vec<Option<Rank>> {
    let conflicts = |table: usize| {
        let uses = procedures.iter().flat_map(|it| &it.steps).flat_map(|step| &step.uses);
        let kinds: Vec<_> =
            uses.filter(|(id, _)| id.index() == table).map(|&(_, kind)| kind).collect();
        // Two inserts never conflict, since each has a key of its own.
        kinds.iter().any(|kind| kind.writes()) && kinds.iter().any(|&kind| kind != Use::Insert)
    };
    let ranked: Vec<_> = (0..tables).filter(|&table| conflicts(table)).collect();

    // `no_later[a][b]`: some chain of procedures needs table `a` no later than table `b`.
    let mut no_later = vec![vec![false; tables]; tables];
    for Procedure { steps, .. } in procedures {
        for (index, step) in steps.iter().enumerate() {
            for (later, _) in steps[index..].iter().flat_map(|step| &step.uses) {
                step.uses
                    .iter()
                    .for_each(|(table, _)| no_later[table.index()][later.index()] = true);
            }
        }
    }
    for &via in &ranked {
        let onward = no_later[via].clone();
        for row in no_later.iter_mut().filter(|row| row[via]) {
            row.iter_mut().zip(&onward).for_each(|(reached, &onward)| *reached |= onward);
        }
    }
    // Sort by how many tables come no later than each, which is larger for a table than for any
    // that it strictly follows. Break ties between unrelated tables by the first table of each
    // one's cycle.
    let key = |&table: &usize| {
        let before = || ranked.iter().copied().filter(|&other| no_later[other][table]);
        (before().count(), before().find(|&other| no_later[table][other]))
    };
    let keys: Vec<_> = ranked.iter().map(key).collect();
    let mut ranks = vec![None; tables];
    for (&table, key) in ranked.iter().zip(&keys) {
        ranks[table] = Some(Rank(1 + keys.iter().filter(|&other| other < key).count() as u16));
    }
    ranks
}

/// Splits a procedure wherever the rank changes. A step that touches no ranked table joins the
/// piece before it, or else the first piece.
fn chop(procedure: &Procedure, ranks: &[Option<Rank>]) -> Vec<Piece> {
    let mut pieces = vec![Piece { steps: 0..0, rank: None }];
    for (index, step) in procedure.steps.iter().enumerate() {
        let rank = step.uses.iter().find_map(|(table, _)| ranks[table.index()]);
        let last = pieces.last_mut().expect("there is a first piece");
        if rank.is_none() || last.rank.is_none() || last.rank == rank {
            (last.steps.end, last.rank) = (index + 1, last.rank.or(rank));
        } else {
            pieces.push(Piece { steps: index..index + 1, rank });
        }
    }
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;
    use lockbench_core::procedure::Step;

    /// The steps of each piece of procedures that are written like `"Wa Rb Ic"`.
    fn pieces(procedures: &[&str]) -> Vec<Vec<Range<usize>>> {
        let step = |text: &str| {
            let kind = [Use::Write, Use::Read, Use::Insert]["WRI".find(&text[..1]).unwrap()];
            Step::new(TableId(text.as_bytes()[1] - b'a'), kind)
        };
        let procedure = |text: &&str| Procedure::new(*text, text.split(' ').map(step).collect());
        let chopping = Chopping::new(&procedures.iter().map(procedure).collect::<Vec<_>>(), 4);
        assert!(chopping.pieces.iter().all(|pieces| pieces.is_sorted_by(|a, b| a.rank < b.rank)));
        chopping
            .pieces
            .iter()
            .map(|pieces| pieces.iter().map(|it| it.steps.clone()).collect())
            .collect()
    }

    #[test]
    fn each_table_is_a_piece_when_the_orders_agree() {
        assert_eq!(pieces(&["Wc Wb Wa", "Rc Wa"]), [vec![0..1, 1..2, 2..3], vec![0..1, 1..2]]);
    }

    #[test]
    fn pieces_whose_conflicts_cross_are_merged() {
        assert_eq!(pieces(&["Wa Wb Wc", "Wb Wa Wc"]), [[0..2, 2..3], [0..2, 2..3]]);
        assert_eq!(pieces(&["Wa Wb Wd", "Wb Wc Wd", "Wc Wa Wd"])[0], [0..2, 2..3]);
    }

    #[test]
    fn tables_that_are_only_read_or_only_inserted_into_impose_no_order() {
        assert_eq!(pieces(&["Wa Rc Id Wb", "Id Rc Wa Wb"]), [[0..3, 3..4], [0..3, 3..4]]);
    }
}
