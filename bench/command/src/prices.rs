//! The prices that a simulated point pays for its instructions.
//!
//! They are the sum of the tables that select the point. A workload's point has a table for the
//! workload and one for the protocol, and a kernel's has one for the variant. Further tables are for
//! the indexes, and for settings that change what code runs.

use std::fmt::Write;
use std::path::Path;

use lockbench_harness::sim::Prices;
use lockbench_input::params::Params;
use lockbench_input::text;
use lockbench_kernels::platform::{Section, Work};
use lockbench_profiles::ProfileError;
use lockbench_profiles::prices::{PriceTable, Selector, Source};
use lockbench_subjects::definition::{Entry, Kind};

/// What selectors call the workload of any `.tx` file.
pub(crate) const TX_FILE: &str = "tx-file";

/// The first line of a file that `count` wrote.
const HEADING: &str =
    "# Instructions for each piece of work, as `lockbench count --out` fitted them.";

/// The least that any work costs, to which the tables add. Work that only contention brings, such as
/// the steps of a deadlock search, may have no other price.
const LEAST: [(Work, f64); 3] = [(Work::Access, 1.0), (Work::Prefetch, 1.0), (Work::Step, 2.0)];

pub(crate) type Table = PriceTable<(Section, Work)>;

/// A subject's variant at some settings.
#[derive(Clone, Copy)]
pub(crate) struct Payer<'a> {
    pub(crate) entry: &'a Entry,
    pub(crate) variant: &'static str,
    pub(crate) params: &'a Params,
}

impl Payer<'_> {
    pub(crate) fn subject(&self) -> &'static str {
        if self.entry.constructors.digest().is_some() { TX_FILE } else { self.entry.about.name }
    }

    /// The tables that it must have to count as counted.
    pub(crate) fn own_tables(&self) -> Vec<Selector> {
        let (subject, variant) = (self.subject(), self.variant);
        let texts = match self.entry.about.kind {
            Kind::Workload => vec![format!("workload={subject}"), format!("protocol={variant}")],
            Kind::Kernel => vec![format!("kernel={subject} variant={variant}")],
        };
        texts.iter().map(|text| Selector::new(text)).collect()
    }

    pub(crate) fn is_selected_by(&self, selector: &Selector) -> bool {
        selector.selects(|name| match (self.entry.about.kind, name) {
            (Kind::Workload, "workload") | (Kind::Kernel, "kernel") => Some(self.subject().into()),
            (Kind::Workload, "protocol") | (Kind::Kernel, "variant") => Some(self.variant.into()),
            _ => self.params.value(name).map(|value| value.to_string()),
        })
    }
}

/// All the tables of prices that a program has.
#[derive(Clone, Debug, Default)]
pub struct PriceList(pub(crate) Vec<Table>);

impl PriceList {
    /// Adds the tables of a file that is part of the program.
    pub fn include(&mut self, name: &str, text: &str) -> Result<(), ProfileError> {
        self.read(&Source::embedded(name, text)?)
    }

    pub(crate) fn read(&mut self, source: &Source) -> Result<(), ProfileError> {
        let sections = Vec::from_iter(Section::ALL.iter().map(|&it| (it.name(), it)));
        let works = Vec::from_iter(Work::ALL.iter().map(|&it| (it.name(), it)));
        source.prices(&sections, &works).map(|tables| self.replace(tables))
    }

    /// Adds tables, each in place of any that has the same selector.
    pub(crate) fn replace(&mut self, tables: Vec<Table>) {
        self.0.retain(|old| tables.iter().all(|new| new.selector != old.selector));
        self.0.extend(tables);
    }

    /// The tables that `payer` should have, and that nobody has counted.
    pub(crate) fn uncounted(&self, payer: Payer<'_>) -> Vec<Selector> {
        let mut own = payer.own_tables();
        own.retain(|selector| self.0.iter().all(|table| table.selector != *selector));
        own
    }

    /// What `payer` pays. In place of a table that it lacks, it pays the mean of the tables of the
    /// other protocols, workloads or variants of its kernel.
    pub(crate) fn of(&self, payer: Payer<'_>) -> Prices {
        let mut prices = Prices::default();
        for &section in Section::ALL {
            LEAST.iter().for_each(|&(work, price)| prices[(section, work)] = price);
        }
        let mut add = |table: &Table, share: f64| {
            table.prices.iter().for_each(|&(place, price)| prices[place] += share * price);
        };
        let selected = self.0.iter().filter(|table| payer.is_selected_by(&table.selector));
        selected.for_each(|table| add(table, 1.0));
        for lacking in self.uncounted(payer) {
            let siblings = self.0.iter().filter(|table| table.selector.is_sibling_of(&lacking));
            let share = 1.0 / siblings.clone().count() as f64;
            siblings.for_each(|table| add(table, share));
        }
        // Only clients are counted. Other threads mostly undo what they did, as a commit does.
        let like = match payer.entry.about.kind {
            Kind::Workload => Section::Commit,
            Kind::Kernel => Section::Operation,
        };
        for &work in Work::ALL {
            prices[(Section::Background, work)] = prices[(like, work)];
        }
        prices
    }
}

pub(crate) fn is_fitted(path: &Path) -> bool {
    text::read_typed(path, 1).is_ok_and(|text| text.starts_with(HEADING))
}

/// The text of a file with these tables.
pub(crate) fn file_text(tables: &[Table]) -> String {
    let mut text = format!("{HEADING}\n");
    for Table { selector, prices } in tables {
        _ = writeln!(text, "\n[{}]", serde_json::json!(selector.to_string()));
        for same in prices.chunk_by(|one, next| one.0.0 == next.0.0) {
            let pairs = same.iter().map(|((_, work), price)| format!("{} = {price}", work.name()));
            _ = writeln!(
                text,
                "{} = {{ {} }}",
                same[0].0.0.name(),
                Vec::from_iter(pairs).join(", ")
            );
        }
    }
    text
}
