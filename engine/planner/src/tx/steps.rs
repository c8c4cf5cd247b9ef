//! Groups a transaction's statements into the steps of a procedure.
//!
//! A statement outside any loop is a step, and so is a loop. But a step's keys must be known before
//! it starts. So the statements of a loop that supply keys to others in it become steps of their
//! own, which run first, for the whole list.

use std::collections::BTreeSet;
use std::ops::Range;

use lockbench_core::procedure::{Step, Use};

use super::code::{Code, Statement};

/// Returns the steps, and tells each statement which it is part of.
pub(super) fn split(code: &mut Code) -> Vec<Step> {
    let statements = &mut code.statements;
    let (mut steps, mut start) = (Vec::new(), 0);
    while let Some(first) = statements.get(start) {
        let outermost = first.loops.first();
        let same_loop = |it: &&Statement| outermost.is_some() && it.loops.first() == outermost;
        let group = start..start + 1 + statements[start + 1..].iter().take_while(same_loop).count();
        let finds_keys = statements[group.clone()].iter().any(|it| !it.key.carried.is_empty());
        let parts =
            if finds_keys { vec![group.clone().collect()] } else { layers(statements, &group) };
        for members in parts {
            members.iter().for_each(|&at| statements[at].step = steps.len());
            let mut step = describe(statements, &members);
            step.finds_keys = finds_keys;
            steps.push(step);
        }
        start = group.end;
    }
    steps
}

/// Splits `group` into layers. The statements that supply keys come first, each in a layer after
/// those that it depends on. The last layer holds the rest.
fn layers(statements: &[Statement], group: &Range<usize>) -> Vec<Vec<usize>> {
    let mut layers: Vec<Vec<usize>> = Vec::new();
    let supplies = |at: &usize| group.clone().any(|it| statements[it].key.results.contains(at));
    let (suppliers, rest): (Vec<_>, Vec<_>) = group.clone().partition(supplies);
    for at in suppliers {
        let Statement { key, guards, .. } = &statements[at];
        let values = || guards.iter().map(|guard| &guard.condition).chain([key]);
        let awaited = |other: &usize| values().any(|value| value.results.contains(other));
        let depth = layers.iter().rposition(|it| it.iter().any(awaited)).map_or(0, |last| last + 1);
        layers.resize(layers.len().max(depth + 1), Vec::new());
        layers[depth].push(at);
    }
    layers.push(rest);
    layers
}

/// Describes the step made of these statements. The earlier statements have already been assigned
/// to steps.
fn describe(statements: &[Statement], members: &[usize]) -> Step {
    let (first, all) = (&statements[members[0]], || members.iter().map(|&at| &statements[at]));
    let mut step = Step::default();
    for access in all().filter_map(|statement| statement.access) {
        step.uses.extend((!step.uses.contains(&access)).then_some(access));
    }
    let sources = |wanted: &dyn Fn(&Statement) -> bool| {
        let results = all().filter(|it| wanted(it)).flat_map(|it| &it.key.results);
        let steps = results.map(|&at| statements[at].step).filter(|&step| step < first.step);
        Vec::from_iter(steps.collect::<BTreeSet<_>>())
    };
    step.keys_from = sources(&|_| true);
    for table in step.uses.iter().map(|&(table, _)| table).collect::<BTreeSet<_>>() {
        let own = sources(&|it| it.access.is_some_and(|(used, _)| used == table));
        step.named_sooner.extend((own != step.keys_from).then_some((table, own)));
    }
    step.repeats = !first.loops.is_empty();
    step.conditional = all().any(|statement| !statement.guards.is_empty());
    step.may_abort = all().any(|statement| statement.access.is_none());
    step.runs_ahead = all().all(|statement| matches!(statement.access, Some((_, Use::Read))));
    step.arms = first.guards.iter().map(|guard| guard.arm).collect();
    step.arms.retain(|&arm| all().all(|it| it.guards.iter().any(|guard| guard.arm == arm)));

    let row = |it: &Statement| {
        let access = it.access.filter(|&(_, kind)| kind != Use::Insert && it.loops.is_empty());
        access.map(|(table, _)| table)
    };
    let same_row =
        |it: &&Statement| row(it).is_some() && row(it) == row(first) && it.key == first.key;
    step.revisits = statements[..members[0]].iter().find(same_row).map(|earlier| earlier.step);
    step
}
