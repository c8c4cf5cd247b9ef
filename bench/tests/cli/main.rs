//! The commands, as a user meets them.

mod binary;
mod campaigns;
mod claims;
mod command;
mod commit;
mod committing;
mod conformance;
mod estimates;
mod experiments;
mod extending;
mod fairness;
mod fake;
mod files;
mod histories;
mod in_force;
mod inputs;
mod lab;
mod limits;
mod listing;
mod looking_ahead;
mod outputs;
mod plan;
mod ranges;
mod run;
mod settling;
mod simulate;
