use lockbench_profiles::counters::{Encoding, Processor, select};
use perf_event::events::{Cache, CacheOp, CacheResult, Hardware, Software, WhichCache};

use super::super::counter_check::check_instruction_counter;
use super::super::perf::{Perf, events};
use super::*;

fn chosen(typed: &str) -> Vec<Event> {
    events(&select(typed, &Processor::default()).unwrap())
}

fn basic_events() -> Vec<Event> {
    chosen("basic")
}

/// Each read advances a counter by what the rule gives for its event and scope.
struct Fake<F>(F);

struct Stepping {
    step: Reading,
    reads: u64,
}

impl<F: Fn(&str, Scope) -> Result<Reading, i32> + Send + Sync> CounterSource for Fake<F> {
    fn open(&self, event: Encoding, scope: Scope) -> io::Result<Box<dyn Counter>> {
        let known = basic_events().into_iter().find(|known| known.encoding == Some(event));
        let step = self.0(&known.unwrap().name, scope).map_err(io::Error::from_raw_os_error)?;
        Ok(Box::new(Stepping { step, reads: 5 }))
    }
}

impl Counter for Stepping {
    fn read(&mut self) -> io::Result<Reading> {
        self.reads += 1;
        let Reading { count, enabled_ns, running_ns } = self.step;
        Ok(reading(count * self.reads, enabled_ns * self.reads, running_ns * self.reads))
    }
}

fn reading(count: u64, enabled_ns: u64, running_ns: u64) -> Reading {
    Reading { count, enabled_ns, running_ns }
}

fn count(source: impl CounterSource + 'static, threads: usize, file_limit: usize) -> CounterTotals {
    let counters = Counters::probe(Box::new(source), basic_events(), file_limit);
    let window = |_| {
        let mut probe = counters.attach(threads);
        probe.mark(Edge::Open);
        std::thread::sleep(std::time::Duration::from_millis(2));
        probe.mark(Edge::Close);
        probe.window().unwrap()
    };
    let windows: Vec<_> = (0..threads).map(window).collect();
    counters.total(&Vec::from_iter(&windows))
}

fn fake(
    rule: impl Fn(&str, Scope) -> Result<Reading, i32> + Send + Sync + 'static,
) -> CounterTotals {
    count(Fake(rule), 2, 1024)
}

fn reason<'a>(totals: &'a CounterTotals, name: &str) -> &'a str {
    assert_eq!(totals.counters[name], None, "{name}");
    totals.notes[name].reason.as_deref().unwrap()
}

#[test]
fn only_the_window_counts_and_threads_add_up() {
    let totals = fake(|_, _| Ok(reading(100, 10, 10)));
    assert_eq!(totals.counters["cycles"], Some(200));
    let note = CounterNote { reason: None, scope: Some(Scope::UserAndKernel), scaled: false };
    assert_eq!(totals.notes["cycles"], note);
}

#[test]
fn multiplexed_counts_are_scaled_and_flagged() {
    let totals = fake(|_, _| Ok(reading(100, 40, 10)));
    assert_eq!(totals.counters["cycles"], Some(800));
    assert!(totals.notes["cycles"].scaled);
}

#[test]
fn an_event_that_never_ran_is_not_counted_and_spares_the_others() {
    let totals = fake(|name, _| {
        Ok(if name == "cache-misses" { reading(0, 9, 0) } else { reading(7, 9, 9) })
    });
    assert!(reason(&totals, "cache-misses").contains("never got a hardware counter"));
    assert_eq!(totals.counters["branch-misses"], Some(14));
}

#[test]
fn a_thread_on_an_efficiency_core_is_not_added_as_zero() {
    let cycles = &basic_events()[0];
    assert!(scale(cycles, &[reading(500, 1000, 1000), reading(0, 1000, 0)]).is_err());
    assert_eq!(scale(cycles, &[reading(1000, 1000, 1000), reading(0, 2, 0)]), Ok((1002, true)));
    assert_eq!(scale(cycles, &[reading(1000, 1000, 1000), reading(0, 0, 0)]), Ok((1000, false)));
}

#[test]
fn zero_cycles_is_a_dead_counter_but_zero_misses_is_a_count() {
    let totals = fake(|_, _| Ok(reading(0, 10, 10)));
    assert!(reason(&totals, "cycles").contains("never advanced"));
    assert_eq!(totals.counters["cache-misses"], Some(0));
}

#[test]
fn a_refusal_is_told_from_a_missing_event() {
    let totals = fake(|name, _| Err(if name == "cycles" { libc::EACCES } else { libc::ENOENT }));
    assert!(reason(&totals, "cycles").contains("perf_event_paranoid"));
    assert!(reason(&totals, "instructions").contains("does not offer"));
}

