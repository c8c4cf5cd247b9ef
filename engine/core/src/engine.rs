//! An engine of any protocol on any platform, as a database holds it.

use std::io;

use crate::RowId;
use crate::client::Client;
use crate::error::OpenError;
use crate::figures::Figure;
use crate::procedure::{Procedure, Program};
use crate::recording::Recording;
use crate::workload::Rows;

pub type Opened = Result<Box<dyn Engine>, OpenError>;

/// An engine of any protocol, on any platform.
pub trait Engine: Rows + Send + Sync {
    fn client<'a>(
        &'a self,
        id: usize,
        seed: u64,
        procedures: &'a [Procedure],
        program: Box<dyn Program + 'a>,
    ) -> Box<dyn Client + 'a>;

    /// Overwrites a row's image, outside any transaction.
    fn restore(&self, row: RowId, image: &[u64]);

    fn recording(&self) -> &Recording;
    fn background_threads(&self) -> Vec<&'static str>;
    fn background(&self, index: usize);
    fn stop_background(&self);
    fn waits(&self) -> String;
    fn figures(&self) -> Vec<Figure>;
    /// The first error that the log met. It voids the trial, but says nothing of the protocol.
    fn log_failure(&self) -> Option<&io::Error>;
    fn check(&self) -> Result<(), String>;
}
