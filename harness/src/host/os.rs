//! The system calls that the harness makes, behind safe functions.

use std::ffi::c_ulong;
use std::{fs, io, mem};

use lockbench_kernels::platform::Nanos;

use super::procfs::field;

const WORD_BITS: usize = c_ulong::BITS as usize;
/// Room for 65,536 CPUs. libc's own `cpu_set_t` ends at 1,024.
const MASK_WORDS: usize = (1 << 16) / WORD_BITS;

fn check(result: impl Into<i64>) -> io::Result<()> {
    if result.into() < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// The CPUs that the calling thread may run on, in rising order.
pub(super) fn affinity() -> io::Result<Vec<usize>> {
    let mut mask = vec![0 as c_ulong; MASK_WORDS];
    // SAFETY: the call writes at most the given number of bytes, which is the mask's size.
    check(unsafe { libc::sched_getaffinity(0, size_of_val(&*mask), mask.as_mut_ptr().cast()) })?;
    let words = mask.into_iter().enumerate().filter(|&(_, word)| word != 0);
    let ids = |(at, word): (usize, c_ulong)| {
        (0..WORD_BITS).filter(move |bit| word >> bit & 1 == 1).map(move |bit| at * WORD_BITS + bit)
    };
    Ok(words.flat_map(ids).collect())
}

/// A set of CPUs or nodes, as the kernel takes it.
pub(super) fn mask(ids: &[usize]) -> Vec<c_ulong> {
    let mut mask = vec![0; ids.iter().max().map_or(1, |last| last / WORD_BITS + 1)];
    ids.iter().for_each(|id| mask[id / WORD_BITS] |= 1 << (id % WORD_BITS));
    mask
}

/// Confines the calling thread to `ids`. Returns whether reading the mask back confirms it.
pub(crate) fn set_affinity(ids: &[usize]) -> bool {
    let mask = mask(ids);
    // SAFETY: the call reads at most the given number of bytes, which is the mask's size.
    let set = unsafe { libc::sched_setaffinity(0, size_of_val(&*mask), mask.as_ptr().cast()) };
    let wanted = |got: Vec<usize>| got.len() == ids.len() && got.iter().all(|id| ids.contains(id));
    set == 0 && affinity().is_ok_and(wanted)
}

/// The CPU that the calling thread is on.
pub(super) fn current_cpu() -> Option<usize> {
    // SAFETY: the call takes no arguments.
    usize::try_from(unsafe { libc::sched_getcpu() }).ok()
}

/// Stops the kernel from adding its default 50 µs to each of the calling thread's sleeps.
pub(crate) fn minimise_timer_slack() {
    // SAFETY: this option takes one integer. A failure is ignored, since it shows in the recorded
    // lengths of modelled delays.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as c_ulong) };
}

/// Raises the limit on open files as far as allowed, and returns it.
pub(super) fn raise_file_limit() -> usize {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: each call gets a pointer to a live `rlimit`.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit);
        libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: limit.rlim_max, ..limit });
        libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit);
    }
    usize::try_from(limit.rlim_cur).unwrap_or(usize::MAX)
}

/// What the scheduler knows of a thread so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ThreadUsage {
    pub(super) on_cpu: Nanos,
    pub(super) voluntary_switches: u64,
    pub(super) involuntary_switches: u64,
}

/// A thread of this process, whose usage any thread can read.
#[derive(Clone, Copy)]
pub(super) struct Task {
    id: libc::pid_t,
    clock: libc::clockid_t,
}

impl Task {
    pub(super) fn current() -> Self {
        let mut clock = libc::CLOCK_THREAD_CPUTIME_ID;
        // SAFETY: the calling thread is alive, and `clock` is a live integer.
        let id = unsafe {
            libc::pthread_getcpuclockid(libc::pthread_self(), &raw mut clock);
            libc::syscall(libc::SYS_gettid)
        };
        Self { id: id as libc::pid_t, clock }
    }

    /// The thread's CPU time and context switches. These come from the scheduler, because perf's
    /// count of switches reads 0 when kernel code is excluded.
    pub(super) fn usage(self) -> io::Result<ThreadUsage> {
        let (voluntary_switches, involuntary_switches) =
            if self.id == Self::current().id { own_switches()? } else { self.switches()? };
        // SAFETY: zero is a valid `timespec`.
        let mut time: libc::timespec = unsafe { mem::zeroed() };
        // SAFETY: `time` is live. The clock of a thread that has ended is an error, not a fault.
        check(unsafe { libc::clock_gettime(self.clock, &raw mut time) })?;
        let on_cpu = Nanos(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64);
        Ok(ThreadUsage { on_cpu, voluntary_switches, involuntary_switches })
    }

    fn switches(self) -> io::Result<(u64, u64)> {
        let status = fs::read_to_string(format!("/proc/self/task/{}/status", self.id))?;
        let count = |name| field(&status, name)?.parse().ok();
        let counts = count("voluntary_ctxt_switches").zip(count("nonvoluntary_ctxt_switches"));
        counts.ok_or_else(|| io::Error::other("/proc does not count context switches"))
    }
}

fn own_switches() -> io::Result<(u64, u64)> {
    // SAFETY: zero is a valid `rusage`.
    let mut usage: libc::rusage = unsafe { mem::zeroed() };
    // SAFETY: `usage` is live.
    check(unsafe { libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage) })?;
    Ok((usage.ru_nvcsw as u64, usage.ru_nivcsw as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpu_past_the_end_of_libcs_set_is_refused_without_harm() {
        let before = affinity().unwrap();
        assert!(!set_affinity(&[60_000]));
        assert_eq!(affinity().unwrap(), before);
    }
}
