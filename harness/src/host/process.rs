//! Runs each piece of work in a child process, so that a crash or a stuck thread costs only it.
//!
//! The child is a fork, not a new program. So it runs whatever subjects its parent knows, and it
//! starts from a small heap that no earlier trial has shaped or placed. It dies with its parent.
//!
//! Only the forking thread exists in the child. The locks of other threads stay as they left them,
//! and glibc gives their stacks to the next threads that the child starts, although the child's work
//! may still borrow from those stacks. So by default a fork is refused while the process has another
//! thread. lockbench itself has none. A program that has, such as a test, must vouch for its work
//! with [`ForkPolicy::beside_threads`]. The child first proves that it can start a thread, which an
//! inherited lock may prevent, and is replaced if it cannot.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fmt, fs, mem, thread};

use super::interrupt::STOP_SIGNALS;
use super::limits::Limits;
use super::procfs::field;

/// How often children are polled. A child's age is counted in polls, not by the clock, so that a
/// run that was suspended does not seem hung.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const START_ATTEMPTS: u32 = 6;
/// How long to wait before reporting that a child was killed. A job scheduler kills a job's
/// processes one by one, and if the parent is next, the child's death should not be recorded as a
/// crash.
const KILL_GRACE: Duration = Duration::from_millis(300);

/// The kernel still counts a thread for a moment after it has been joined. The count is read again
/// this many times, a millisecond apart, before the other threads are taken to be alive.
const THREAD_EXIT_RETRIES: u32 = 500;

/// Whether the process may fork while it has other threads. The default is
/// [`only_thread`](Self::only_thread).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ForkPolicy {
    beside_threads: bool,
}

impl ForkPolicy {
    /// Forks only while the calling thread is the only one in the process.
    pub const fn only_thread() -> Self {
        Self { beside_threads: false }
    }

    /// Forks whatever other threads exist.
    ///
    /// # Safety
    ///
    /// The other threads vanish in the child, and their memory is reused there. So no work that is
    /// forked under this policy, or under a copy of it, may use:
    ///
    /// - anything on another thread's stack or in its thread-local storage, such as a variable that
    ///   a scoped thread borrows from its parent;
    /// - anything that another thread may be changing at the moment of the fork, unless a lock
    ///   protects it. A lock that was held then is never released in the child, so work that needs
    ///   it hangs until its [`Allowance`] runs out.
    pub const unsafe fn beside_threads() -> Self {
        Self { beside_threads: true }
    }

    /// Checks that this policy allows a fork now, so that a command can refuse before work starts.
    /// [`Children::start`] checks again before each fork.
    ///
    /// Under [`only_thread`](Self::only_thread) it fails if the process still has another thread
    /// after about half a second, or if `/proc` does not say how many it has.
    pub fn check(self) -> io::Result<()> {
        if self.beside_threads {
            return Ok(());
        }
        // Once the caller is the only thread, nobody else can start one before the fork.
        let mut retries = 0..THREAD_EXIT_RETRIES;
        loop {
            let threads = thread_count()?;
            if threads == 1 {
                return Ok(());
            }
            if retries.next().is_none() {
                return Err(io::Error::other(format!(
                    "this process has {threads} threads, and a fork is safe only with one; end the \
                     others first, or vouch for the work with the unsafe \
                     `ForkPolicy::beside_threads`"
                )));
            }
            thread::sleep(Duration::from_millis(1));
        }
    }
}

/// The number of entries in `/proc/self/task`. The kernel's own count is read, since a listing of
/// that folder can miss one thread while another exits.
fn thread_count() -> io::Result<usize> {
    let count = fs::read_to_string("/proc/self/status").and_then(|status| {
        let count = field(&status, "Threads").and_then(|count| count.parse().ok());
        count.ok_or_else(|| io::Error::other("it has no count of threads"))
    });
    count.map_err(|error| {
        io::Error::other(format!(
            "a fork is safe only with one thread, and /proc/self/status does not say how many \
             there are ({error}); mount /proc"
        ))
    })
}

/// When to give up on a child.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allowance {
    /// How long it may use no CPU at all.
    pub idle: Duration,
    /// How long it may take in all.
    pub total: Duration,
}

