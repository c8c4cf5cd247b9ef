//! Catches Ctrl-C, or a job scheduler's request to stop, so that a run can save its work before it
//! exits.

use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

pub(super) const STOP_SIGNALS: [i32; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];

static RECEIVED: AtomicI32 = AtomicI32::new(0);

extern "C" fn record_signal(signal: i32) {
    RECEIVED.store(signal, Relaxed);
}

/// While this exists, the first signal to stop only sets a flag. A second one ends the process.
#[derive(Debug)]
pub struct Interrupts {
    caught: Vec<i32>,
}

impl Interrupts {
    /// Catches the signals that would have ended the process. A signal that is already ignored, as
    /// under `nohup`, stays ignored.
    pub fn catch() -> Self {
        let catch = |&signal: &i32| {
            // SAFETY: zero is a valid `sigaction`, and the handler only stores to an atomic.
            unsafe {
                let mut action: libc::sigaction = mem::zeroed();
                libc::sigaction(signal, ptr::null(), &raw mut action);
                let fatal = action.sa_sigaction == libc::SIG_DFL;
                action.sa_sigaction = record_signal as extern "C" fn(i32) as libc::sighandler_t;
                action.sa_flags = libc::SA_RESETHAND | libc::SA_RESTART;
                fatal && libc::sigaction(signal, &raw const action, ptr::null_mut()) == 0
            }
        };
        Self { caught: STOP_SIGNALS.into_iter().filter(catch).collect() }
    }

    /// Whether the process has been asked to stop.
    pub fn requested(&self) -> bool {
        RECEIVED.load(Relaxed) != 0
    }
}

/// Raises the caught signal again, with its default action, so that a calling script sees what
/// ended the process.
impl Drop for Interrupts {
    fn drop(&mut self) {
        // SAFETY: both calls take only integers.
        unsafe {
            self.caught.iter().for_each(|&signal| _ = libc::signal(signal, libc::SIG_DFL));
            if self.requested() {
                libc::raise(RECEIVED.load(Relaxed));
            }
        }
    }
}
