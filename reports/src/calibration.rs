//! The page of a calibration: the core-to-core heat map, and the profile's constants.

use std::path::Path;

use askama::Template;
use lockbench_harness::calibrate::Matrix;
use lockbench_profiles::machine::Machine;

use crate::chart::{Heading, HeatMap};
use crate::output::{WriteError, save};
use crate::page::{Block, Figure, Page, Section, Table};
use crate::unit::{Unit, counted};

/// Writes one self-contained page on the `matrix` and the `profile` that were measured on `model`.
pub fn write_calibration(
    model: &str,
    matrix: &Matrix,
    profile: &Machine,
    warnings: &[String],
    path: &Path,
) -> Result<(), WriteError> {
    let render = || {
        let mut blocks: Vec<_> = warnings.iter().map(|it| Block::warning(it, Vec::new())).collect();
        if !matrix.pairs.is_empty() {
            blocks.push(heat_map(model, matrix)?);
        }
        let mut table = Table::new(1, ["constant", "value", "source"]).prose();
        for (key, constant) in &profile.constants {
            table.push("", vec![key.clone(), constant.value.to_string(), constant.source.clone()]);
        }
        let sections = vec![
            Section::new("matrix", "From core to core", blocks),
            Section::new("profile", "The profile", vec![Block::Table(table)]),
        ];
        let summary =
            format!("{} of CPUs measured on {model}", counted(matrix.pairs.len(), "pair"));
        Page { title: "lockbench: calibration".to_owned(), summary, styles: Vec::new(), sections }
            .render()
    };
    save(path, render())
}

fn heat_map(model: &str, matrix: &Matrix) -> askama::Result<Block> {
    let labels: Vec<_> = matrix.cpus.iter().map(|cpu| cpu.id.to_string()).collect();
    let mut data = Table::new(2, ["CPU", "CPU", "latency"]);
    let mut cells = matrix.pairs.clone();
    cells.sort_by_key(|&(one, other, _)| (one, other));
    for &(one, other, time) in &cells {
        data.push("", vec![labels[one].clone(), labels[other].clone(), Unit::Nanos.show(time)]);
    }
    let title = "one-way latency of a cache line".to_owned();
    let heading = Heading { simulated: false, place: model.to_owned(), title };
    let chart = HeatMap { heading, axis: "CPU", labels: &labels, unit: Unit::Nanos, cells: &cells };
    Ok(Block::Figure(Figure {
        guide: "CPUs are in order of socket and core, so each socket is a block on the diagonal. \
                A blank pair was not sampled, or gave an impossible figure."
            .to_owned(),
        legend: Vec::new(),
        charts: vec![chart.svg()?],
        data,
        replay: vec!["lockbench calibrate --out machine.toml".to_owned()],
    }))
}
