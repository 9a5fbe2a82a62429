//! Where a triangular solve finds its rows and its entries. An analysis keeps this for all of its factors.

use std::ops::Range;

/// A panel of a supernode.
pub(super) struct Panel {
    /// That of its first column, in the whole factor.
    pub(super) position: usize,
    pub(super) columns: usize,
    /// Its rows, own columns first, in [`Segment::rows`].
    pub(super) rows: Range<usize>,
    /// Where its column-major block starts in the factor.
    pub(super) values: usize,
}

/// One part of the tree.
#[derive(Default)]
pub(super) struct Segment {
    pub(super) panels: Vec<Panel>,
    /// Row numbers within the segment.
    pub(super) rows: Vec<u32>,
    /// The block row behind each own row.
    pub(super) sources: Vec<u32>,
    /// The row of the parent's segment behind each further row.
    pub(super) borrowed: Vec<u32>,
    /// Theirs follow it in the workspace, and this is the length of all together.
    pub(super) children: Vec<Segment>,
    pub(super) extent: usize,
}

pub(super) struct Layout {
    pub(super) root: Segment,
    /// Where each block row is in the workspace.
    pub(super) places: Vec<u32>,
}
