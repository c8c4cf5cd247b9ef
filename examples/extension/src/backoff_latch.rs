//! A variant of the `latch` kernel: test-and-set, with a fixed pause after each failure.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use lockbench::catalogue::{Built, Setup, Variant};
use lockbench::kernels::{self, KernelVariant};
use lockbench_input::params::{Param, Spec};
use lockbench_kernels::Platform;
use lockbench_kernels::latch::Latch;
use lockbench_kernels::platform::{Atomic, Nanos};

const BACKOFF: Param<Duration> = Param::duration(
    "backoff",
    "200ns",
    Duration::ZERO..=Duration::from_millis(1),
    "backoff: the pause after a failed swap",
);

pub struct Backoff;

impl KernelVariant for Backoff {
    const KERNEL: &str = "latch";
    const VARIANT: Variant = Variant::new("backoff", "Swaps, and pauses after each failure");
    const PARAMS: &[Spec] = &[BACKOFF.spec()];

    fn build<P: Platform>(setup: &Setup<'_>) -> Built<P> {
        let pause = setup.params.get(BACKOFF).into();
        Ok(kernels::latch(BackoffLatch::<P> { held: Atomic::new(0), pause }, setup))
    }
}

struct BackoffLatch<P: Platform> {
    held: P::AtomicU32,
    pause: Nanos,
}

/// Releases the latch when it is dropped, so also after a panic.
struct Held<'a, P: Platform>(&'a BackoffLatch<P>);

impl<P: Platform> Drop for Held<'_, P> {
    fn drop(&mut self) {
        self.0.held.store(0, Release);
    }
}

impl<P: Platform> Latch for BackoffLatch<P> {
    type Worker = ();

    fn worker(&self, _socket: usize) {}

    fn with<R>(&self, (): &mut (), section: impl FnOnce() -> R) -> R {
        while self.held.swap(1, Acquire) != 0 {
            P::busy(self.pause);
        }
        let _held = Held(self);
        section()
    }
}
