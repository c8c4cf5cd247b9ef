//! Chooses which procedures become dynamic when their keys force contradictory lock orders.

use std::cmp::Reverse;

use super::precedence::Precedence;
use super::requirements::Requirements;
use super::table::Table;

/// How many orders of the procedures are tried, in search of the one that keeps the most static.
const MOST_ATTEMPTS: usize = 32;

/// Makes procedures dynamic until one order suits all the rest, and returns what those require.
///
/// Keeping as many as possible static is a feedback-set problem, so this is a greedy heuristic. The
/// procedures with the most contention are admitted first, unless starting further down the list
/// admits more.
pub(super) fn reconcile(
    requirements: &mut [Result<Requirements<'_>, String>],
    tables: &[Table],
) -> Precedence {
    let mut queue: Vec<_> = requirements
        .iter()
        .enumerate()
        .filter_map(|(at, it)| Some((at, it.as_ref().ok()?)))
        .collect();
    queue.retain(|(_, requirements)| requirements.precedence.pairs().next().is_some());
    queue.sort_by_cached_key(|(_, requirements)| Reverse(requirements.score_lower_bound()));

    let admit = |start: usize| {
        let (mut agreed, mut refused) = (Precedence::new(tables.len()), Vec::new());
        for &(at, requirements) in queue[start..].iter().chain(&queue[..start]) {
            match agreed.transitive_union(&requirements.precedence) {
                both if both.has_cycle() => refused.push((at, requirements)),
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
    let kept: Vec<_> = queue.iter().map(|&(_, requirements)| requirements).collect();
    let reasons: Vec<_> = refused
        .iter()
        .map(|&(at, requirements)| (at, explain(requirements, &kept, &agreed, tables)))
        .collect();
    reasons.into_iter().for_each(|(at, reason)| requirements[at] = Err(reason));
    agreed
}

/// Says why a procedure was made dynamic: a pair of tables that it must lock in one order, and what
/// forces the opposite order.
fn explain(
    requirements: &Requirements<'_>,
    kept: &[&Requirements<'_>],
    agreed: &Precedence,
    tables: &[Table],
) -> String {
    let own = &requirements.precedence;
    let alone = own.transitive_union(own);
    let all = if alone.has_cycle() { alone.clone() } else { agreed.transitive_union(own) };
    let leads = |from, to| from == to || all.before(to).contains(from);
    let on_cycle = own.pairs().find(|&(first, second)| leads(second, first));
    let (first, second) = on_cycle.expect("it was refused for closing a cycle");
    let opposes = |other: &&&Requirements<'_>| {
        other.precedence.pairs().any(|(from, to)| leads(second, from) && leads(to, first))
    };
    let others: Vec<_> = kept.iter().filter(opposes).map(|it| &*it.procedure.name).collect();
    let (first, second) = (&tables[first.index()].name, &tables[second.index()].name);
    let whose = if alone.has_cycle() {
        "its other keys".to_owned()
    } else {
        format!("the keys of {}", others.join(" and "))
    };
    format!("its keys make it lock {first} before {second}, and {whose} force the opposite order")
}
