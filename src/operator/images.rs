//! [A Y, B Y] for a wide Y, served a few rows at a time and stored only where it must be.

use super::pencil::Pencil;
use super::side::Side;
use crate::dense::ViewMut;
use crate::sparse::{Csr, Source};
use crate::{Block, Result};
use std::borrow::Cow;
use std::ops::Range;

enum Image<'a> {
    /// The matrix, and the ghost rows of Y.
    OnDemand(&'a Csr, Vec<f64>),
    Stored(Cow<'a, Block>),
}

pub(crate) struct Images<'a> {
    y: &'a Block,
    sides: [Image<'a>; 2],
}

impl Pencil<'_> {
    /// Collective.
    pub(crate) fn images<'s>(&'s self, y: &'s Block) -> Result<Images<'s>> {
        let image = |side: &'s Side<'_>, product: fn(&Self, &Block) -> Result<Block>| match side.csr() {
            Some(csr) => Ok(Image::OnDemand(csr, csr.pattern.fetch(y.view()))),
            None if side.is_identity() => Ok(Image::Stored(Cow::Borrowed(y))),
            None => product(self, y).map(|image| Image::Stored(Cow::Owned(image))),
        };
        let on_demand = |side: &Side<'_>| if side.csr().is_some() { y.cols() } else { 0 };
        self.multiply(on_demand(&self.a), on_demand(&self.b), || ());
        Ok(Images { y, sides: [image(&self.a, Self::times_a)?, image(&self.b, Self::times_b)?] })
    }
}

impl Images<'_> {
    /// Writes the given rows of A Y and B Y side by side.
    pub(crate) fn fill(&self, rows: Range<usize>, mut out: ViewMut<'_>) {
        let width = self.y.cols();
        for (side, image) in self.sides.iter().enumerate() {
            let mut out = out.reborrow().slice_cols(side * width..(side + 1) * width);
            match image {
                Image::OnDemand(csr, ghosts) => {
                    csr.product_rows(rows.start, Source::new(self.y.view(), ghosts), out)
                }
                Image::Stored(block) => out.copy_from(block.view().slice_rows(rows.clone())),
            }
        }
    }
}
