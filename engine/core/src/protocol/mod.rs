//! The interface of a concurrency-control protocol, which `lockbench_engine::protocols` re-exports.

mod about;
mod definition;
mod manager;
mod open_context;
mod row_map;
mod undo;
mod write_buffer;

pub use about::{About, Isolation};
pub use definition::{Protocol, ProtocolFactory};
pub use manager::{Attempt, TxnManager, Worker};
pub use open_context::OpenContext;
pub use row_map::RowMap;
pub use undo::UndoLog;
pub use write_buffer::WriteBuffer;

pub use crate::access::{Change, Purpose};
pub use crate::context::Context;
pub use crate::engine::Opened;
pub use crate::log::Release;
pub use crate::procedure::Call;
pub use crate::storage::{Header, HeaderWords, Row, Storage};
pub use crate::waiting::{Awaited, Waiter, Waiting};