/// Why a child returned no output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Death {
    /// A signal killed it.
    Signal(i32),
    /// It exited with this status.
    Exit(i32),
    /// It was killed for using no CPU for this long.
    Idle(Duration),
    /// It was killed for running this long.
    Overdue(Duration),
}

impl Death {
    /// Whether it hung, rather than crashed.
    pub fn is_hang(self) -> bool {
        matches!(self, Self::Idle(_) | Self::Overdue(_))
    }
}

impl fmt::Display for Death {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slow = "if it was only slow, raise --watchdog";
        match *self {
            Self::Signal(libc::SIGKILL) => f.write_str(
                "killed by SIGKILL, as when memory runs out; lower the parameters that set its size",
            ),
            Self::Signal(libc::SIGSEGV) => f.write_str("crashed with SIGSEGV"),
            Self::Signal(libc::SIGBUS) => f.write_str("crashed with SIGBUS"),
            Self::Signal(libc::SIGABRT) => {
                f.write_str("aborted with SIGABRT")?;
                // A child has the limits of its parent.
                let Limits { address_space, writable, .. } = Limits::on_mappings(Path::new("/"));
                let names = Vec::from_iter(address_space.into_iter().chain(writable).map(|it| it.name));
                match names.join(" and ").as_str() {
                    "" => Ok(()),
                    names => write!(f, ", as when an allocation fails; raise {names}"),
                }
            }
            Self::Signal(signal) => write!(f, "killed by signal {signal}"),
            Self::Exit(status) => write!(f, "its process exited with status {status}"),
            Self::Idle(span) => write!(f, "hung in set-up or the check: idle for {span:?}; {slow}"),
            Self::Overdue(span) => write!(f, "still running after {span:?}; {slow}"),
        }
    }
}

/// A running child process. Dropping it kills the process.
struct Child {
    /// Zero once it has been reaped.
    pid: libc::pid_t,
    pipe: PipeReader,
    output: Vec<u8>,
    allowance: Allowance,
    age: Duration,
    idle: Duration,
    cpu_time: Duration,
}

/// A set of child processes, each identified by a key.
pub struct Children<K> {
    policy: ForkPolicy,
    running: Vec<(K, Child)>,
    last_poll: Instant,
}

impl<K> Default for Children<K> {
    fn default() -> Self {
        Self::new(ForkPolicy::default())
    }
}

/// The children die before their keys are dropped, since a key may own what its child is using.
impl<K> Drop for Children<K> {
    fn drop(&mut self) {
        self.running.iter_mut().for_each(|(_, child)| child.kill());
    }
}

impl<K> Children<K> {
    /// No children yet. They will be forked under `policy`.
    pub fn new(policy: ForkPolicy) -> Self {
        Self { policy, running: Vec::new(), last_poll: Instant::now() }
    }

    /// How many have not yet been handed back by [`wait`](Self::wait).
    pub fn running(&self) -> usize {
        self.running.len()
    }

    /// Runs `work` in a new child, which keeps only the standard streams of its parent's files.
    /// It fails without forking if the [policy](ForkPolicy::check) does not allow a fork now.
    pub fn start(
        &mut self,
        key: K,
        allowance: Allowance,
        work: impl FnOnce() -> Vec<u8>,
    ) -> io::Result<()> {
        self.policy.check()?;
        for attempt in 0..START_ATTEMPTS {
            let (pipe, result_pipe) = io::pipe()?;
            let parent = std::process::id();
            // SAFETY: either this is the only thread, as just checked, or whoever made the policy
            // has promised that `work` uses nothing of the other threads. The child never returns
            // from `run_child`, so it drops nothing of its parent's.
            let pid = match unsafe { libc::fork() } {
                ..0 => return Err(io::Error::last_os_error()),
                0 => run_child(parent, result_pipe, work),
                pid => pid,
            };
            drop(result_pipe);
            let (age, idle, output) = (Duration::ZERO, Duration::ZERO, Vec::new());
            let mut child =
                Child { pid, pipe, output, allowance, age, idle, cpu_time: Duration::ZERO };
            let ready =
                readable(&[child.pipe.as_raw_fd()], POLL_INTERVAL * (2 << attempt)).is_some();
            if ready && child.pipe.read_exact(&mut [0]).is_ok() {
                self.running.push((key, child));
                return Ok(());
            }
        }
        Err(io::Error::other("it could not start a thread"))
    }

