//! Counts completed operations over time, in a fixed number of time slices.
//!
//! The length of a simulated window is not known until it closes. So the slices start short, and
//! whenever time runs past the last one, neighbours are merged and the length doubles. Lengths are
//! powers of two, so any two clients' slices can be converted to a common length exactly.

use lockbench_kernels::platform::Nanos;

use crate::record::Timeline;

const SLICE_BITS: u32 = 5;
const SLICES: usize = 1 << SLICE_BITS;

#[derive(Clone, Default)]
pub(crate) struct TimeSlices {
    /// A slice lasts `2^shift` nanoseconds.
    shift: u32,
    counts: [u64; SLICES],
}

impl TimeSlices {
    /// Adds `count` operations that completed at time `at`, measured from the opening of the
    /// window.
    #[inline]
    pub(super) fn add(&mut self, at: Nanos, count: u64) {
        self.extend_to(at);
        self.counts[(at.0 >> self.shift) as usize] += count;
    }

    #[inline]
    fn extend_to(&mut self, at: Nanos) {
        while at.0 >> self.shift >= SLICES as u64 {
            self.double();
        }
    }

    #[cold]
    fn double(&mut self) {
        let old = std::mem::take(&mut self.counts);
        old.iter().enumerate().for_each(|(at, count)| self.counts[at / 2] += count);
        self.shift += 1;
    }
}

/// Sums the clients' slices. `None` if the window holds fewer than two whole slices.
pub(crate) fn join<'a>(
    clients: impl Iterator<Item = &'a TimeSlices> + Clone,
    window: Nanos,
) -> Option<Timeline> {
    let mut all =
        TimeSlices { shift: clients.clone().map(|own| own.shift).max()?, ..TimeSlices::default() };
    all.extend_to(window);
    for own in clients {
        (0..).zip(own.counts).for_each(|(at, count)| all.add(Nanos(at << own.shift), count));
    }
    let completed = all.counts[..(window.0 >> all.shift) as usize].to_vec();
    let slices = completed.len() as f64;
    let mean = completed.iter().sum::<u64>() as f64 / slices;
    let squares: f64 = completed.iter().map(|&count| (count as f64 - mean).powi(2)).sum();
    let jitter = (mean > 0.0).then(|| (squares / slices).sqrt() / mean);
    (completed.len() > 1).then_some(Timeline { slice_ns: 1 << all.shift, completed, jitter })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clients_that_stopped_at_different_times_share_slices() {
        let (mut early, mut steady) = (TimeSlices::default(), TimeSlices::default());
        (0..128).for_each(|at| early.add(Nanos(at), 1));
        (0..1100).for_each(|at| steady.add(Nanos(at), 2));
        let both = join([&early, &steady].into_iter(), Nanos(1100)).unwrap();
        assert_eq!((both.slice_ns, both.completed.len()), (64, 17));
        assert_eq!(both.completed[..3], [192, 192, 128]);
        assert!(both.jitter > Some(0.1));
        assert_eq!(join([&steady].into_iter(), Nanos(1100)).unwrap().jitter, Some(0.0));
    }
}
