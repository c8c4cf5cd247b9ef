//! The matrix of anomalies by protocols.

use lockbench_harness::record::{AnomalyMatrix, Handled, Handling};

use crate::page::{Block, Grid, GridCell, GridRow, Severity};

const GUIDE: &str = "Each row is a small schedule that is anomalous if it runs as written. The \
    engine's own protocols were stepped through it on the deterministic simulator, and the history \
    checker judged what happened. Read down a column to see what a protocol pays, in waits or in \
    aborts, and what it lets through. Hover over a cell for the particulars.";

const NOTATION: &str = "R1x is a read of x by transaction 1, W a write, C a commit and A an abort. \
    The classes are those of Tencent's 3TS. WAT holds a write over uncommitted data, RAT otherwise a \
    read of it, and IAT neither. SDA has two transactions and one item, DDA two and two, and MDA more.";

/// An outcome's mark, its class in the style sheet, and its meaning.
fn appearance(outcome: Handling) -> (&'static str, &'static str, &'static str) {
    match outcome {
        Handling::Avoided => ("·", "calm", "avoided: nothing waited or aborted"),
        Handling::Blocked => ("B", "cool", "blocked: a step waited"),
        Handling::Aborted => ("A", "warm", "aborted: a transaction was rolled back"),
        Handling::Occurred => ("✕", "loud", "occurred: the result is not serializable"),
        Handling::Hung => ("!", "loud", "hung"),
    }
}

fn cell(protocol: &str, handled: Option<&Handled>) -> GridCell {
    let Some(Handled { outcome, detail, .. }) = handled else {
        return GridCell { mark: "", tone: "calm", hint: format!("{protocol}: not run") };
    };
    let (mark, tone, _) = appearance(*outcome);
    let detail = detail.as_ref().map(|detail| format!(" ({detail})")).unwrap_or_default();
    GridCell { mark, tone, hint: format!("{protocol}: {}{detail}", outcome.name()) }
}

/// The protocols that hung or broke their declared level, if any.
pub(crate) fn faults(matrix: &AnomalyMatrix) -> Option<Block> {
    let mut blocks = Vec::new();
    for row in &matrix.rows {
        for (protocol, fault) in &row.protocols {
            let describe = |fault| Block::Text(format!("{protocol} on {}: {fault}", row.history));
            blocks.extend(fault.fault.as_ref().map(describe));
        }
    }
    let title = "A protocol hung, or broke the isolation level that it declares.".to_owned();
    (!blocks.is_empty()).then_some(Block::Alert { severity: Severity::Failure, title, blocks })
}

pub(crate) fn blocks(matrix: &AnomalyMatrix) -> Vec<Block> {
    let heading = |(name, level): &(String, String)| match &**level {
        "serializable" | "none" => name.clone(),
        level => format!("{name} ({level})"),
    };
    let rows = matrix.rows.iter().map(|row| GridRow {
        name: row.anomaly.clone().unwrap_or_else(|| "no anomaly".to_owned()),
        note: row.history.clone(),
        cells: matrix
            .protocols
            .iter()
            .map(|(name, _)| cell(name, row.protocols.get(name)))
            .collect(),
    });
    let shown = [Handling::Avoided, Handling::Blocked, Handling::Aborted, Handling::Occurred];
    let key = shown.map(appearance).map(|(mark, tone, hint)| GridCell {
        mark,
        tone,
        hint: hint.to_owned(),
    });
    let grid = Grid {
        key: key.into(),
        columns: matrix.protocols.iter().map(heading).collect(),
        rows: rows.collect(),
    };
    let replay = Block::fold("Replay", vec![Block::Commands(vec![matrix.replay.clone()])]);
    vec![Block::Text(GUIDE.to_owned()), Block::Grid(grid), Block::Note(NOTATION.to_owned()), replay]
}
