//! One matrix of a pencil, checked, whether it is known by its entries or by its products.

use super::Operator;
use super::checks::{check_callback, check_input, check_probe};
use crate::dense::{Random, Space};
use crate::monitor::Stats;
use crate::sparse::Csr;
use crate::{Block, Result};
use std::cell::OnceCell;

/// Random columns that test a matrix-free operator.
const PROBE_COLUMNS: usize = 3;

pub(super) enum Form<'a> {
    Identity,
    Sparse(Csr),
    Free { operator: &'a dyn Operator, negated: bool },
}

/// One matrix of a pencil.
pub(crate) struct Side<'a> {
    pub(super) form: Form<'a>,
    pub(crate) name: &'static str,
    pub(crate) diagonal: Option<Vec<f64>>,
    /// An estimate of the largest absolute row sum.
    pub(crate) norm: f64,
    /// Gershgorin's bounds on its own spectrum.
    pub(crate) discs: [f64; 2],
    /// For the model of rounding, once it is needed.
    pub(super) row_weights: OnceCell<Vec<f64>>,
}

impl<'a> Side<'a> {
    fn with(form: Form<'a>, name: &'static str, diagonal: Option<Vec<f64>>, norm: f64) -> Self {
        Self {
            form,
            name,
            diagonal,
            norm,
            discs: [f64::NEG_INFINITY, f64::INFINITY],
            row_weights: OnceCell::new(),
        }
    }

    pub(super) fn identity(space: &Space) -> Self {
        Self::with(Form::Identity, "B", Some(vec![1.0; space.local()]), 1.0)
    }

    pub(super) fn sparse(csr: Csr, name: &'static str) -> Self {
        let (diagonal, discs) = csr.discs();
        Self { discs, ..Self::with(Form::Sparse(csr), name, Some(diagonal), discs[1].max(-discs[0])) }
    }

    /// Checks an operator, which must live on `space` if that is given, and tells its space.
    pub(super) fn new(
        operator: &'a dyn Operator,
        name: &'static str,
        space: Option<&Space>,
        stats: &Stats,
    ) -> Result<(Self, Space)> {
        let entries = operator.entries().transpose().map_err(|error| error.at(name))?;
        let own = entries.as_ref().map(|matrix| matrix.csr.space().clone());
        let space = space.cloned().or(own.clone()).unwrap_or_else(|| Space::serial(operator.size()));
        let fits = || {
            let rows = own.as_ref().map_or(operator.size(), Space::global);
            let matches = own.as_ref().map_or(rows == space.local(), |own| own.starts() == space.starts());
            let copies = 1 + usize::from(operator.is_complex());
            ensure!(
                matches,
                Shape,
                "{name} has {} rows, but the problem has {}",
                rows / copies,
                space.global() / copies
            );
            ensure!(space.global() > 0, Shape, "{name} has no rows");
            Ok(())
        };
        space.agree(fits())?;
        if let Some(matrix) = entries {
            let (csr, asymmetry) = matrix.symmetrized_as(name, operator.is_complex())?;
            if let Some(share) = asymmetry {
                stats.note(format!("{name} is symmetric only to {share:.0e}, as from single precision: ({name} + {name}ᵀ)/2 was used"));
            }
            return Ok((Self::sparse(csr, name), space));
        }
        let what = format_args!("the operator {name} on {} rows", space.local());
        space.agree(crate::memory::require(16.0 * PROBE_COLUMNS as f64 * space.local() as f64, what))?;
        let diagonal = operator.diagonal();
        let diagonal = if space.any(diagonal.is_none()) { None } else { diagonal };
        if let Some(diagonal) = &diagonal {
            check_input(
                &space,
                &Block::copied(diagonal.len(), 1, diagonal),
                &format!("the diagonal of {name}"),
            )?;
        }
        let mut side = Self::with(Form::Free { operator, negated: false }, name, diagonal, 0.0);
        let (probe, mut image) = (Random::new(0).block(&space, PROBE_COLUMNS), Block::default());
        side.apply(&space, &probe, &mut image)?;
        side.norm = check_probe(&space, &probe, &image, (name, operator.is_complex()))?;
        Ok((side, space))
    }

    pub(crate) fn is_identity(&self) -> bool {
        matches!(self.form, Form::Identity)
    }

    pub(crate) fn is_free(&self) -> bool {
        matches!(self.form, Form::Free { .. })
    }

    pub(crate) fn csr(&self) -> Option<&Csr> {
        if let Form::Sparse(csr) = &self.form { Some(csr) } else { None }
    }

    pub(super) fn apply(&self, space: &Space, x: &Block, y: &mut Block) -> Result<()> {
        y.reshape(x.rows(), x.cols());
        match &self.form {
            _ if x.cols() == 0 => {}
            Form::Identity => y.assign(x.view()),
            Form::Sparse(csr) => csr.set_product(x.view(), y.view_mut()),
            Form::Free { operator, negated } => {
                // A closure that adds to its output works as well as one that overwrites it.
                y.set_zeros(x.rows(), x.cols());
                let source = format!("the operator {}", self.name);
                space.agree(operator.try_apply(x, y).map_err(|error| error.at(&source)))?;
                check_callback(space, y, x.cols(), &source)?;
                if *negated {
                    y.scale(-1.0);
                }
            }
        }
        Ok(())
    }
}
