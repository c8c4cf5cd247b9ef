//! Which tables must be locked before which, and which procedures give way when they disagree.

use std::cmp::Reverse;
use std::ops::BitOr;

use lockbench_core::TableId;

use super::Table;
use super::needs::Needs;

/// How many orders of the procedures are tried, in search of the one that keeps the most static.
const MOST_ATTEMPTS: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct TableSet(u128);

impl TableSet {
    pub(super) fn contains(self, table: TableId) -> bool {
        self.0 >> table.0 & 1 != 0
    }

    pub(super) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub(super) fn with(self, table: TableId) -> Self {
        Self(self.0 | 1 << table.0)
    }

    pub(super) fn without(self, table: TableId) -> Self {
        Self(self.0 & !(1 << table.0))
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn iter(mut self) -> impl Iterator<Item = TableId> {
        std::iter::from_fn(move || {
            let table = (!self.is_empty()).then(|| TableId(self.0.trailing_zeros() as u8))?;
            self = self.without(table);
            Some(table)
        })
    }
}

impl BitOr for TableSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl FromIterator<TableId> for TableSet {
    fn from_iter<I: IntoIterator<Item = TableId>>(tables: I) -> Self {
        tables.into_iter().fold(Self::default(), Self::with)
    }
}

/// By table: the tables that must be locked before it.
#[derive(Clone)]
pub(super) struct Precedence(Vec<TableSet>);

impl Precedence {
    pub(super) fn new(tables: usize) -> Self {
        Self(vec![TableSet::default(); tables])
    }

    pub(super) fn require(&mut self, earlier: TableSet, table: TableId) {
        self.0[table.index()] = self.before(table) | earlier;
    }

    pub(super) fn before(&self, table: TableId) -> TableSet {
        self.0[table.index()]
    }

    fn pairs(&self) -> impl Iterator<Item = (TableId, TableId)> {
        let tables = self.0.iter().enumerate();
        tables.flat_map(|(id, earlier)| earlier.iter().map(move |it| (it, TableId(id as u8))))
    }

    /// Both together, with all that follows from them.
    fn and(&self, other: &Self) -> Self {
        let mut all: Vec<_> = self.0.iter().zip(&other.0).map(|(&a, &b)| a | b).collect();
        for via in 0..all.len() {
            let earlier = all[via];
            let later = all.iter_mut().filter(|set| set.contains(TableId(via as u8)));
            later.for_each(|set| *set = *set | earlier);
        }
        Self(all)
    }

    fn is_circular(&self) -> bool {
        self.0.iter().enumerate().any(|(id, earlier)| earlier.contains(TableId(id as u8)))
    }
}

/// Makes procedures dynamic until one order suits all the rest, and returns what those require.
///
/// Keeping the most is a feedback-set problem, so it is greedy. The hottest procedures are admitted
/// first, unless starting further down the list admits more.
pub(super) fn reconcile(needs: &mut [Result<Needs<'_>, String>], tables: &[Table]) -> Precedence {
    let mut queue: Vec<_> =
        needs.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref().ok()?))).collect();
    queue.retain(|(_, needs)| needs.precedence.pairs().next().is_some());
    queue.sort_by_cached_key(|(_, needs)| Reverse(needs.least_score()));

    let admit = |start: usize| {
        let (mut agreed, mut refused) = (Precedence::new(tables.len()), Vec::new());
        for &(at, needs) in queue[start..].iter().chain(&queue[..start]) {
            match agreed.and(&needs.precedence) {
                both if both.is_circular() => refused.push((at, needs)),
                both => agreed = both,
            }
        }
        (agreed, refused)
    };
    let (mut agreed, mut refused) = admit(0);
    for start in 1..queue.len().min(MOST_ATTEMPTS) {
        if refused.len() > 1 {
            let other = admit(start);
            if other.1.len() < refused.len() {
                (agreed, refused) = other;
            }
        }
    }

    queue.retain(|(at, _)| refused.iter().all(|(other, _)| other != at));
    let kept: Vec<_> = queue.iter().map(|&(_, needs)| needs).collect();
    let reasons: Vec<_> =
        refused.iter().map(|&(at, needs)| (at, explain(needs, &kept, &agreed, tables))).collect();
    reasons.into_iter().for_each(|(at, reason)| needs[at] = Err(reason));
    agreed
}

fn explain(
    needs: &Needs<'_>,
    kept: &[&Needs<'_>],
    agreed: &Precedence,
    tables: &[Table],
) -> String {
    let own = &needs.precedence;
    let alone = own.and(own);
    let all = if alone.is_circular() { alone.clone() } else { agreed.and(own) };
    let leads = |from, to| from == to || all.before(to).contains(from);
    let on_cycle = own.pairs().find(|&(first, second)| leads(second, first));
    let (first, second) = on_cycle.expect("it was refused for closing a cycle");
    let opposes = |other: &&&Needs<'_>| {
        other.precedence.pairs().any(|(from, to)| leads(second, from) && leads(to, first))
    };
    let others: Vec<_> = kept.iter().filter(opposes).map(|it| &*it.procedure.name).collect();
    let (first, second) = (&tables[first.index()].name, &tables[second.index()].name);
    let whose = if alone.is_circular() {
        "its other keys".to_owned()
    } else {
        format!("the keys of {}", others.join(" and "))
    };
    format!("its keys make it lock {first} before {second}, and {whose} force the opposite order")
}
