//! What a run leaves on disk: a [`Record`] for each trial, and one [`Run`] that describes them.
//!
//! Released records must open for ever. So fields are added but never renamed, a field added later
//! has a default, and unknown fields are ignored. Only a change of meaning raises [`FORMAT`].

mod anomalies;
mod environment;
mod folder;
mod inputs;
mod lines;
mod metrics;
mod migration;
mod param_value;
mod run;
mod starvation;
mod steadiness;
mod takes;
mod trial;

pub use anomalies::{AnomalyMatrix, AnomalyRow, Handled, Handling};
pub use environment::{NodeMemory, Noise, SocketCounters};
pub use folder::{Folder, FolderError, PACKED_RECORDS_FILE, RECORDS_FILE, RUN_FILE};
#[doc(hidden)]
pub use inputs::{Inputs, TRANSACTIONS, profile_name};
pub use metrics::{
    Background, ContendedLine, CounterNote, Delay, Group, Histogram, Latency, Scope, Statistic,
    Timeline, Unfinished,
};
pub use migration::default_has_changed;
pub use param_value::ParamValue;
pub use run::{Boundaries, Build, Campaign, ExperimentInfo, Machine, Run, SubjectInfo, SweepInfo};
#[doc(hidden)]
pub use takes::{Disturbance, Takes};
pub use trial::{
    Check, Flag, IDLE, Precision, Record, Source, USEFUL, USER_ABORT, WAITING, WASTED,
};

/// The format that this version writes, and the newest that it reads.
pub const FORMAT: u32 = 1;
