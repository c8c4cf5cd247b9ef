//! `lockbench list`: an overview, a line for each thing of one kind, or the detail of one name.

mod detail;
mod item;
mod json;
mod layout;
mod overview;

use lockbench_input::names;
use lockbench_profiles::experiment::Experiment;
use lockbench_profiles::machine::Machine;

use crate::Console;
use crate::console::Failure;
use crate::invocation::Invocation;
use item::{Item, Listing};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Show the detail of what has this name, be it a variant or a parameter. `engine` gives the
    /// parameters that all workloads share. A kind gives a line for each of that kind: kernel,
    /// workload, protocol, experiment, machine
    name: Option<String>,
}

pub(crate) fn main(
    invocation: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let experiments = Experiment::built_in().map_err(Failure::input)?;
    let machines = Machine::built_in().map_err(Failure::input)?;
    let listing = Listing::new(invocation, &experiments, &machines)?;
    let (items, lines) = match &args.name {
        None => (listing.main_items(), overview::all(&listing)),
        Some(typed) => named(&listing, typed)?,
    };
    if console.json {
        items.iter().for_each(|item| console.emit(&json::object(&listing, item)));
    } else {
        lines.iter().for_each(|line| console.say(line));
    }
    Ok(())
}

/// What `typed` stands for, and its lines for people.
fn named<'l>(
    listing: &'l Listing<'l>,
    typed: &str,
) -> Result<(Vec<Item<'l>>, Vec<String>), Failure> {
    let main = listing.main_items();
    let is_kind = |kind| names::same(kind, typed) || names::same(&format!("{kind}s"), typed);
    let of_kind = Vec::from_iter(main.iter().copied().filter(|item| is_kind(item.kind())));
    if !of_kind.is_empty() {
        let lines = overview::of_kind(listing, &of_kind);
        return Ok((of_kind, lines));
    }
    let parts = listing.parts();
    let [mut found, found_parts] = [&main, &parts]
        .map(|items| Vec::from_iter(items.iter().copied().filter(|item| item.answers_to(typed))));
    let details = found.iter().chain(&found_parts).map(|item| detail::lines(listing, item));
    let lines = Vec::from_iter(details).join(&String::new());
    // Scripts that name one of the main items get nothing beside it.
    if found.is_empty() {
        found = found_parts;
    }
    if found.is_empty() {
        let mut known = Vec::from_iter(main.iter().flat_map(|item| [item.kind(), item.name()]));
        known.push(Item::Engine.name());
        known.sort_unstable();
        known.dedup();
        names::find("name", typed, known, |name| *name).map_err(Failure::input)?;
    }
    Ok((found, lines))
}
