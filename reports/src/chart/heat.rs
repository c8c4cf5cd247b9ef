//! A heat map: a square of cells, each coloured by its value.

use askama::Template;

use super::{Heading, Tick, WIDTH, between};
use crate::unit::Unit;

const LEFT: i32 = 100;
const SIDE: i32 = 640;
const KEY_STEPS: usize = 8;
const MAX_LABELS: usize = 12;
/// The colour scale, from low values to high. Lightness falls throughout, so the order is still
/// clear in print and to colour-blind readers.
const RAMP: [[i32; 3]; 4] = [[253, 240, 170], [110, 195, 160], [35, 120, 175], [45, 25, 100]];

/// A symmetric matrix. Cells without a value stay blank.
#[derive(Debug)]
pub(crate) struct HeatMap<'a> {
    pub(crate) heading: Heading,
    /// What a row is, such as `CPU`.
    pub(crate) axis: &'a str,
    pub(crate) labels: &'a [String],
    pub(crate) unit: Unit,
    /// Two positions in `labels`, and their value.
    pub(crate) cells: &'a [(usize, usize, f64)],
}

#[derive(Template)]
#[template(path = "heat.svg")]
struct HeatMapSvg<'a> {
    heading: &'a Heading,
    axis: &'a str,
    top: i32,
    scale: f64,
    ticks: Vec<Tick>,
    cells: Vec<Cell>,
    key: Vec<(Tick, String)>,
}

struct Cell {
    row: usize,
    column: usize,
    colour: String,
    hover: String,
}

fn colour(share: f64) -> String {
    let place = share.clamp(0.0, 1.0) * (RAMP.len() - 1) as f64;
    let from = (place as usize).min(RAMP.len() - 2);
    let [r, g, b] =
        [0, 1, 2].map(|at| between(RAMP[from][at], RAMP[from + 1][at], place - from as f64));
    format!("#{r:02x}{g:02x}{b:02x}")
}

impl HeatMap<'_> {
    pub(crate) fn svg(&self) -> askama::Result<String> {
        let highest = self.cells.iter().map(|cell| cell.2).fold(f64::MIN_POSITIVE, f64::max);
        let scale = f64::from(SIDE) / self.labels.len().max(1) as f64;
        let labelled =
            self.labels.iter().enumerate().step_by(self.labels.len().div_ceil(MAX_LABELS).max(1));
        let tick = |(at, label): (usize, &String)| Tick {
            at: ((at as f64 + 0.5) * scale) as i32,
            label: label.clone(),
        };
        let cell = |&(row, column, value): &(usize, usize, f64)| {
            let (one, other) = (&self.labels[row], &self.labels[column]);
            let hover = format!("{one} and {other}: {}", self.unit.show(value));
            Cell { row, column, colour: colour(value / highest), hover }
        };
        let step = |step: usize| {
            let share = step as f64 / KEY_STEPS as f64;
            let at = between(SIDE - 40, 0, share);
            (Tick { at, label: self.unit.show(highest * share) }, colour(share))
        };
        HeatMapSvg {
            heading: &self.heading,
            axis: self.axis,
            top: self.heading.bottom() + 10,
            scale,
            ticks: labelled.map(tick).collect(),
            cells: self.cells.iter().map(cell).collect(),
            key: (0..=KEY_STEPS).map(step).collect(),
        }
        .render()
    }
}
