//! A circular list of registrations under a mutex.

use std::ops::Range;

use super::descriptors::RecordNo;
use super::lists::ListHead;
use super::{Config, Conflict};
use crate::Platform;
use crate::cache_line::AlignedSlice;
use crate::platform::{Access, Mutex};

pub(super) struct LockedList<P: Platform>(Mutex<P, ListState>);

struct ListState {
    head: ListHead,
    slots: AlignedSlice<RecordNo>,
    tracks_unfinished: bool,
}

impl<P: Platform> LockedList<P> {
    pub(super) fn new(capacity: usize, config: Config) -> Self {
        let slots = AlignedSlice::new(capacity, |_| RecordNo::default());
        let head = ListHead { version: 0, unfinished: 0 };
        Self(Mutex::new(ListState { head, slots, tracks_unfinished: !config.scans_meet_locks }))
    }

    #[inline]
    pub(super) fn append(&self, first: RecordNo, set_position: impl FnOnce(u64)) -> u64 {
        let list = &mut *self.0.lock();
        let position = list.head.version;
        set_position(position);
        let index = (position % list.slots.len() as u64) as usize;
        P::touch(&list.slots[index], Access::Write);
        list.slots[index] = first;
        list.head.version += 1;
        list.head.unfinished += u32::from(list.tracks_unfinished);
        position
    }

    #[inline]
    pub(super) fn mark_finished(&self) {
        self.0.lock().head.unfinished -= 1;
    }

    #[inline]
    pub(super) fn head(&self) -> ListHead {
        self.0.lock().head
    }

    /// Only the slots are copied under the mutex. Their descriptors are examined outside it.
    #[inline]
    pub(super) fn read(
        &self,
        wanted: Range<u64>,
        slots: &mut Vec<RecordNo>,
    ) -> Result<(), Conflict> {
        let list = self.0.lock();
        let capacity = list.slots.len();
        if list.head.version - wanted.start > capacity as u64 {
            return Err(Conflict::Overflow);
        }
        let len = (wanted.end.min(list.head.version) - wanted.start) as usize;
        if len > 0 {
            let (wrapped, straight) =
                list.slots.split_at((wanted.start % capacity as u64) as usize);
            let straight = &straight[..len.min(straight.len())];
            for part in [straight, &wrapped[..len - straight.len()]] {
                P::touch(part, Access::Read);
                slots.extend_from_slice(part);
            }
        }
        Ok(())
    }
}
