//! The report, as a reader gets it, from synthetic records.

mod browser;
mod comparing;
mod findings;
mod grouping;
mod known_error;
mod releases;
mod rendering;
mod scorecard;
mod series;
mod site;
mod stalls;
mod starvation;
mod synthetic;
mod validation;
