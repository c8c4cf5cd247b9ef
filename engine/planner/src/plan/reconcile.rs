//! Chooses which procedures become dynamic when their keys force contradictory lock orders.

use std::cmp::Reverse;

use super::needs::Needs;
use super::precedence::Precedence;
use super::table::Table;

/// How many orders of the procedures are tried, in search of the one that keeps the most static.
const MOST_ATTEMPTS: usize = 32;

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
