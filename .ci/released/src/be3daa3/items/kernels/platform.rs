//! The items of `lockbench_kernels::platform`.

use std::convert::identity;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Add, AddAssign, Deref, DerefMut, Sub};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering};
use std::time::Duration;

use lockbench_kernels::platform::{
    Access, Atomic, AtomicInt, Moment, Mutex, MutexGuard, Nanos, Native, Parker, Platform, RawMutex,
};

use crate::be3daa3::items::{Least, Most};

fn pin_atomic<S: Atomic<T>, T: Copy>() {
    implements!(S: Send + Sync);
    let _: fn(T) -> S = S::new;
    let _: fn(&S, Ordering) -> T = S::load;
    let _: fn(&S, T, Ordering) = S::store;
    let _: fn(&S, T, Ordering) -> T = S::swap;
    let _: fn(&S, T, T, Ordering, Ordering) -> Result<T, T> = S::compare_exchange;
}

fn pin_atomic_2() {
    implements!(AtomicU32: Atomic<u32>);
    implements!(AtomicU64: Atomic<u64>);
}

fn pin_atomic_spin_while<S: Atomic<T>, T: Copy>(
    it: &S,
    order: Ordering,
    waiting: impl Fn(T) -> bool,
) -> T {
    S::spin_while(it, order, waiting)
}

fn pin_atomic_spin_while_for<S: Atomic<T>, T: Copy>(
    it: &S,
    order: Ordering,
    limit: Nanos,
    waiting: impl Fn(T) -> bool,
) -> Option<T> {
    S::spin_while_for(it, order, limit, waiting)
}

impl<T: Copy> Atomic<T> for Least {
    stub!(fn new(_: T) -> Self);
    stub!(fn load(&self, _: Ordering) -> T);
    stub!(fn store(&self, _: T, _: Ordering));
    stub!(fn swap(&self, _: T, _: Ordering) -> T);
    stub!(fn compare_exchange(&self, _: T, _: T, _: Ordering, _: Ordering) -> Result<T, T>);
    stub!(fn spin_while(&self, _: Ordering, _: impl Fn(T) -> bool) -> T);
    stub!(fn spin_while_for(&self, _: Ordering, _: Nanos, _: impl Fn(T) -> bool) -> Option<T>);
}

fn pin_atomic_for_atomic_ptr<T>(it: AtomicPtr<T>) -> impl Atomic<*mut T> {
    it
}

fn pin_atomic_int<S: AtomicInt<T>, T: Copy>() {
    let _: fn(&S, T, Ordering) -> T = S::fetch_add;
    let _: fn(&S, T, Ordering) -> T = S::fetch_sub;
    let _: fn(&S, T, Ordering) -> T = S::fetch_or;
    let _: fn(&S, T, Ordering) -> T = S::fetch_and;
    let _: fn(&S, T, Ordering) -> T = S::fetch_max;
}

fn pin_atomic_int_2() {
    implements!(AtomicU32: AtomicInt<u32>);
    implements!(AtomicU64: AtomicInt<u64>);
}

fn pin_atomic_int_supertraits<S: AtomicInt<T>, T: Copy>(it: S) -> impl Atomic<T> + Default {
    it
}

impl<T: Copy> AtomicInt<T> for Least {
    stub!(fn fetch_add(&self, _: T, _: Ordering) -> T);
    stub!(fn fetch_sub(&self, _: T, _: Ordering) -> T);
    stub!(fn fetch_or(&self, _: T, _: Ordering) -> T);
    stub!(fn fetch_and(&self, _: T, _: Ordering) -> T);
    stub!(fn fetch_max(&self, _: T, _: Ordering) -> T);
}

fn pin_mutex<P: Platform, T>() {
    implements!(Mutex<Native, u64>: Unpin);
    let _: fn(T) -> Mutex<P, T> = Mutex::<P, T>::new;
    let _: fn(&Mutex<P, T>) -> MutexGuard<'_, P, T> = Mutex::<P, T>::lock;
    let _: fn(&Mutex<P, T>) -> Option<MutexGuard<'_, P, T>> = Mutex::<P, T>::try_lock;
    let _: fn(&mut Mutex<P, T>) -> &mut T = Mutex::<P, T>::get_mut;
}

fn pin_mutex_2<P: Platform, T>()
where
    T: Send,
{
    implements!(Mutex<P, T>: Send);
}

fn pin_mutex_3<P: Platform, T: Send>() {
    implements!(Mutex<P, T>: Sync);
}

fn pin_mutex_4<P: Platform, T: Default>() {
    implements!(Mutex<P, T>: Default);
}