    /// Waits for a child to end. It returns `None` after about a second, or on a signal.
    pub fn wait(&mut self) -> Option<(K, Result<Vec<u8>, Death>)> {
        if self.last_poll.elapsed() >= POLL_INTERVAL {
            self.last_poll = Instant::now();
            let mut children = self.running.iter_mut().enumerate();
            if let Some((at, death)) =
                children.find_map(|(at, (_, child))| Some((at, child.poll()?)))
            {
                return Some((self.running.remove(at).0, Err(death)));
            }
        }
        let pipes: Vec<_> = self.running.iter().map(|(_, child)| child.pipe.as_raw_fd()).collect();
        let at = readable(&pipes, POLL_INTERVAL)?;
        let (child, mut chunk) = (&mut self.running[at].1, [0; 1 << 14]);
        match child.pipe.read(&mut chunk) {
            Ok(0) => {
                let (key, child) = self.running.remove(at);
                return Some((key, child.finish()));
            }
            Ok(length) => child.output.extend(&chunk[..length]),
            Err(_) => (),
        }
        None
    }
}

impl Child {
    /// Notes that a second has passed, and says whether to give up.
    fn poll(&mut self) -> Option<Death> {
        let cpu_time = cpu_time_of(self.pid);
        let worked = mem::replace(&mut self.cpu_time, cpu_time) != cpu_time;
        self.idle = if worked { Duration::ZERO } else { self.idle + POLL_INTERVAL };
        self.age += POLL_INTERVAL;
        let overdue = (self.age > self.allowance.total).then_some(Death::Overdue(self.age));
        overdue.or((self.idle > self.allowance.idle).then_some(Death::Idle(self.idle)))
    }

    /// Waits until the child is gone, with all its threads and memory, and returns its status.
    fn reap(&mut self) -> i32 {
        let (pid, mut status) = (mem::take(&mut self.pid), 0);
        // SAFETY: `status` is live.
        while unsafe { libc::waitpid(pid, &raw mut status, 0) } < 0
            && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted
        {}
        status
    }

    fn finish(mut self) -> Result<Vec<u8>, Death> {
        let status = self.reap();
        if libc::WIFSIGNALED(status) {
            if libc::WTERMSIG(status) == libc::SIGKILL {
                thread::sleep(KILL_GRACE);
            }
            return Err(Death::Signal(libc::WTERMSIG(status)));
        }
        match libc::WEXITSTATUS(status) {
            0 => Ok(mem::take(&mut self.output)),
            status => Err(Death::Exit(status)),
        }
    }

