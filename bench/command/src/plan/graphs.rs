//! The SLW-graphs, as plain data for the page.

use std::collections::BTreeMap;

use lockbench_kernels::lock_table::Mode;
use lockbench_planner::plan::{AsWritten, Hop, Plan, Treatment};
use lockbench_planner::tx::TxFile;
use lockbench_reports::plan::{Chain, Edge, Graph, Node};

use super::outcome::{statement, table_name};

/// More arrows would hide each other. The page lists the rest in words.
const MOST_CYCLES_DRAWN: usize = 12;

pub(super) fn before(file: &TxFile, written: &AsWritten, plan: &Plan) -> Graph {
    let chains = written.chains.iter().map(|hops| (&hops[..], ""));
    let mut graph = graph(file, plan, chains);
    for deadlock in written.deadlocks.iter().take(MOST_CYCLES_DRAWN) {
        for (wait, next) in deadlock.waits.iter().zip(deadlock.waits.iter().cycle().skip(1)) {
            let (from, to) = ((wait.procedure, wait.wants), (next.procedure, next.holds));
            graph
                .edges
                .retain(|it| it.on_cycle || ![(from, to), (to, from)].contains(&(it.from, it.to)));
            graph.edges.push(Edge { on_cycle: true, from, to });
        }
    }
    graph
}

pub(super) fn after(file: &TxFile, written: &AsWritten, plan: &Plan) -> Graph {
    let chains = plan.treatments.iter().zip(&written.chains).map(|pair| match pair {
        (Treatment::Static(hops), _) => (&hops[..], "static"),
        (Treatment::Dynamic(_), hops) => (&hops[..], "dynamic: as written"),
    });
    graph(file, plan, chains)
}

/// Every two locks on a contested table have a w-edge. Each is joined only to the last one in an
/// earlier chain, which shows as much.
fn graph<'a>(
    file: &TxFile,
    plan: &Plan,
    chains: impl Iterator<Item = (&'a [Hop], &'a str)>,
) -> Graph {
    let (mut graph, mut earlier) = (Graph::default(), BTreeMap::new());
    for (place, (hops, note)) in chains.enumerate() {
        let (mut nodes, mut own) = (Vec::new(), BTreeMap::new());
        for (at, &hop) in hops.iter().enumerate() {
            nodes.push(match hop {
                Hop::Lock(table, mode) => {
                    let (mut node, letter) = match mode {
                        Mode::Shared => (Node::Shared, 'S'),
                        Mode::Exclusive => (Node::Exclusive, 'X'),
                    };
                    if plan.contested[usize::from(table.0)] {
                        let edge = |&from| Edge { on_cycle: false, from, to: (place, at) };
                        graph.edges.extend(earlier.get(&table).map(edge));
                        own.insert(table, (place, at));
                    } else {
                        node = Node::Uncontested;
                    }
                    (node, format!("{letter} {}", table_name(file, table)))
                }
                Hop::Run(step) => (Node::Operation, statement(file, place, step)),
                Hop::Unlock(table) => {
                    (Node::Release, format!("release {}", table_name(file, table)))
                }
            });
        }
        earlier.append(&mut own);
        let name = file.procedures()[place].name.clone();
        graph.chains.push(Chain { name, note: note.to_owned(), nodes });
    }
    graph
}
