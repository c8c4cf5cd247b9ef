use lockbench_core::TableId;
use lockbench_kernels::lock_table::Mode::{Exclusive, Shared};

use super::Hop::{Lock, Run, Unlock};
use super::*;
use crate::tx::TxFile;
use crate::tx::random::{Shape, random_file};

fn parse(text: &str) -> TxFile {
    TxFile::parse(text).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// Parses a short form in which bars separate transactions, and commas separate their statements.
fn terse(text: &str) -> TxFile {
    let transaction = |(index, body): (usize, &str)| {
        format!("T{index}(j, k, list):\n {}\n", body.trim().replace(", ", "\n "))
    };
    parse(&text.split('|').enumerate().map(transaction).collect::<String>())
}

fn planned(file: &TxFile) -> Plan {
    let plan = Plan::new(file.tables(), file.procedures());
    assert_eq!(plan.check(file.tables(), file.procedures()), Ok(()));
    plan
}

fn score(file: &TxFile, plan: &Plan) -> f64 {
    let chain = |(treatment, procedure): (&Treatment, &Procedure)| match treatment {
        Treatment::Static(chain) => plan.score(file.tables(), procedure, chain),
        Treatment::Dynamic(_) => 0.0,
    };
    plan.treatments.iter().zip(file.procedures()).map(chain).sum()
}

/// A chain in words: `X:A` and `S:A` lock, `U:A` releases, and a number runs a step.
fn chain(file: &TxFile, words: &str) -> Treatment {
    let id = |name| TableId(file.tables().iter().position(|it| it.name == name).unwrap() as u8);
    let hop = |word| match str::split_once(word, ':') {
        Some(("X", table)) => Lock(id(table), Exclusive),
        Some(("S", table)) => Lock(id(table), Shared),
        Some((_, table)) => Unlock(id(table)),
        None => Run(word.parse().unwrap()),
    };
    Treatment::Static(words.split_whitespace().map(hop).collect())
}

fn plan_of_chains(file: &TxFile, chains: &[&str]) -> Plan {
    Plan { treatments: chains.iter().map(|words| chain(file, words)).collect(), ..planned(file) }
}

#[test]
fn deadlocks_as_written_are_found_and_no_others() {
    for (text, cycle) in [
        ("W A(k), W B(k) | W B(k), W A(k)", 2),
        ("W A(k), W B(k) | W B(k), W C(k) | W C(k), W A(k)", 3),
        ("W A(k), W B(k) | W A(k), W B(k)", 0),
        ("R A(k), R B(k) | R B(k), R A(k)", 0),
        ("Insert A, Insert B | Insert B, Insert A", 0),
        ("Insert A, W B(k) | W B(k), Insert A | R A(k)", 0),
        ("Insert A, W B(k) | W B(k), R A(k)", 2),
        ("R A(k), W A(k)", 2),
        ("W A(k), R A(k), W A(k)", 0),
        ("W A(j), W A(k)", 2),
        ("for i in list: W A(i)", 2),
        ("for i in list: R A(i)", 0),
        ("if j: W A(j), else: W A(k)", 0),
        ("if j: W A(k), W B(k), W A(k)", 2),
        ("R A(k), W B(k) | W B(k), R A(k)", 0),
        ("R A(k), W B(k) | W B(k), R A(k) | W A(k)", 2),
    ] {
        let file = terse(text);
        let found = AsWritten::new(file.tables(), file.procedures()).deadlocks;
        assert_eq!(found.first().map_or(0, |it| it.waits.len()), cycle, "{text}");
        assert!(planned(&file).treatments.iter().all(|it| matches!(it, Treatment::Static(_))));
    }
}

#[test]
fn the_store_scores_better_than_the_papers_plan() {
    let file = parse(include_str!("../../../../examples/store.tx"));
    let add = "X:Listings S:Items 0 S:Players U:Items 1 U:Players 2";
    let buy = "X:Listings 0 X:Items 2 X:Players 1 3 4 5 U:Items 6 7";
    let papers = plan_of_chains(&file, &[add, buy, "S:Items 0"]);
    assert_eq!(papers.check(file.tables(), file.procedures()), Ok(()));

    let ours = planned(&file);
    let sooner = buy.replace("4 5", "4 U:Listings 5");
    assert_eq!(ours.treatments[..2], [chain(&file, add), chain(&file, &sooner)]);
    assert!(ours.proven_best && score(&file, &ours) < score(&file, &papers));
}

#[test]
fn new_order_and_payment_score_better_than_the_papers_plan() {
    let file = parse(include_str!("../../../../examples/tpcc.tx"));
    let new_order = "S:Item 0 S:Customer S:Warehouse 1 X:District X:Stock U:Warehouse 2 3 \
                     U:District 4 U:Customer X:Order 5 X:NewOrder 6 X:OrderLine 7";
    let payment =
        "X:Customer X:Warehouse 0 1 X:District U:Warehouse 2 3 U:District 4 5 X:History 6";
    let papers = plan_of_chains(&file, &[new_order, payment]);
    assert_eq!(papers.check(file.tables(), file.procedures()), Ok(()));
    let ours = planned(&file);
    assert!(ours.proven_best && score(&file, &ours) < score(&file, &papers));
}

#[test]
fn a_transaction_with_no_plan_says_why() {
    for (text, dynamic, why) in [
        ("a = R A(k), W A(a.next)", 0, "which other rows of A"),
        ("n = R A(k), for i in list: n = R A(n.next) | W A(k)", 0, "each from the turn before"),
        (
            "a = W A(k), W B(a.b) | b = W B(k), W A(b.a) | b = W B(k), W A(b.a)",
            0,
            "lock A before B, and the keys of T1 and T2",
        ),
        ("if j: a = W A(k), W B(a.b), b = W B(k), W A(b.a)", 0, "which other rows"),
    ] {
        for (index, treatment) in planned(&terse(text)).treatments.iter().enumerate() {
            match treatment {
                Treatment::Dynamic(reason) => assert!(reason.contains(why), "{text}: {reason}"),
                Treatment::Static(_) => assert_ne!(index, dynamic, "{text}"),
            }
        }
    }
    let unwritten = planned(&terse("a = R A(k), b = R A(a.next), W B(b.x)"));
    assert!(matches!(unwritten.treatments[0], Treatment::Static(_)));
}

#[test]
fn the_check_refuses_each_kind_of_bad_plan() {
    let file = terse("a = R A(k), W B(a.b), Abort, W C(k) | W C(k), W A(k)");
    let (first, second) = ("S:A 0 X:B 1 2 X:C U:A U:B 3", "X:A X:C 0 U:C 1");
    let check =
        |chains: [&str; 2]| plan_of_chains(&file, &chains).check(file.tables(), file.procedures());
    assert_eq!(check([first, second]), Ok(()));
    for (chains, complaint) in [
        ([first, "X:C 0 X:A 1"], "T0 and T1 can still deadlock"),
        (["S:A 0 X:B 1 2 U:A X:C 3", second], "T0 takes a lock after"),
        (["S:A 0 X:B X:C U:A 1 2 3", second], "may roll back after"),
        (["S:A X:B 0 1 2 X:C 3", second], "locks B before its keys"),
        (["S:A 0 S:B 1 2 X:C 3", second], "uses B without its lock"),
        ([first, "X:A X:C U:C 0 1"], "uses C without its lock"),
        ([first, "S:A X:A X:C 0 1"], "locks A twice"),
        ([first, "X:A X:C 1 0"], "out of turn"),
        ([first, "X:A X:C 0"], "skips step 2"),
    ] {
        let flaw = check(chains).unwrap_err().to_string();
        assert!(flaw.contains(complaint), "{chains:?}: {flaw}");
    }
}

/// The lowest score of any plan that the check accepts, among all orders and all lock points.
fn lowest_by_brute_force(file: &TxFile, plan: &Plan) -> f64 {
    fn orders(left: &[TableId]) -> Vec<Vec<TableId>> {
        let starting = |at: usize| {
            let rest = orders(&[&left[..at], &left[at + 1..]].concat());
            rest.into_iter().map(move |rest| [&left[at..=at], &rest].concat())
        };
        if left.is_empty() {
            vec![Vec::new()]
        } else {
            (0..left.len()).flat_map(starting).collect()
        }
    }
    let lay_out = |procedure: &Procedure, order: &[TableId], point: usize| {
        let uses = |step: usize, table| procedure.steps[step].uses.iter().any(|it| it.0 == table);
        let steps = 0..procedure.steps.len();
        let mut left: Vec<_> =
            order.iter().filter(|&&it| steps.clone().any(|at| uses(at, it))).collect();
        let (mut hops, mut held) = (Vec::new(), Vec::new());
        for step in steps.clone() {
            let due = left.iter().rposition(|&&table| step >= point || uses(step, table));
            for &table in left.drain(..due.map_or(0, |last| last + 1)) {
                hops.push(Lock(table, Exclusive));
                held.push(table);
            }
            if left.is_empty() && procedure.steps[step..].iter().all(|it| !it.may_abort) {
                let done = |table: &mut TableId| (step..steps.end).all(|at| !uses(at, *table));
                hops.extend(held.extract_if(.., done).map(Unlock));
            }
            hops.push(Run(step));
        }
        hops
    };
    let total = |order: Vec<TableId>| {
        let best = |(index, procedure): (usize, &Procedure)| {
            let chains = (0..=procedure.steps.len()).map(|point| lay_out(procedure, &order, point));
            let sound = chains.filter(|chain| {
                let mut treatments = vec![Treatment::Dynamic(String::new()); plan.treatments.len()];
                treatments[index] = Treatment::Static(chain.clone());
                Plan { treatments, ..plan.clone() }.check(file.tables(), file.procedures()).is_ok()
            });
            sound
                .map(|chain| plan.score(file.tables(), procedure, &chain))
                .fold(f64::INFINITY, f64::min)
        };
        let all = file.procedures().iter().enumerate();
        all.filter(|&(at, _)| matches!(plan.treatments[at], Treatment::Static(_))).map(best).sum()
    };
    let tables: Vec<_> = (0..file.tables().len() as u8).map(TableId).collect();
    orders(&tables).into_iter().map(total).fold(f64::INFINITY, f64::min)
}

#[test]
fn no_plan_found_by_brute_force_beats_one_that_is_proven_best() {
    let mut matched = 0;
    for seed in 0..150 {
        let text =
            random_file(seed, Shape { tables: 4, transactions: 3, lines: 5, most_rows: 999 });
        let (file, slack) = (parse(&text), 1e-9);
        let plan = planned(&file);
        let (ours, lowest) = (score(&file, &plan), lowest_by_brute_force(&file, &plan));
        assert!(plan.proven_best && ours <= lowest + slack, "{ours} > {lowest}\n{text}");
        matched += u32::from(lowest <= ours + slack);
    }
    assert!(matched > 100, "the brute force found only {matched} of the plans");
}

#[test]
fn large_sets_get_safe_plans_in_bounded_work() {
    let shape = Shape { tables: 20, transactions: 20, lines: 12, most_rows: 99_999 };
    let plans: Vec<_> = (0..3).map(|seed| planned(&parse(&random_file(seed, shape)))).collect();
    assert!(plans.iter().any(|plan| !plan.proven_best));
}
