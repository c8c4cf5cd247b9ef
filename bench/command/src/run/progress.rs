//! A progress bar on a terminal, and a line a pass anywhere else.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};

use crate::Console;
use crate::text::wall_time;

/// The bar counts milliseconds: those that have passed, out of those plus the ones expected.
pub(super) struct Progress {
    bar: ProgressBar,
    began: Instant,
}

impl Progress {
    pub(super) fn new(console: &Console<'_>) -> Self {
        let left = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            let end = Duration::from_millis(state.len().unwrap_or(0));
            out.write_str(&wall_time(end.saturating_sub(state.elapsed()))).ok();
        };
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {left} left  {wide_msg}")
            .expect("the template is valid")
            .with_key("left", left);
        let bar = if console.terminal { ProgressBar::new(1) } else { ProgressBar::hidden() };
        bar.set_style(style);
        Self { bar, began: Instant::now() }
    }

    /// Announces a pass. The time `left` is `foreseen` unless it depends on results to come.
    pub(super) fn pass(
        &self,
        what: String,
        left: Duration,
        foreseen: bool,
        console: &mut Console<'_>,
    ) {
        if !console.terminal {
            let time = foreseen.then(|| format!("; about {} left", wall_time(left)));
            console.note(format_args!("{what}{}", time.unwrap_or_default()));
        }
        self.bar.set_message(what.replace(char::is_control, " "));
        self.advance(left);
    }

    pub(super) fn advance(&self, left: Duration) {
        let passed = self.began.elapsed();
        self.bar.set_length(u64::try_from((passed + left).as_millis()).unwrap_or(u64::MAX));
        self.bar.set_position(passed.as_millis() as u64);
    }

    /// Redraws the bar. It has no thread of its own to do so, since trials are forked.
    pub(super) fn tick(&self) {
        self.bar.set_position(self.began.elapsed().as_millis() as u64);
    }

    /// Lets `print` use the terminal.
    pub(super) fn aside(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
