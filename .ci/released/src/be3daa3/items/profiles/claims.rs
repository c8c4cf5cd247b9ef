//! The items of `lockbench_profiles::claims`.

use std::collections::BTreeMap;
use std::convert::identity;
use std::fmt::Debug;
use std::path::Path;

use lockbench_profiles::ProfileError;
use lockbench_profiles::claims::{
    Case, Claim, Combine, Figure, Paper, Published, Settings, Spot, THREADS, VARIANT, experiments,
};
use lockbench_profiles::experiment::Experiment;
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: &str = VARIANT;
const _: &str = THREADS;

fn pin_functions() {
    let _: fn(&[Paper], &[Experiment], usize) -> Vec<Experiment> = experiments;
}

fn pin_settings() {
    let _: fn(Settings) -> BTreeMap<String, Vec<String>> = identity;
}

fn pin_spot() {
    let _: fn(Spot) -> BTreeMap<String, String> = identity;
}

fn pin_paper() {
    fields! { Paper {
        name: String, title: String, source: String, conditions: String, departures: String,
        order: u64, claims: Vec<Claim>,
    }}
    implements!(Paper: Clone + Debug + Default + PartialEq + Serialize + Send + Sync + Unpin);
    let _: fn(&[Experiment]) -> Result<Vec<Paper>, ProfileError> = Paper::built_in;
    let _: fn(&Path, &mut Vec<Experiment>) -> Result<Paper, ProfileError> = Paper::read;
    let _: fn(&str, &str, &[Experiment]) -> Result<Paper, ProfileError> = Paper::parse;
}

fn pin_paper_2()
where
    Paper: Default,
{
    implements!(Paper: DeserializeOwned);
}

fn pin_claim() {
    fields! { Claim {
        name: String, section: String, says: String, published: Published, experiment: String,
        sweep: String, figure: Figure, part: String, at: Settings, of: Settings, against: Settings,
        rivals: Combine, cases: Combine, cpus: usize, effort: Option<u64>, also: Settings,
        miss: String,
    }}
    implements!(Claim: Clone + Debug + Default + PartialEq + Serialize + Send + Sync + Unpin);
    let _: fn(&Claim) -> bool = Claim::is_ratio;
    let _: fn(&Claim) -> Vec<Case> = Claim::each_case;
    let _: fn(&Claim) -> Option<Claim> = Claim::variation;
}

fn pin_claim_2()
where
    Claim: Default,
{
    implements!(Claim: DeserializeOwned);
}

fn pin_published() {
    variants!(Published { Higher, Lower, Alike });
    let _ = |it: Published| match it {
        Published::About(..)
        | Published::AtLeast(..)
        | Published::AtMost(..)
        | Published::Higher
        | Published::Lower
        | Published::Alike => (),
    };
    let _: fn(f64) -> Published = Published::About;
    let _: fn(f64) -> Published = Published::AtLeast;
    let _: fn(f64) -> Published = Published::AtMost;
    implements!(Published: Clone + Copy + Debug + Default + PartialEq + Serialize);
    implements!(Published: DeserializeOwned + Send + Sync + Unpin);
}

fn pin_figure() {
    all_variants!(Figure { Throughput, TimePerOperation, P50, P95, Aborts, TimeShare, Statistic });
    implements!(Figure: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize);
    implements!(Figure: DeserializeOwned + Send + Sync + Unpin);
}

fn pin_combine() {
    all_variants!(Combine { Mean, Highest, Lowest });
    implements!(Combine: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize);
    implements!(Combine: DeserializeOwned + Send + Sync + Unpin);
}

fn pin_case() {
    fields!(Case { of: Spot, against: Vec<Spot> });
    implements!(Case: Clone + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_case_spots(it: &Case) -> impl Iterator<Item = &Spot> {
    Case::spots(it)
}
