//! Spectrum slicing. Counts by inertia cut an interval into slices, which are solved side by side, each around its
//! middle. A slice is complete once it holds as many orthonormal pairs as its count.

mod slice;
mod solve;

pub(crate) use slice::{LEAST_PAIRS, MOST_PAIRS, SLICED_FROM, Slice, most_pairs};
pub(crate) use solve::Slicer;
