//! The lock-free building blocks of the transaction table and the read views: a logical clock, a
//! growable array, a hash map, and the epoch-based reclamation that the map needs.

mod clock;
mod epoch;
mod segmented_array;
mod split_ordered_map;

pub(crate) use clock::Clock;
pub(crate) use segmented_array::SegmentedArray;
pub(crate) use split_ordered_map::{MapHandle, SplitOrderedMap};

#[cfg(test)]
mod tests;
