//! The items of `lockbench_harness`.

mod record;
mod record_run;
mod sim;

use std::fmt::Debug;

use lockbench_harness::{Edge, Findings, Meter, Op, Subject, Totals};
use lockbench_kernels::platform::{Nanos, Platform};

use crate::be3daa3::items::{Least, Most};

fn pin_edge() {
    all_variants!(Edge { Open, Close });
    implements!(Edge: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_findings() {
    implements!(Findings: Clone + Debug + PartialEq + Send + Sync + Unpin);
    let _: fn(Result<(), String>) -> Findings = Findings::new;
    let _: fn(Findings, u64) -> Findings = Findings::completed;
    let _: fn(Findings, &str, Nanos, Nanos, u64) -> Findings = Findings::delay;
}

fn pin_findings_stat(
    it: Findings,
    name: &str,
    value: impl Into<Option<f64>>,
    unit: &str,
) -> Findings {
    Findings::stat(it, name, value, unit)
}

fn pin_subject<S: Subject<P> + ?Sized, P: Platform>() {
    implements!(S: ?Sized + Send + Sync);
    let _: Option<&dyn Subject<P>> = None;
    let _: fn(&S, &mut Meter<'_, P>) = S::client;
    let _: fn(&S) -> usize = S::extra_clients;
    let _: fn(&S) -> Vec<String> = S::transaction_types;
    let _: fn(&S) -> Vec<&'static str> = S::background_threads;
    let _: fn(&S, usize) = S::background;
    let _: fn(&S) = S::stop_background;
    let _: fn(&S, Edge) = S::window;
    let _: fn(&S) -> String = S::waits;
    let _: fn(&S, &Totals) -> Findings = S::finish;
}

impl<P: Platform> Subject<P> for Least {
    stub!(fn client(&self, _: &mut Meter<'_, P>));
    stub!(fn finish(&self, _: &Totals) -> Findings);
}

impl<P: Platform> Subject<P> for Most {
    stub!(fn client(&self, _: &mut Meter<'_, P>));
    stub!(fn extra_clients(&self) -> usize);
    stub!(fn transaction_types(&self) -> Vec<String>);
    stub!(fn background_threads(&self) -> Vec<&'static str>);
    stub!(fn background(&self, _: usize));
    stub!(fn stop_background(&self));
    stub!(fn window(&self, _: Edge));
    stub!(fn waits(&self) -> String);
    stub!(fn finish(&self, _: &Totals) -> Findings);
}

fn pin_totals() {
    implements!(Totals: Clone + Debug + Default + Send + Sync + Unpin);
    let _: fn(&Totals) -> Nanos = Totals::window;
    let _: fn(&Totals) -> u64 = Totals::completed;
    let _: fn(&Totals) -> u64 = Totals::completed_ever;
    let _: fn(&Totals, &str) -> u64 = Totals::tally;
    let _: fn(&Totals, &str) -> Option<f64> = Totals::per_operation;
    let _: fn(&Totals, &str, &str) -> Option<f64> = Totals::ratio;
}

fn pin_meter<'a, P: Platform>() {
    implements!(Meter<'a, P>: Unpin);
    let _: fn(&Meter<'a, P>) -> usize = Meter::<P>::id;
    let _: fn(&Meter<'a, P>) -> usize = Meter::<P>::clients;
    let _: fn(&Meter<'a, P>) -> usize = Meter::<P>::socket;
    let _: fn(&Meter<'a, P>) -> u64 = Meter::<P>::seed;
    let _: fn(&mut Meter<'a, P>, &'static str) = Meter::<P>::set_apart;
}

fn pin_meter_drive<'a, P: Platform>(it: &mut Meter<'a, P>, operation: impl FnMut(&mut Op<'_, P>)) {
    Meter::<P>::drive(it, operation)
}

fn pin_op<'a, P: Platform>() {
    implements!(Op<'a, P>: Send + Sync + Unpin);
    let _: fn(&mut Op<'a, P>, u64) = Op::<P>::complete;
    let _: fn(&mut Op<'a, P>, usize) = Op::<P>::set_type;
    let _: fn(&mut Op<'a, P>, &'static str) = Op::<P>::abort;
    let _: fn(&mut Op<'a, P>) = Op::<P>::user_rollback;
    let _: fn(&mut Op<'a, P>, Nanos) = Op::<P>::waited;
    let _: fn(&mut Op<'a, P>, Nanos) = Op::<P>::wasted;
    let _: fn(&mut Op<'a, P>, &'static str, Nanos) = Op::<P>::spent;
    let _: fn(&mut Op<'a, P>, Nanos) = Op::<P>::answered_after;
    let _: fn(&mut Op<'a, P>, &'static str, u64) = Op::<P>::tally;
    let _: fn(&Op<'a, P>) -> bool = Op::<P>::measuring;
    let _: fn(&Op<'a, P>) -> bool = Op::<P>::stopping;
}
