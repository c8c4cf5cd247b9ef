//! The validations as a section of the report.

use super::point::ValidatedPoint;
use super::score::{Validation, WITHIN_2X, WITHIN_30_PERCENT};
use super::tables::{TextTable, ratio};
use crate::page::{Block, Grid, GridCell, GridRow, Section, Table};
use crate::unit::counted;

/// The id of the section.
pub(crate) const VALIDATION: &str = "validation";

const LEAD: &str = "How far can the simulator be trusted? Each of these points ran on real threads \
    and on a profile of the same machine, with the same settings and pinning.";
const METHOD: &str = "An error is how far the larger figure is above the smaller. The measured figure \
    is the best repeat on one thread, since noise only slows it, and the median on several. The known \
    error is the median error of throughput on one thread or on several, whichever is larger. A point \
    with no figure counts as a miss.";

/// The mark, tone and meaning of each kind of cell in the engine's grid.
const MARKS: [(&str, &str, &str); 6] = [
    ("·", "calm", "p50 within 30%"),
    ("−", "cool", "simulated too short"),
    ("+", "warm", "simulated too long"),
    ("▼", "loud", "under half"),
    ("▲", "loud", "over twice"),
    ("?", "loud", "no figure"),
];

pub(crate) fn section(validations: &[Validation]) -> Option<Section> {
    let mut blocks = vec![Block::Text(LEAD.to_owned())];
    blocks.extend(validations.iter().flat_map(Validation::blocks));
    blocks.push(Block::Note(METHOD.to_owned()));
    (!validations.is_empty()).then(|| Section::new(VALIDATION, "Validation", blocks))
}

impl Validation {
    fn blocks(&self) -> Vec<Block> {
        let mut totals = Table::new(1, [""; 0]).prose();
        let heading = format!("Simulated on {}, measured on {}", self.profile, self.host);
        self.summary().into_iter().for_each(|line| totals.push(&heading, line.into()));
        let mut blocks = vec![Block::Table(totals)];
        blocks.extend(self.grid());
        let folds = [
            fold(self.curve_table(), 2, false),
            fold(self.engine_table(), 1, false),
            fold(self.reversal_table(), 1, true),
            fold(self.unfair_table(), 1, true),
            fold(self.point_table(), 2, false),
        ];
        blocks.extend(folds.into_iter().flatten());
        blocks
    }

    fn grid(&self) -> Option<Block> {
        let (workloads, protocols) = self.engine_grid();
        let row = |(at, workload): (usize, &&str)| GridRow {
            name: (*workload).to_owned(),
            note: String::new(),
            cells: protocols.iter().map(|(_, points)| cell(points[at])).collect(),
        };
        (!workloads.is_empty()).then(|| {
            Block::Grid(Grid {
                key: MARKS
                    .map(|(mark, tone, hint)| GridCell { mark, tone, hint: hint.into() })
                    .into(),
                columns: protocols.iter().map(|&(name, _)| name.to_owned()).collect(),
                rows: workloads.iter().enumerate().map(row).collect(),
            })
        })
    }
}

fn cell(point: Option<&ValidatedPoint>) -> GridCell {
    let Some(point) = point else { return GridCell { mark: "", tone: "", hint: String::new() } };
    let (mark, tone, _) = MARKS[match point.p50.map(|figures| figures.ratio) {
        Some(ratio) if WITHIN_30_PERCENT.contains(&ratio) => 0,
        Some(ratio) if WITHIN_2X.contains(&ratio) => 1 + usize::from(ratio > 1.0),
        Some(ratio) => 3 + usize::from(ratio > 1.0),
        None => 5,
    }];
    let ValidatedPoint { variant, setting, p50, throughput, unfair, .. } = point;
    let (p50, throughput) = (ratio(*p50), ratio(*throughput));
    let mut hint = format!(
        "{variant} on {setting}, simulated over measured: p50 {p50}, throughput {throughput}"
    );
    hint.extend(unfair.iter().map(|why| format!("; {why}")));
    GridCell { mark, tone, hint }
}

fn fold(TextTable { title, columns, rows }: TextTable, keys: usize, prose: bool) -> Option<Block> {
    let (mut table, hint) = (Table::new(keys, columns), counted(rows.len(), "row"));
    rows.into_iter().for_each(|row| table.push("", row));
    let table = if prose { table.prose() } else { table };
    table.block().map(|table| Block::Fold { title: title.to_owned(), hint, blocks: vec![table] })
}
