//! The simulator on small programs whose behaviour is known.

mod lines;
mod memory;
mod prices;
mod schedules;
mod timing;

use lockbench_kernels::Platform;

use super::{LineAllocator, Simulated};

#[global_allocator]
static ALLOCATOR: LineAllocator = LineAllocator;

type Word = <Simulated as Platform>::AtomicU64;
type SimParker = <Simulated as Platform>::Parker;
