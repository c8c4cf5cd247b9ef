//! The two ends of the window, which the meter reports to runners and the trial to subjects.

/// An end of the measured window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    /// The warm-up is over.
    Open,
    /// The trial is stopping.
    Close,
}
