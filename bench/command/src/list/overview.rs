//! The lists that give no detail.

use super::item::{Item, Listing};
use super::layout::{SCREEN, WIDEST, labelled, wrapped};

/// Everything, on one screen.
pub(super) fn all(listing: &Listing<'_>) -> Vec<String> {
    let (items, program) = (listing.main_items(), listing.program);
    let mut lines = Vec::new();
    for kind in items.chunk_by(|a, b| a.kind() == b.kind()) {
        lines.push(match kind[0].kind() {
            "kernel" => format!("Kernels ({program} run NAME):"),
            "workload" => "Workloads, which run under any protocol:".to_owned(),
            "protocol" => "Protocols (--protocol NAME):".to_owned(),
            "experiment" => format!("Experiments ({program} run experiment:NAME):"),
            _ => "Machines (--simulate NAME):".to_owned(),
        });
        lines.extend(match kind[0] {
            Item::Subject(_) => labelled(&summaries(kind), 2, SCREEN),
            _ => wrapped("  ", &Vec::from_iter(kind.iter().map(Item::name)).join(", "), 2, SCREEN),
        });
    }
    let more = [
        ("NAME", "The variants, parameters or sweeps of anything here, or who reads a parameter"),
        ("KIND", "A line on each kernel, workload, protocol, experiment or machine"),
        ("engine", "The parameters that all workloads share"),
    ];
    lines.push(String::new());
    let more = more.map(|(what, gives)| (format!("{program} list {what}"), gives.to_owned()));
    lines.extend(labelled(&more, 0, SCREEN));
    lines
}

/// A line for each of `items`, which are of one kind.
pub(super) fn of_kind(listing: &Listing<'_>, items: &[Item<'_>]) -> Vec<String> {
    let mut lines = labelled(&summaries(items), 0, WIDEST);
    lines.extend([String::new(), format!("`{} list NAME` gives the detail.", listing.program)]);
    lines
}

fn summaries(items: &[Item<'_>]) -> Vec<(String, String)> {
    items.iter().map(|item| (item.name().to_owned(), item.summary())).collect()
}
