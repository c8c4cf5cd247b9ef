//! Turns lockbench records into statistics, charts and one self-contained HTML page.
//!
//! ```no_run
//! use std::path::Path;
//! use lockbench_harness::record::Folder;
//!
//! let folder = Folder::read(Path::new("results"))?;
//! for point in lockbench_reports::points(&folder) {
//!     println!("{}: {:?}", point.record.variant, point.throughput());
//! }
//! let index = lockbench_reports::write(&[folder], Path::new("results"))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Records flow one way, and no layer imports one that is listed after it:
//!
//! | Layer | Modules | Job |
//! |---|---|---|
//! | Presentation | `stats`, `unit`, `precision`, `chart`, `anchors`, `page`, `output` | Estimates, charts and pages. They know nothing of records, so other kinds of page can be built on them. |
//! | Grouping | `results` | Decides which trials share a median, a curve and a chart. |
//! | Content | `findings`, `scorecard`, `validation`, `metrics`, `replay`, `anomalies`, `integrity`, `provenance` | Turn the grouped results into the blocks of a page. |
//! | Assembly | `report`, `answers`, `export`, `site` | Arrange the blocks into a report, and write its files. |
//!
//! `compare`, `plan` and `calibration` make the other kinds of page.

#![forbid(unsafe_code)]

mod anchors;
mod anomalies;
mod answers;
mod calibration;
mod chart;
#[doc(hidden)]
pub mod compare;
mod export;
mod findings;
#[doc(hidden)]
pub mod integrity;
mod metrics;
mod output;
mod page;
#[doc(hidden)]
pub mod plan;
#[doc(hidden)]
pub mod precision;
mod provenance;
mod replay;
mod report;
mod results;
mod scorecard;
#[doc(hidden)]
pub mod site;
mod stats;
mod unit;
#[doc(hidden)]
pub mod validation;

use std::slice;

use lockbench_harness::record::Folder;

#[doc(hidden)]
pub use answers::{Answer, Answers, answers, shortfalls};
pub use calibration::write_calibration;
pub use export::{Exported, export};
pub use findings::alerts::missing_shards;
#[doc(hidden)]
pub use findings::engagement::{Idle, idle_mechanisms};
#[doc(hidden)]
pub use findings::repeats::retakes;
pub use output::WriteError;
#[doc(hidden)]
pub use output::{Output, PAGE_FILE};
#[doc(hidden)]
pub use report::validations;
pub use report::{scores, write};
pub use results::Point;
pub use scorecard::{Score, Verdict, tally};
pub use stats::{Estimate, Interval};

/// The points of `folder`, grouped and ordered as in its report.
pub fn points(folder: &Folder) -> Vec<Point<'_>> {
    results::ResultSet::new(slice::from_ref(folder), &mut anchors::Anchors::default()).into_points()
}
