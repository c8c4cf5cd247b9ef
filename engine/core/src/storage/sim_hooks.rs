//! Lets the indexes tell a simulator of their accesses, without being generic over the platform.
//!
//! Indexes are lock-free and use the standard atomics, so a virtual thread that is switched out in a
//! hook holds nothing that another could wait for.

use std::sync::atomic::AtomicU64;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::Access;

/// The platform's `touch` and `library_call`, as function pointers. Real threads need neither.
#[derive(Clone, Copy)]
pub(super) struct SimHooks(Option<HookFns>);

#[derive(Clone, Copy)]
struct HookFns {
    touch: fn(&AtomicU64, Access),
    library_call: fn(),
}

impl SimHooks {
    pub(super) fn new<P: Platform>() -> Self {
        let calls = HookFns { touch: P::touch::<AtomicU64>, library_call: P::library_call };
        Self(P::VIRTUAL.then_some(calls))
    }

    #[inline]
    pub(super) fn touch(self, word: &AtomicU64, access: Access) {
        if let Some(calls) = self.0 {
            (calls.touch)(word, access);
        }
    }

    #[inline]
    pub(super) fn library_call(self) {
        if let Some(calls) = self.0 {
            (calls.library_call)();
        }
    }
}
