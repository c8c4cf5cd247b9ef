//! Runs trials on this machine's real threads.

mod counter_check;
mod counters;
mod interrupt;
mod limits;
mod machine;
mod memory;
mod noise;
pub(crate) mod os;
mod perf;
mod process;
mod procfs;
mod reservation;
mod runner;
mod settings;
#[cfg(feature = "hwloc")]
mod xml_topology;

pub use counter_check::CounterProof;
pub use interrupt::Interrupts;
pub use limits::{Ceiling, Limits};
pub use machine::Host;
pub use memory::{Memory, MemoryError};
pub use perf::is_reserved;
pub use process::{Allowance, Children, Death, ForkPolicy, cpu_time};
pub use reservation::{Reservation, Resource, Shortfall};
pub use runner::{CLIENT_BYTES, Ending};
pub use settings::NoiseSource;
