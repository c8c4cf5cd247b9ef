//! Narrows experiments to the points that claims need.

use lockbench_input::units::parse_count;

use crate::experiment::{Experiment, Sweep, Typed};
use crate::paper::{Claim, Paper, Spot, THREADS, VARIANT};

/// Those of `all` that `papers` name, with only the points that their claims need, each once.
/// A claim is measured only if it needs at most `cpus`; it is simulated on any host.
pub fn experiments(papers: &[Paper], all: &[Experiment], cpus: usize) -> Vec<Experiment> {
    let narrow = |experiment: &Experiment| {
        let tests = |claim: &&Claim| claim.experiment == experiment.name;
        let mut sweeps = Vec::new();
        for (at, template) in experiment.sweeps.iter().enumerate() {
            if experiment.sweeps[..at].iter().any(|earlier| earlier.is_part_of(template)) {
                continue;
            }
            let mut parts = Vec::new();
            for paper in papers {
                let runs = |claim: &&Claim| {
                    claim.sweep == template.name
                        && (template.options.simulate.is_some() || claim.cpus <= cpus)
                };
                for claim in paper.claims.iter().filter(tests).filter(runs) {
                    let place = format!("claim `{}` of {}.toml", claim.name, paper.name);
                    let mut template = template.clone();
                    if let (Some(effort), Some(_)) = (claim.effort, &template.options.simulate) {
                        let (text, place) = (format!("{effort}.."), place.clone());
                        template.options.effort = Some(Typed { text, place });
                    }
                    let varied = claim.variation();
                    for case in [claim].into_iter().chain(&varied).flat_map(Claim::each_case) {
                        case.spots().for_each(|spot| add(&mut parts, &template, spot, &place));
                    }
                }
            }
            sweeps.append(&mut parts);
        }
        let papers = papers.iter().filter(|paper| paper.claims.iter().any(|claim| tests(&claim)));
        let papers: Vec<_> = papers.cloned().collect();
        (!sweeps.is_empty()).then(|| Experiment {
            sweeps,
            papers,
            anomalies: false,
            ..experiment.clone()
        })
    };
    all.iter().filter_map(narrow).collect()
}

/// Adds `spot` to `parts`, which are pieces of the sweep `template`. Spots that differ only in
/// their variant share one part, so that their trials are interleaved. A shared part gets the
/// highest effort that any of them asks for.
fn add(parts: &mut Vec<Sweep>, template: &Sweep, spot: &Spot, place: &str) {
    let typed = |text: &str| Typed { text: text.to_owned(), place: place.to_owned() };
    let mut part = template.clone();
    part.x = part.x.or_else(|| Some(typed(default_axis(template))));
    part.set.retain(|(name, _)| !spot.contains_key(&crate::normalized(name)));
    for (name, value) in spot {
        match &**name {
            VARIANT => part.variants = Some(typed(value)),
            THREADS => part.options.threads = Some(typed(value)),
            _ => part.set.push((name.clone(), typed(value))),
        }
    }
    part.set.sort_by(|(a, _), (b, _)| a.cmp(b));
    let conditions = |sweep: &Sweep| -> Vec<_> {
        let values = sweep.set.iter().map(|(name, value)| (&**name, value));
        let values = values.chain(sweep.options.threads.iter().map(|threads| (THREADS, threads)));
        values.map(|(name, value)| (name.to_owned(), value.text.clone())).collect()
    };
    let effort =
        |sweep: &Sweep| parse_count(sweep.options.effort.as_ref()?.text.split("..").next()?).ok();
    let mut earlier = parts.iter_mut().find(|earlier| conditions(earlier) == conditions(&part));
    if let Some(earlier) = earlier.as_mut().filter(|earlier| effort(earlier) < effort(&part)) {
        earlier.options.effort.clone_from(&part.options.effort);
    }
    match earlier.and_then(|earlier| earlier.variants.as_mut()).zip(spot.get(VARIANT)) {
        Some((listed, variant)) if listed.text.split(',').any(|name| name == variant) => {}
        Some((listed, variant)) => listed.text += &format!(",{variant}"),
        None => parts.push(part),
    }
}

/// The horizontal axis that the whole sweep would get. A part has one value of each setting, so the
/// axis cannot be inferred from the part.
fn default_axis(sweep: &Sweep) -> &str {
    let is_list = |typed: &Typed| typed.text.contains(',') || typed.text.contains("..");
    let swept = sweep.set.iter().find(|(_, values)| is_list(values)).map(|(name, _)| &**name);
    swept.filter(|_| !sweep.options.threads.as_ref().is_none_or(is_list)).unwrap_or(THREADS)
}
