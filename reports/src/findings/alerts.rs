//! The failures and warnings that a reader must see before trusting any result.

use std::collections::BTreeSet;

use lockbench_harness::record::{Check, Flag, Folder, Record, Source};

use super::repeats;
use crate::page::{Block, Severity, Table};
use crate::results::{Point, ResultSet, Sweep};
use crate::unit::counted;

/// The most points that an alert lists, and the most characters of a failure that it quotes.
const LISTED: usize = 10;
const QUOTED_CHARACTERS: usize = 1_500;

const FLAGS: [(Flag, &str); 7] = [
    (
        Flag::Unsteady,
        "did not settle: the halves of the window disagree, or an operation outlived it. A point where half the repeats or more did not has a ring, and wins nothing. Use a longer --warmup and --duration, or a higher --effort.",
    ),
    (
        Flag::Noisy,
        "competed for CPUs with other processes, the hypervisor or a quota. Run lockbench machine to find the cause.",
    ),
    (
        Flag::FellBehind,
        "fell behind --rate, so latency there grows with the length of the trial. Lower the rate.",
    ),
    (Flag::PinFailed, "ran where the system refused or changed a pin. Check the allowed CPUs."),
    (Flag::MixedCores, "mixed performance and efficiency cores. Name one kind with --pin."),
    (
        Flag::Uncounted,
        "simulated code whose instructions were never counted, and charged it the average of its kind. Its speed beside the others is a guess. Give it prices with the count command.",
    ),
    (Flag::Unknown, "carried a flag that this version does not know. Upgrade lockbench."),
];

/// The failed checks of `sweeps`, with the reason and command of one trial for each point.
pub(crate) fn failures<'s, 'a: 's>(sweeps: impl Iterator<Item = &'s Sweep<'a>>) -> Option<Block> {
    let (mut count, mut blocks) = (0, Vec::new());
    for point in sweeps.flat_map(Sweep::points) {
        let failed: Vec<_> = point.records().filter(|r| r.check == Check::Failed).collect();
        let Some(first) = failed.first() else { continue };
        count += failed.len();
        let reason = first.failure.as_deref().unwrap_or("The record gives no reason.");
        let quoted = |text: &str, limit| {
            let mut characters = text.chars();
            let quoted: String = characters.by_ref().take(limit).collect();
            quoted + if characters.next().is_some() { "…" } else { "" }
        };
        let particulars = [quoted(reason, QUOTED_CHARACTERS), first.replay.clone()];
        blocks.push(Block::Fold {
            title: point.name(),
            hint: quoted(reason.lines().next().unwrap_or_default(), 100),
            blocks: particulars.map(|text| Block::Commands(vec![text])).into(),
        });
    }
    if blocks.len() > LISTED {
        let rest = counted(blocks.drain(LISTED..).count(), "more point");
        blocks.push(Block::Note(format!("And {rest}, marked in the throughput tables.")));
    }
    let title = format!(
        "Check failed in {}. Those figures are left out of every curve.",
        counted(count, "trial")
    );
    (count > 0).then_some(Block::Alert { severity: Severity::Failure, title, blocks })
}

