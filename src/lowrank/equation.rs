//! A X B + B X A + (B X U)(B X U)ᵀ = F Fᵀ, for positive definite A and B. With no columns in U this is Lyapunov's
//! equation, and with some it is Riccati's.

use crate::dense::Small;
use crate::operator::Pencil;
use crate::{Block, Result};

#[derive(Clone, Copy)]
pub(super) struct Equation<'a> {
    pub(super) pencil: &'a Pencil<'a>,
    /// F, and U if there is one.
    pub(super) sources: &'a Block,
    pub(super) controls: Option<&'a Block>,
    /// ‖FFᵀ‖_F.
    pub(super) scale: f64,
}

impl<'a> Equation<'a> {
    /// Collective.
    pub(super) fn new(
        pencil: &'a Pencil<'a>,
        sources: &'a Block,
        controls: Option<&'a Block>,
    ) -> Result<Self> {
        let scale = pencil.space.gram(sources, sources).frobenius();
        ensure!(scale.is_finite(), NotFinite, "F Fᵀ overflows: scale F towards 1");
        Ok(Self { pencil, sources, controls, scale })
    }

    /// yᵀU. Collective.
    pub(super) fn steering(&self, y: &Block) -> Small {
        self.controls
            .map_or_else(|| Small::zeros(y.cols(), 0), |controls| self.pencil.space.gram(y, controls))
    }
}
