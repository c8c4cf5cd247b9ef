//! `lockbench anomalies`: `source` chooses the histories, `judge` puts them before the judges,
//! and `protocols` and `matrix` before the engine.

mod judge;
mod matrix;
mod protocols;
mod source;

use std::path::PathBuf;

use serde_json::json;

use crate::Console;
use crate::console::Failure;
use crate::invocation::Invocation;
use source::Histories;

pub(crate) use protocols::Lab;

/// The most histories to print: some hundreds of megabytes.
const MAX_PRINTED: u64 = 10_000_000;
/// The most histories to play under real protocols: some minutes for each protocol.
const MAX_PLAYED: u64 = 1_000_000;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    source: source::Args,
    /// Print the histories, one on each line, instead of judging them
    #[arg(long)]
    print: bool,
    /// Step these protocols of the engine, or `all`, through each history, and judge what happened
    #[arg(long, value_name = "A,B", value_delimiter = ',', conflicts_with = "print")]
    protocol: Vec<String>,
    /// Set a parameter of the protocols. Here hot-threshold defaults to 0
    #[arg(long, value_name = "NAME=VALUE", requires = "protocol")]
    set: Vec<String>,
    /// Save the matrix of histories by protocols, and its report, in this folder
    #[arg(long, value_name = "DIR", requires = "protocol", conflicts_with = "generated")]
    out: Option<PathBuf>,
}

pub(crate) fn main(
    invocation: &Invocation,
    args: &Args,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let histories = args.source.histories(console)?;
    if args.print {
        return print(&histories, console);
    }
    if !args.protocol.is_empty() {
        return play(invocation, args, &histories, console);
    }
    match &histories {
        Histories::Listed(listed) => judge::each(listed, console),
        Histories::Generated(source) => judge::in_bulk(source, console),
    }
    Ok(())
}

fn play(
    invocation: &Invocation,
    args: &Args,
    histories: &Histories,
    console: &mut Console<'_>,
) -> Result<(), Failure> {
    let lab = Lab::new(&*invocation.protocols, &args.protocol, &args.set)?;
    match histories {
        _ if histories.count() > MAX_PLAYED => {
            let count = histories.count();
            let problem = format!("{count} histories are too many; ask for at most {MAX_PLAYED}");
            Err(Failure::at("--protocol", problem))
        }
        Histories::Listed(listed) => {
            matrix::each(&lab, listed, invocation.command(), args.out.as_deref(), console)
        }
        Histories::Generated(source) => matrix::in_bulk(&lab, source, console),
    }
}

fn print(histories: &Histories, console: &mut Console<'_>) -> Result<(), Failure> {
    if histories.count() > MAX_PRINTED {
        let count = histories.count();
        let problem = format!("{count} histories are too many; ask for at most {MAX_PRINTED}");
        return Err(Failure::at("--print", problem));
    }
    // The console reports the failure that ends this early.
    let _ = histories.try_for_each(|history| {
        match console.json {
            true => console.emit(&json!({ "history": history.to_string() })),
            false => console.say(history),
        }
        console.is_heard().then_some(()).ok_or(())
    });
    Ok(())
}