fn pin_mutex_guard<'a, P: Platform, T: 'a>() {
    implements!(MutexGuard<'a, P, T>: DerefMut + Drop);
    implements!(MutexGuard<'static, Native, u64>: Unpin);
}

fn pin_mutex_guard_send<'a, P: Platform, T: Send + 'a>()
where
    <P::RawMutex as RawMutex>::Token: Send,
{
    implements!(MutexGuard<'a, P, T>: Send);
}

fn pin_mutex_guard_sync<'a, P: Platform, T: Send + Sync + 'a>()
where
    <P::RawMutex as RawMutex>::Token: Sync,
{
    implements!(MutexGuard<'a, P, T>: Sync);
}

fn pin_mutex_guard_deref<'a, P: Platform, T: 'a>(
    it: MutexGuard<'a, P, T>,
) -> impl Deref<Target = T> {
    it
}

fn pin_raw_mutex<S: RawMutex>() {
    implements!(S: Default + Send + Sync);
    implements!(S::Token: Sized);
    let _: fn(&S) -> S::Token = S::lock;
    let _: fn(&S) -> Option<S::Token> = S::try_lock;
    let _: unsafe fn(&S, S::Token) = S::unlock;
}

// SAFETY: no method returns.
unsafe impl RawMutex for Least {
    type Token = Least;
    stub!(fn lock(&self) -> Self::Token);
    stub!(fn try_lock(&self) -> Option<Self::Token>);
    stub!(unsafe fn unlock(&self, _: Self::Token));
}

fn pin_native() {
    let _: Native = Native;
    implements!(Native: Clone + Copy + Debug);
    implements!(Native: Platform<AtomicU32 = AtomicU32, AtomicU64 = AtomicU64> + Send + Sync);
    implements!(Native: Unpin);
}

fn pin_native_atomic_ptr<T>() {
    let _: fn(<Native as Platform>::AtomicPtr<T>) -> AtomicPtr<T> = identity;
}

fn pin_moment() {
    let _: fn(u64) -> Moment = Moment;
    implements!(Moment: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(Moment: Add<Nanos, Output = Moment> + Sub<Output = Nanos> + Send + Sync + Unpin);
}

const fn pin_nanos() {
    let _: fn(u64) -> Nanos = Nanos;
    implements!(Nanos: Clone + Copy + Debug + Default + PartialEq + Eq + PartialOrd + Ord + Hash);
    implements!(Nanos: From<Duration> + Display + Add<Output = Nanos> + AddAssign);
    implements!(Nanos: Sub<Output = Nanos> + Send + Sync + Unpin);
    implements!(Duration: From<Nanos>);
    let _: Nanos = const { Nanos::ZERO };
    let _: fn(u64) -> Nanos = Nanos::from_micros;
    is_const!(Nanos::from_micros(_));
    let _: fn(u64) -> Nanos = Nanos::from_millis;
    is_const!(Nanos::from_millis(_));
    let _: fn(Nanos) -> f64 = Nanos::as_seconds;
}

fn pin_platform<S: Platform>() {
    implements!(S: Sized + Send + Sync + 'static);
    implements!(S::AtomicU32: AtomicInt<u32>);
    implements!(S::AtomicU64: AtomicInt<u64>);
    implements!(S::RawMutex: RawMutex);
    implements!(S::Parker: Parker);
    let _: bool = S::VIRTUAL;
    let _: fn(Ordering) = S::fence;
    let _: fn() -> Moment = S::now;
    let _: fn(Nanos) = S::sleep;
    let _: fn(Nanos) = S::busy;
    let _: fn() = S::relax;
    let _: fn() = S::yield_now;
    let _: fn(*const u8) = S::prefetch;
    let _: fn(usize) = S::compute;
    let _: fn() = S::library_call;
    let _: fn(*const u8, usize) = S::unmapped;
}

fn pin_platform_atomic_ptr<S: Platform, T>(it: S::AtomicPtr<T>) -> impl Atomic<*mut T> {
    it
}

fn pin_platform_touch<S: Platform, T: ?Sized>() {
    let _: fn(&T, Access) = S::touch::<T>;
}

fn pin_platform_label<S: Platform, T: ?Sized>() {
    let _: fn(&T, &'static str) = S::label::<T>;
}

impl Platform for Least {
    type AtomicU32 = Least;
    type AtomicU64 = Least;
    type AtomicPtr<T> = Least;
    type RawMutex = Least;
    type Parker = Least;
    stub!(fn fence(_: Ordering));
    stub!(fn now() -> Moment);
    stub!(fn sleep(_: Nanos));
    stub!(fn busy(_: Nanos));
    stub!(fn relax());
    stub!(fn yield_now());
}

impl Platform for Most {
    type AtomicU32 = Least;
    type AtomicU64 = Least;
    type AtomicPtr<T> = Least;
    type RawMutex = Least;
    type Parker = Least;
    const VIRTUAL: bool = false;
    stub!(fn fence(_: Ordering));
    stub!(fn now() -> Moment);
    stub!(fn sleep(_: Nanos));
    stub!(fn busy(_: Nanos));
    stub!(fn relax());
    stub!(fn yield_now());
    stub!(fn prefetch(_: *const u8));
    stub!(fn touch<T: ?Sized>(_: &T, _: Access));
    stub!(fn compute(_: usize));
    stub!(fn library_call());
    stub!(fn label<T: ?Sized>(_: &T, _: &'static str));
    stub!(fn unmapped(_: *const u8, _: usize));
}

fn pin_access() {
    all_variants!(Access { Read, Write });
    implements!(Access: Clone + Copy + Debug + PartialEq + Eq + Send + Sync + Unpin);
}

fn pin_parker<S: Parker>() {
    implements!(S: Default + Send + Sync);
    let _: fn(&S) = S::park;
    let _: fn(&S, Moment) -> bool = S::park_until;
    let _: fn(&S) = S::unpark;
}

impl Parker for Least {
    stub!(fn park(&self));
    stub!(fn park_until(&self, _: Moment) -> bool);
    stub!(fn unpark(&self));
}
