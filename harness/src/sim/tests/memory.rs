//! Timed simulations of tables that are too large for one cache: bandwidth, capacity and siblings.

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Access::{self, Read, Write};
use lockbench_profiles::machine::Machine;

use super::timing::{NEIGHBOUR, SIBLING, machine, near, run_on};
use crate::sim::rng::SeededRng;
use crate::sim::{Outcome, Simulated, Simulation};

type Line = [u8; 64];

/// Each of `cpus` goes once through lines of its own. Returns the gigabytes a second of all.
fn stream(simulation: Simulation, cpus: &[usize], access: Access, prefetch: bool) -> f64 {
    const LINES: usize = 2_048;
    let build = || vec![vec![[0; 64]; LINES]; cpus.len()];
    let outcome = run_on(simulation, cpus, build, move |me, tables: &Vec<Vec<Line>>| {
        for batch in tables[me].chunks(64) {
            batch.iter().filter(|_| prefetch).for_each(|row| Simulated::prefetch(row.as_ptr()));
            batch.iter().for_each(|row| Simulated::touch(row, access));
        }
    });
    (cpus.len() * LINES * 64) as f64 / outcome.elapsed.0 as f64
}

/// Each of `cpus` visits `visits` lines of a table at random.
fn visit(
    simulation: Simulation,
    cpus: &[usize],
    lines: usize,
    visits: usize,
    access: Access,
) -> Outcome {
    run_on(
        simulation,
        cpus,
        || vec![[0; 64]; lines],
        move |me, table: &Vec<Line>| {
            let mut rng = SeededRng::new(me as u64);
            (0..visits)
                .for_each(|_| Simulated::touch(&table[rng.below(lines as u64) as usize], access));
        },
    )
}

fn from_memory(outcome: &Outcome) -> f64 {
    outcome.traffic.memory_reads as f64 / outcome.traffic.accesses as f64
}

/// Its domains hold 2,048 lines each, and its private caches next to nothing.
fn small(name: &str) -> Machine {
    let mut machine = Machine::find(name).unwrap();
    (machine.private_cache_kib, machine.shared_cache_kib) = (1, 128 * machine.cache_domains);
    machine
}

#[test]
fn a_socket_reads_no_faster_than_its_memory_or_its_link() {
    let (machine, socket) = (machine(), Vec::from_iter(0..24));
    let on = |home| Simulation::timed(&machine, 1).memory_on(vec![home]);
    assert!(near(stream(on(0), &socket, Read, true), machine.memory_gb_per_s));
    assert!(near(stream(on(1), &socket, Read, true), machine.link_gb_per_s));
    // Each line that is written goes back to memory too.
    assert!(near(stream(on(0), &socket, Write, true), machine.memory_gb_per_s / 2.0));
    assert!(near(stream(on(0), &socket, Read, false), 24.0 * 64.0 / machine.memory_ns));
}

#[test]
fn interleaved_memory_is_mostly_remote_even_for_one_thread() {
    let mut machine = Machine::find("ccbench-224").unwrap();
    let latency =
        |machine: &Machine| 64.0 / stream(Simulation::timed(machine, 1), &[0], Read, false);
    assert!(near(latency(&machine), (machine.memory_ns + 3.0 * machine.remote_memory_ns) / 4.0));
    machine.interleaved_sockets = 1;
    assert!(near(latency(&machine), machine.memory_ns));
}

#[test]
fn siblings_wait_longer_for_a_miss_and_share_their_miss_buffers() {
    let machine = machine();
    let slowdown = |prefetch| {
        let rate = |other| stream(Simulation::timed(&machine, 1), &[0, other], Read, prefetch);
        rate(NEIGHBOUR) / rate(SIBLING)
    };
    assert!(near(slowdown(false), machine.sibling_miss_slowdown));
    assert!(near(slowdown(true), 2.0 * machine.sibling_miss_slowdown));
}

#[test]
fn a_thread_has_only_its_own_domains_cache() {
    let mut machine = small("epyc-7r13");
    let missed = |machine: &Machine| {
        from_memory(&visit(Simulation::timed(machine, 1), &[0], 6_144, 80_000, Read))
    };
    assert!(near(missed(&machine), 2.0 / 3.0));
    machine.cache_domains = 1;
    assert!(missed(&machine) < 0.1);
}

#[test]
fn a_private_cache_does_not_hold_twice_its_size() {
    let mut machine = machine();
    machine.private_cache_kib = 16;
    let outcome = visit(Simulation::timed(&machine, 1), &[0], 512, 40_000, Read);
    let mean_ns = outcome.elapsed.0 as f64 / 40_000.0;
    assert!(near(mean_ns, machine.hit_ns + machine.shared_cache_ns / 2.0), "{mean_ns}");
}

#[test]
fn sockets_pool_their_caches_for_what_they_write_but_not_for_what_they_read() {
    let (machine, sockets) = (small("ccbench-224"), [0, 28, 56, 84]);
    let missed = |access| {
        from_memory(&visit(Simulation::timed(&machine, 1), &sockets, 4_096, 30_000, access))
    };
    assert!(near(missed(Read), 0.5), "{}", missed(Read));
    assert!(missed(Write) < 0.1, "{}", missed(Write));
}

#[test]
fn a_warm_start_is_like_the_state_that_a_long_run_reaches() {
    const LINES: usize = 16_384;
    let (machine, sockets) = (small("ccbench-224"), [0, 28, 56, 84]);
    for access in [Read, Write] {
        let shares = |simulation, visits| {
            let outcome = visit(simulation, &sockets, LINES, visits, access);
            let crossed = outcome.traffic.transfers().cross_socket as f64;
            (from_memory(&outcome), crossed / outcome.traffic.accesses as f64)
        };
        let short = shares(Simulation::timed(&machine, 1).warm(64 * LINES as u64), 300);
        let long = shares(Simulation::timed(&machine, 1), 40_000);
        assert!(
            (short.0 - long.0).abs() < 0.07 && (short.1 - long.1).abs() < 0.07,
            "{short:?} {long:?}"
        );
    }
}

#[test]
fn the_hardware_prefetches_rows_that_come_in_order_and_no_others() {
    const ROWS: usize = 1_024;
    let each_ns = |stride: usize| {
        let build = || vec![[[0u8; 64]; 2]; ROWS];
        let simulation = Simulation::timed(&machine(), 1);
        let outcome = run_on(simulation, &[0], build, move |_, table: &Vec<[Line; 2]>| {
            Simulated::label(&table[..], "table");
            for row in (0..ROWS).map(|turn| &table[turn * stride % ROWS]) {
                row.iter().for_each(|line| Simulated::touch(line, Read));
                Simulated::compute(100);
            }
        });
        outcome.elapsed.0 as f64 / ROWS as f64 - 100.0 * machine().step_ns
    };
    assert!(each_ns(1) < machine().memory_ns / 4.0, "{}", each_ns(1));
    assert!(near(each_ns(389), 2.0 * machine().memory_ns), "{}", each_ns(389));
}