#[test]
fn user_only_counts_are_labelled() {
    let totals = fake(
        |_, scope| if scope == Scope::User { Ok(reading(1, 1, 1)) } else { Err(libc::EACCES) },
    );
    assert_eq!(totals.notes["cycles"].scope, Some(Scope::User));
}

#[test]
fn switches_and_cpu_time_need_no_perf_events() {
    let totals = fake(|_, _| Err(libc::EACCES));
    assert!(totals.counters[SWITCHES] >= Some(1));
    assert!(totals.counters[TASK_CLOCK] > Some(0));
}

#[test]
fn events_that_would_exhaust_the_descriptors_are_left_out() {
    let totals = count(Fake(|_: &str, _| Ok(reading(1, 1, 1))), 4, RESERVED_FILES + 9);
    assert_eq!(totals.counters["instructions"], Some(4));
    assert!(reason(&totals, "cache-misses").contains("ulimit -n"));
}

#[test]
fn each_real_counter_has_a_count_or_a_reason() {
    let totals = count(Perf, 1, 1024);
    assert_eq!(totals.counters.len(), 7);
    for (name, value) in &totals.counters {
        let reason = totals.notes.get(name).and_then(|note| note.reason.as_ref());
        assert_ne!(value.is_some(), reason.is_some(), "{name}");
    }
    assert_ne!(totals.counters["cycles"], Some(0));
}

#[test]
fn sockets_add_up_to_the_whole() {
    let source = Fake(|_: &str, _| Ok(reading(100, 20, 10)));
    let counters = Counters::probe(Box::new(source), chosen("basic,coherence"), 1024);
    let windows = [1, 0, 1].map(|socket| {
        let mut probe = counters.attach(3);
        [Edge::Open, Edge::Close].into_iter().for_each(|edge| probe.mark(edge));
        (socket, probe.window().unwrap())
    });
    let sums = counters.by_socket(&windows);
    let sums: Vec<_> =
        sums.iter().map(|on| (on.socket, on.clients, on.counters["cycles"])).collect();
    assert_eq!(sums, [(0, 1, Some(200)), (1, 2, Some(400))]);
    let whole = counters.total(&windows.each_ref().map(|(_, window)| window));
    assert_eq!(whole.counters["cycles"], Some(600));
    assert!(reason(&whole, "coherence").contains("no encoding for this processor"));
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn the_known_loop_catches_a_counter_that_lies() {
    let passed =
        |step| check_instruction_counter(&Fake(move |_: &str, _| step)).map(|proof| proof.passed);
    assert_eq!(passed(Ok(reading(20_000_400, 9, 9))), Some(true));
    assert_eq!(passed(Ok(reading(10_000_000, 9, 9))), Some(false));
    assert_eq!(passed(Ok(reading(0, 9, 9))), Some(false));
    assert_eq!(passed(Ok(reading(10_000_000, 18, 9))), None);
    assert_eq!(passed(Err(libc::ENOENT)), None);
}

#[test]
fn generic_encodings_are_those_of_the_perf_event_crate() {
    let read = |which, result| Cache { which, operation: CacheOp::READ, result }.into();
    let known: [(&str, perf_event::events::Event); 13] = [
        ("cycles", Hardware::CPU_CYCLES.into()),
        ("instructions", Hardware::INSTRUCTIONS.into()),
        ("task-clock", Software::TASK_CLOCK.into()),
        ("cache-misses", Hardware::CACHE_MISSES.into()),
        ("cache-references", Hardware::CACHE_REFERENCES.into()),
        ("branches", Hardware::BRANCH_INSTRUCTIONS.into()),
        ("branch-misses", Hardware::BRANCH_MISSES.into()),
        ("page-faults", Software::PAGE_FAULTS.into()),
        ("L1-dcache-loads", read(WhichCache::L1D, CacheResult::ACCESS)),
        ("L1-dcache-load-misses", read(WhichCache::L1D, CacheResult::MISS)),
        ("dTLB-loads", read(WhichCache::DTLB, CacheResult::ACCESS)),
        ("dTLB-load-misses", read(WhichCache::DTLB, CacheResult::MISS)),
        ("iTLB-load-misses", read(WhichCache::ITLB, CacheResult::MISS)),
    ];
    for event in chosen("basic,branch,cache,tlb") {
        let (_, kind) = known.iter().find(|(name, _)| *name == event.name).unwrap();
        let builder = perf_event::Builder::new().kind(kind.clone());
        let expected = Encoding { kind: builder.attrs().type_, config: builder.attrs().config };
        assert_eq!(event.encoding, Some(expected), "{}", event.name);
    }
}
