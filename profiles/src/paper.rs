//! A paper and its claims, as plain data.
//!
//! An experiment carries the papers that it was narrowed to, and reading a paper needs the
//! experiments. These types therefore lie below both `experiment` and `claims`, which re-exports
//! them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The setting that names a variant or protocol.
pub const VARIANT: &str = "variant";
/// The setting that counts clients.
pub const THREADS: &str = "threads";

/// Values by the name of a setting: [`VARIANT`], [`THREADS`] or a parameter. Several lists stand
/// for every combination of their values.
pub type Settings = BTreeMap<String, Vec<String>>;
/// One value of each setting, which picks one point of a sweep.
pub type Spot = BTreeMap<String, String>;

/// A publication, and what it claims.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Paper {
    /// The file's name, without `.toml`.
    pub name: String,
    /// A heading.
    pub title: String,
    /// Who published the figures, and where.
    pub source: String,
    /// The system and machine that they were taken on.
    pub conditions: String,
    /// How our test differs from that.
    pub departures: String,
    /// Papers are reported in rising order of this.
    pub order: u64,
    /// At least one.
    pub claims: Vec<Claim>,
}

/// One published result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Claim {
    /// Unique within its paper.
    pub name: String,
    /// Where in the paper it stands.
    pub section: String,
    /// The result and its conditions, in a sentence.
    pub says: String,
    /// The result, as a value of the compared quantity.
    pub published: Published,
    /// The experiment that tests it.
    pub experiment: String,
    /// The sweep of that experiment.
    pub sweep: String,
    /// The metric that is read from each trial.
    pub figure: Figure,
    /// The transaction type, part of the time or statistic that `figure` is about. It may be empty.
    pub part: String,
    /// The cases, with the settings that the sweep fixes.
    pub at: Settings,
    /// What is set for the point that the claim is about.
    pub of: Settings,
    /// What is set for its rivals. Without any, the quantity is the figure itself, not a ratio.
    pub against: Settings,
    /// How the rivals' figures become one divisor.
    pub rivals: Combine,
    /// How the cases become one quantity.
    pub cases: Combine,
    /// The fewest CPUs on which the test means anything.
    pub cpus: usize,
    /// The step budget of its simulated trials, in place of the sweep's.
    pub effort: Option<u64>,
    /// Changes to `at` under which the quantity is given again, as evidence with no verdict.
    pub also: Settings,
    /// Why our result differs from the published one, if it does.
    pub miss: String,
}

/// What a paper says of a quantity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Published {
    /// It has this value, which is above zero.
    About(f64),
    /// It has this value or more.
    AtLeast(f64),
    /// It has this value or less.
    AtMost(f64),
    /// The ratio is above 1. No figure is given.
    Higher,
    /// The ratio is below 1. No figure is given.
    Lower,
    /// The two sides are similar. No figure is given.
    #[default]
    Alike,
}

/// A metric that is read from a trial.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Figure {
    /// Completions a second, of all types or of one.
    #[default]
    Throughput,
    /// Nanoseconds between completions, over all threads.
    TimePerOperation,
    /// The median latency, of all types or of one.
    P50,
    /// The 95th percentile of latency, of all types or of one.
    P95,
    /// Aborts that the workload did not intend, for each completion of all types or of one.
    Aborts,
    /// The share of the clients' time that went to one part.
    TimeShare,
    /// One of the subject's own figures.
    Statistic,
}

/// How several values become one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Combine {
    /// Their arithmetic mean.
    #[default]
    Mean,
    /// The highest.
    Highest,
    /// The lowest.
    Lowest,
}

/// A point and its rivals, under the same conditions.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Case {
    /// The point that the claim is about.
    pub of: Spot,
    /// The points that it is compared with. There are none if the claim is not a ratio.
    pub against: Vec<Spot>,
}

impl Case {
    /// The point, then its rivals.
    pub fn spots(&self) -> impl Iterator<Item = &Spot> {
        [&self.of].into_iter().chain(&self.against)
    }
}

impl Claim {
    /// Whether the quantity is a ratio.
    pub fn is_ratio(&self) -> bool {
        !self.against.is_empty()
    }

    /// Every case that `at` lists.
    pub fn each_case(&self) -> Vec<Case> {
        let case = |shared: Spot| Case {
            of: cross_product(&shared, &self.of).pop().unwrap_or_default(),
            against: if self.is_ratio() {
                cross_product(&shared, &self.against)
            } else {
                Vec::new()
            },
        };
        cross_product(&Spot::new(), &self.at).into_iter().map(case).collect()
    }

    /// The same comparison under the changes of `also`, if there are any.
    pub fn variation(&self) -> Option<Self> {
        let mut varied = self.clone();
        varied.at.append(&mut varied.also);
        (!self.also.is_empty()).then_some(varied)
    }
}

/// The most points that one claim may name.
pub(crate) const MAX_SPOTS: usize = 1_000;

/// `base`, extended with every combination of one value for each of `settings`. Stored claims may
/// have been edited, so [`MAX_SPOTS`] is enforced here too.
fn cross_product(base: &Spot, settings: &Settings) -> Vec<Spot> {
    settings.iter().fold(vec![base.clone()], |spots, (name, values)| {
        let with = |(spot, value): (&Spot, &String)| {
            spot.clone().into_iter().chain([(name.clone(), value.clone())]).collect()
        };
        let pairs = spots.iter().flat_map(|spot| values.iter().map(move |value| (spot, value)));
        pairs.take(MAX_SPOTS).map(with).collect()
    })
}