/// The warnings and notes on everything that is less than a failed check.
pub(crate) fn warnings(results: &ResultSet) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut builds = results.setups.builds.iter().filter_map(|build| build.description);
    if builds.any(|build| build.profile == "debug") && results.count(Source::Measured) > 0 {
        let title = "Measured with a debug build, whose speed means nothing. Build with --release.";
        blocks.push(Block::warning(title, Vec::new()));
    }
    let idle = "completed nothing, which counts as zero throughput. Try a longer --duration.";
    blocks.extend(affected(results, idle, |record| record.completed == 0));
    for (flag, consequence) in FLAGS {
        blocks.extend(affected(results, consequence, |record| record.has(flag)));
    }
    let unpriced = "came from a simulator that did not charge for instructions. It made the engine \
                    several times too fast, and reversed some rankings. Run them again.";
    blocks.extend(affected(results, unpriced, |Record { counters, .. }| {
        counters.contains_key("shared-accesses") && !counters.contains_key("instructions")
    }));
    blocks.extend(repeats::convergence(results));
    blocks.extend(repeats::retake_counts(results));
    for remedy in results.records().filter_map(Record::starvation_remedy).collect::<BTreeSet<_>>() {
        let consequence = format!(
            "starved some clients, which can flatter throughput. A point where half the repeats \
             or more did so has a ring, and is not ranked. To avoid it, {remedy}."
        );
        blocks.extend(affected(results, &consequence, |r| r.starvation_remedy() == Some(remedy)));
    }
    blocks.extend(super::engagement::blocks(results));
    let defaults = Vec::from_iter(results.differing_defaults());
    if !defaults.is_empty() {
        let title = format!(
            "The builds have different defaults: {}. To compare like with like, give the newer \
             build the older one's values with --set.",
            defaults.join("; ")
        );
        blocks.push(Block::warning(&title, Vec::new()));
    }
    let skipped: BTreeSet<_> = results.folders.iter().flat_map(|folder| &folder.warnings).collect();
    blocks.extend(skipped.into_iter().map(|warning| Block::warning(warning, Vec::new())));
    let scaling: BTreeSet<_> =
        results.folders.iter().flat_map(|f| &f.run.campaign.scaling).collect();
    if !scaling.is_empty() {
        let notes = scaling.into_iter().cloned().map(Block::Note).collect();
        let title = "This machine could not hold every experiment at its full size.";
        blocks.push(Block::warning(title, vec![Block::fold("What was left out", notes)]));
    }
    blocks.extend(missing_shards(results.folders).map(|gap| Block::warning(&gap, Vec::new())));
    if results.duplicates > 0 {
        let copies = counted(results.duplicates, "record");
        blocks.push(Block::Note(format!("Left out as exact copies of others: {copies}.")));
    }
    let verified = results.records().filter(|r| r.has(Flag::Verified) && r.check == Check::Passed);
    if let count @ 1.. = verified.count() {
        blocks.push(Block::Note(format!(
            "{} had the history recorded and judged, and passed. Recording costs speed, so no chart \
             includes them.",
            counted(count, "trial")
        )));
    }
    let perturbed =
        results.records().filter(|r| r.has(Flag::Perturbed) && r.check == Check::Passed);
    if let count @ 1.. = perturbed.count() {
        let trials = counted(count, "trial");
        let note = format!("{trials} passed under random delays. Their times are in no chart.");
        blocks.push(Block::Note(note));
    }
    blocks
}

/// The warning that latency is understated. It does not affect throughput, so the report shows it
/// after the findings.
pub(crate) fn truncated_latency(results: &ResultSet) -> Option<Block> {
    let consequence = "ran too briefly for the slowest operations, so latency is understated there. \
                       Try a longer --duration and --warmup.";
    affected(results, consequence, |record| record.has(Flag::LatencyTruncated))
}

/// Says which shards are missing, if `folders` hold only some of a campaign's.
pub fn missing_shards(folders: &[Folder]) -> Option<String> {
    let shards: BTreeSet<_> = folders.iter().filter_map(|f| f.run.campaign.shard).collect();
    let &(_, count) = shards.first()?;
    if shards.iter().any(|&(_, other)| other != count) {
        return Some(
            "These shards were split in different ways, so trials may be missing or repeated."
                .into(),
        );
    }
    let missing = (0..count).filter(|&index| !shards.contains(&(index, count)));
    let missing: Vec<_> = missing.take(LISTED).map(|index| index.to_string()).collect();
    (!missing.is_empty()).then(|| {
        format!(
            "These results hold {} of {count} shards, and lack {}. Give `lockbench report` every shard's folder.",
            shards.len(),
            missing.join(", ")
        )
    })
}

/// A warning about the trials in the curves that pass `test`, with their points folded away.
fn affected(
    results: &ResultSet,
    consequence: &str,
    test: impl Fn(&Record) -> bool,
) -> Option<Block> {
    let hits = |point: &Point| point.trials.iter().filter(|record| test(record)).count();
    let points: Vec<_> = results.sweeps().flat_map(Sweep::points).filter(|p| hits(p) > 0).collect();
    let mut table = Table::new(1, ["point", "trials"]);
    for point in points.iter().take(LISTED) {
        table.push("", vec![point.name(), format!("{} of {}", hits(point), point.trials.len())]);
    }
    let title = format!("{} {consequence}", counted(points.iter().map(|p| hits(p)).sum(), "trial"));
    let which = if points.len() > LISTED {
        format!("The first {LISTED} points")
    } else {
        "Which".to_owned()
    };
    Some(Block::warning(&title, vec![Block::fold(&which, vec![table.block()?])]))
}