    fn kill(&mut self) {
        if self.pid != 0 {
            // SAFETY: the child has not been reaped, so the id is still its own.
            unsafe { libc::kill(self.pid, libc::SIGKILL) };
            self.reap();
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The CPU time that this process has used.
pub fn cpu_time() -> Duration {
    cpu_time_of(0)
}

fn cpu_time_of(pid: libc::pid_t) -> Duration {
    // SAFETY: zero is a valid `timespec`, and both calls get pointers to live values.
    unsafe {
        let (mut clock, mut time) = (0, mem::zeroed::<libc::timespec>());
        libc::clock_getcpuclockid(pid, &raw mut clock);
        libc::clock_gettime(clock, &raw mut time);
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }
}

/// The first of `pipes` that has data or has closed within `timeout`.
fn readable(pipes: &[RawFd], timeout: Duration) -> Option<usize> {
    let watch = |&fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
    let mut watched: Vec<_> = pipes.iter().map(watch).collect();
    // SAFETY: the pointer and the length are those of one live vector.
    unsafe { libc::poll(watched.as_mut_ptr(), watched.len() as _, timeout.as_millis() as _) };
    watched.iter().position(|pipe| pipe.revents != 0)
}

/// The main function of a child: it sets the process up, tells the parent that it is ready, runs
/// `work` and sends back the output.
fn run_child(parent: u32, mut result_pipe: PipeWriter, work: impl FnOnce() -> Vec<u8>) -> ! {
    let body = || {
        // SAFETY: these calls take only integers. Signals to stop are ignored, since the parent
        // decides what to do about them. A write past `ulimit -f` should fail, not kill.
        unsafe {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
            STOP_SIGNALS.iter().for_each(|&signal| _ = libc::signal(signal, libc::SIG_IGN));
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        }
        if std::os::unix::process::parent_id() != parent {
            return Err(io::Error::other("the parent has gone"));
        }
        close_files_but(result_pipe.as_raw_fd());
        // When memory runs out, the kernel should kill this trial, not the parent that runs them
        // all.
        fs::write("/proc/self/oom_score_adj", "1000").ok();
        thread::Builder::new().spawn(|| ())?.join().ok();
        result_pipe.write_all(&[1])?;
        result_pipe.write_all(&work())
    };
    let answered = matches!(panic::catch_unwind(AssertUnwindSafe(body)), Ok(Ok(())));
    // SAFETY: this ends every thread, stuck or not, and runs none of the parent's exit handlers.
    unsafe { libc::_exit(if answered { 0 } else { 101 }) }
}

/// An inherited file would keep its lock, or its pipe open, for as long as the child lives.
fn close_files_but(kept: RawFd) {
    let entries = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let open: Vec<RawFd> = entries.filter_map(|e| e.file_name().to_str()?.parse().ok()).collect();
    for fd in open.into_iter().filter(|&fd| fd > libc::STDERR_FILENO && fd != kept) {
        // SAFETY: their owners are on the parent's stacks, which the child never returns to.
        unsafe { libc::close(fd) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn beside_other_tests<K>() -> Children<K> {
        // SAFETY: the work of these tests uses only its own values and the allocator.
        Children::new(unsafe { ForkPolicy::beside_threads() })
    }

    const GENEROUS: Allowance = Allowance { idle: HOUR, total: HOUR };

    fn answer_of(mut children: Children<()>, work: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
        children.start((), GENEROUS, work).unwrap();
        std::iter::repeat_with(|| children.wait()).flatten().next().unwrap().1.unwrap()
    }

    #[test]
    fn the_default_policy_refuses_to_fork_beside_another_thread() {
        let refused = thread::spawn(|| {
            let mut children = Children::default();
            (children.start((), GENEROUS, Vec::new), children.running())
        });
        let (started, running) = refused.join().unwrap();
        let message = started.unwrap_err().to_string();
        assert!(message.contains("safe only with one; end the others first"), "{message}");
        assert_eq!(running, 0);
    }

    #[test]
    fn the_default_policy_forks_once_the_other_threads_are_joined() {
        // Only in a child can a test be the only thread.
        let output = answer_of(beside_other_tests(), || {
            thread::spawn(|| ()).join().unwrap();
            answer_of(Children::new(ForkPolicy::only_thread()), || vec![7])
        });
        assert_eq!(output, [7]);
    }

    #[test]
    fn every_way_to_end_is_told_apart() {
        let allow = |idle, total| Allowance { idle, total };
        let mut children = beside_other_tests();
        children.start(0, allow(HOUR, HOUR), || vec![7; 200_000]).unwrap();
        children.start(1, allow(HOUR, HOUR), || std::process::abort()).unwrap();
        children.start(2, allow(HOUR, HOUR), || panic::resume_unwind(Box::new(()))).unwrap();
        let sleep = || {
            thread::sleep(HOUR);
            Vec::new()
        };
        children.start(3, allow(Duration::ZERO, HOUR), sleep).unwrap();
        children.start(4, allow(HOUR, Duration::ZERO), sleep).unwrap();
        let mut ends = Vec::new();
        while children.running() > 0 {
            ends.extend(children.wait().map(|(key, end)| (key, end.map(|output| output.len()))));
        }
        ends.sort_by_key(|&(key, _)| key);
        let deaths = [
            Death::Signal(libc::SIGABRT),
            Death::Exit(101),
            Death::Idle(POLL_INTERVAL),
            Death::Overdue(POLL_INTERVAL),
        ];
        let expected = [Ok(200_000)].into_iter().chain(deaths.map(Err));
        assert_eq!(ends, (0..).zip(expected).collect::<Vec<_>>());
    }
}
