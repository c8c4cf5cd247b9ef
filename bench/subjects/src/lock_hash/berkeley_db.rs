//! Berkeley DB's lock manager, by way of `berkeley_db.c`.
//!
//! It is given every advantage that its interface offers: private memory, locks allocated in
//! advance, one locker id for a client's whole life, and one call for a transaction's locks. It
//! looks for a deadlock whenever a request blocks, and does not tell how long it waited.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use lockbench_kernels::lock_table::{Age, Denied, Mode, Waits};

use super::manager::{LockClient, LockManager};

unsafe extern "C" {
    safe static lockbench_bdb_deadlock: c_int;
    safe fn db_strerror(error: c_int) -> *const c_char;
    fn lockbench_bdb_open(
        opened: &mut *mut c_void,
        clients: u32,
        locks: u32,
        cells: u32,
        partitions: u32,
    ) -> c_int;
    fn lockbench_bdb_close(env: *mut c_void);
    fn lockbench_bdb_held(env: *mut c_void, held: &mut u32) -> c_int;
    fn lockbench_bdb_join(env: *mut c_void, locks: u32) -> Option<NonNull<c_void>>;
    fn lockbench_bdb_leave(client: NonNull<c_void>);
    fn lockbench_bdb_set_mode(client: NonNull<c_void>, at: u32, exclusive: c_int);
    fn lockbench_bdb_lock_all(client: NonNull<c_void>, keys: *const u64, count: u32) -> c_int;
    fn lockbench_bdb_unlock_all(client: NonNull<c_void>) -> c_int;
}

fn checked(error: c_int) -> Result<(), String> {
    if error == 0 {
        return Ok(());
    }
    // SAFETY: it returns a C string for any number.
    let text = unsafe { CStr::from_ptr(db_strerror(error)) };
    Err(format!("Berkeley DB failed: {}", text.to_string_lossy()))
}

/// The sizes of a lock manager.
pub(super) struct Sizes {
    pub(super) clients: u32,
    /// In each transaction.
    pub(super) locks: u32,
    pub(super) cells: u32,
    pub(super) partitions: u32,
}

pub(super) struct BerkeleyDb {
    env: *mut c_void,
    locks: u32,
}

// SAFETY: the environment is opened with `DB_THREAD`, which lets any thread use it at any time.
unsafe impl Send for BerkeleyDb {}
// SAFETY: as above.
unsafe impl Sync for BerkeleyDb {}

impl BerkeleyDb {
    pub(super) fn open(Sizes { clients, locks, cells, partitions }: Sizes) -> Result<Self, String> {
        let mut env = ptr::null_mut();
        // SAFETY: it only writes to `env`.
        checked(unsafe { lockbench_bdb_open(&mut env, clients, locks, cells, partitions) })?;
        Ok(Self { env, locks })
    }
}

impl Drop for BerkeleyDb {
    fn drop(&mut self) {
        // SAFETY: it is open, and every client, which borrowed it, has left.
        unsafe { lockbench_bdb_close(self.env) }
    }
}

impl LockManager for BerkeleyDb {
    type Client<'a> = BerkeleyDbClient<'a>;

    fn client(&self, _: usize) -> BerkeleyDbClient<'_> {
        // SAFETY: the environment is open.
        let client = unsafe { lockbench_bdb_join(self.env, self.locks) };
        let client = client.expect("Berkeley DB has memory for a locker");
        BerkeleyDbClient {
            client,
            modes: vec![None; self.locks as usize].into(),
            manager: PhantomData,
        }
    }

    fn entries(&self) -> usize {
        let mut held = 0;
        // SAFETY: the environment is open.
        checked(unsafe { lockbench_bdb_held(self.env, &mut held) }).expect("statistics");
        held as usize
    }
}

pub(super) struct BerkeleyDbClient<'a> {
    client: NonNull<c_void>,
    /// What each of its requests is set to.
    modes: Box<[Option<Mode>]>,
    manager: PhantomData<&'a BerkeleyDb>,
}

impl LockClient for BerkeleyDbClient<'_> {
    #[inline]
    fn lock_all(
        &mut self,
        _: Age,
        keys: &[u64],
        modes: &[Mode],
        mut granted: impl FnMut(u64, Mode),
    ) -> Result<(), Denied> {
        assert!(keys.len() == self.modes.len() && modes.len() == keys.len());
        for (at, (set, &mode)) in (0..).zip(self.modes.iter_mut().zip(modes)) {
            if set.replace(mode) != Some(mode) {
                // SAFETY: the client has a request for each of `self.modes`.
                unsafe { lockbench_bdb_set_mode(self.client, at, (mode == Mode::Exclusive).into()) }
            }
        }
        // SAFETY: it has as many requests as there are keys, and copies each key that it keeps.
        match unsafe { lockbench_bdb_lock_all(self.client, keys.as_ptr(), keys.len() as u32) } {
            error if error == lockbench_bdb_deadlock => return Err(Denied::Deadlock),
            error => checked(error).expect("a lock"),
        }
        keys.iter().zip(modes).for_each(|(&key, &mode)| granted(key, mode));
        Ok(())
    }

    #[inline]
    fn unlock_all(&mut self) -> Waits {
        // SAFETY: the client has not left.
        checked(unsafe { lockbench_bdb_unlock_all(self.client) }).expect("a release");
        Waits::default()
    }
}

impl Drop for BerkeleyDbClient<'_> {
    fn drop(&mut self) {
        // SAFETY: it leaves once, while the environment is open.
        unsafe { lockbench_bdb_leave(self.client) }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::thread;

    use super::*;

    #[test]
    fn it_shares_excludes_and_breaks_a_deadlock() {
        let manager = BerkeleyDb::open(Sizes { clients: 2, locks: 1, cells: 64, partitions: 2 });
        let (manager, both_hold) = (manager.unwrap(), Barrier::new(2));
        let upgrade = || {
            let mut locker = manager.client(0);
            locker.lock_all(Age(0), &[7], &[Mode::Shared], |_, _| ()).unwrap();
            both_hold.wait();
            assert!(manager.entries() > 0);
            let upgraded = locker.lock_all(Age(0), &[7], &[Mode::Exclusive], |_, _| ());
            locker.unlock_all();
            upgraded
        };
        let outcomes =
            thread::scope(|scope| [(); 2].map(|()| scope.spawn(upgrade)).map(|it| it.join()));
        let outcomes = outcomes.map(Result::unwrap);
        assert!(outcomes.contains(&Ok(())) && outcomes.contains(&Err(Denied::Deadlock)));
        assert_eq!(manager.entries(), 0);
    }
}
