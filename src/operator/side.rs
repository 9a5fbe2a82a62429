//! One matrix of a pencil, whether it is known by its entries or by its products.

use super::Operator;
use super::checks::apply_checked;
use crate::dense::{Scalars, Space};
use crate::sparse::Csr;
use crate::{Block, Result};
use std::cell::OnceCell;

#[derive(Clone)]
pub(super) enum Form<'a> {
    Identity,
    Sparse(Csr),
    Free { operator: &'a dyn Operator, negated: bool },
}

/// One matrix of a pencil.
#[derive(Clone)]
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
    pub(super) fn with(form: Form<'a>, name: &'static str, diagonal: Option<Vec<f64>>, norm: f64) -> Self {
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

    pub(crate) fn is_identity(&self) -> bool {
        matches!(self.form, Form::Identity)
    }

    pub(crate) fn is_free(&self) -> bool {
        matches!(self.form, Form::Free { .. })
    }

    pub(crate) fn csr(&self) -> Option<&Csr> {
        if let Form::Sparse(csr) = &self.form { Some(csr) } else { None }
    }

    pub(super) fn apply(&self, space: &Space, scalars: Scalars, x: &Block, y: &mut Block) -> Result<()> {
        y.reshape(x.rows(), x.cols());
        match &self.form {
            _ if x.cols() == 0 => {}
            Form::Identity => y.assign(x.view()),
            Form::Sparse(csr) => csr.set_product_in(scalars, x.view(), y.view_mut()),
            Form::Free { operator, negated } => {
                apply_checked(*operator, &format!("the operator {}", self.name), space, x, y)?;
                if *negated {
                    y.scale(-1.0);
                }
            }
        }
        Ok(())
    }
}
