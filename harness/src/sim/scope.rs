//! Whether this real thread holds a simulation, and the labels that it keeps while it does.
//!
//! The scope begins when a [`Simulation`](super::Simulation) is made, not when it runs, because the
//! structures that its threads share are allocated and labelled in between.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use super::labels::Labels;

// Neither has a destructor, so the allocator may use them at any point of a thread's life.
thread_local! {
    static OPEN_SCOPES: Cell<usize> = const { Cell::new(0) };
    static LABELS: ManuallyDrop<RefCell<Labels>> =
        const { ManuallyDrop::new(RefCell::new(Labels::new())) };
}

/// While one exists, this thread's allocations get whole lines and its labels are kept.
#[derive(Debug)]
pub(super) struct SimulationScope(PhantomData<*const ()>);

impl SimulationScope {
    pub(super) fn open() -> Self {
        OPEN_SCOPES.set(OPEN_SCOPES.get() + 1);
        Self(PhantomData)
    }
}

impl Drop for SimulationScope {
    fn drop(&mut self) {
        if OPEN_SCOPES.replace(OPEN_SCOPES.get() - 1) == 1 {
            LABELS.with(|labels| labels.take());
        }
    }
}

#[inline]
pub(super) fn simulating() -> bool {
    OPEN_SCOPES.get() > 0
}

/// Runs `work` on this thread's labels. It does nothing outside a [`SimulationScope`], or when the
/// allocator calls it because the map of labels is itself allocating or freeing.
pub(super) fn with_labels<T>(work: impl FnOnce(&mut Labels) -> T) -> Option<T> {
    let borrow =
        |labels: &ManuallyDrop<RefCell<_>>| Some(work(&mut *labels.try_borrow_mut().ok()?));
    simulating().then(|| LABELS.with(borrow))?
}
