//! Lets the indexes tell a simulator of their work, without being generic over the platform.
//!
//! Indexes are lock-free and use the standard atomics, so a virtual thread that is switched out in a
//! hook holds nothing that another could wait for.

use std::slice;
use std::sync::atomic::AtomicU64;

use lockbench_kernels::Platform;
use lockbench_kernels::platform::{Access, Work};

/// The platform's notes, as function pointers. Real threads need none of them.
#[derive(Clone, Copy)]
pub(super) struct SimHooks(Option<HookFns>);

#[derive(Clone, Copy)]
struct HookFns {
    fetch: fn(&[AtomicU64], Access),
    note: fn(Work, usize),
}

impl SimHooks {
    pub(super) fn new<P: Platform>() -> Self {
        Self(P::VIRTUAL.then_some(HookFns { fetch: P::fetch::<[AtomicU64]>, note: P::note }))
    }

    /// An access whose instructions are part of the price of some other work.
    #[inline]
    pub(super) fn fetch(self, words: &[AtomicU64], access: Access) {
        if let Some(calls) = self.0 {
            (calls.fetch)(words, access);
        }
    }

    /// An access to one word, which is this work.
    #[inline]
    pub(super) fn touch(self, work: Work, word: &AtomicU64, access: Access) {
        if let Some(calls) = self.0 {
            (calls.fetch)(slice::from_ref(word), access);
            (calls.note)(work, 1);
        }
    }

    #[inline]
    pub(super) fn note(self, work: Work) {
        if let Some(calls) = self.0 {
            (calls.note)(work, 1);
        }
    }
}
