//! The linear term of a quadratic cost.

use crate::dense::Space;
use crate::operator::check_input;
use crate::sparse::Csr;
use crate::{Block, Result, SparseMatrix};

/// The matrix C of the linear term tr(XᵀC).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Linear<'a> {
    /// C by its entries.
    Sparse(&'a SparseMatrix),
    /// C = U Vᵀ.
    Factored(&'a Block, &'a Block),
}

enum Form {
    Sparse { c: Csr, transposed: Csr },
    Factored { u: Block, v: Block, spaces: [Space; 2] },
}

/// C, checked and ready to apply.
pub(super) struct Term {
    form: Form,
    /// The Frobenius norm.
    pub(super) norm: f64,
}

impl Term {
    /// C must have the rows of the first space and the columns of the second.
    pub(super) fn new(linear: Linear<'_>, [rows, cols]: [&Space; 2]) -> Result<Self> {
        Ok(match linear {
            Linear::Sparse(c) => {
                let (n, m) = (rows.global(), cols.global());
                ensure!(
                    (c.rows(), c.cols()) == (n, m),
                    Shape,
                    "C is {} × {}, but must be {n} × {m}",
                    c.rows(),
                    c.cols()
                );
                let norm = rows.total(c.csr.values.iter().map(|value| value * value).sum()).sqrt();
                Self { form: Form::Sparse { c: c.csr.clone(), transposed: c.csr.transpose() }, norm }
            }
            Linear::Factored(u, v) => {
                check_input(rows, u, "C's left factor")?;
                check_input(cols, v, "C's right factor")?;
                ensure!(
                    u.cols() == v.cols(),
                    Shape,
                    "C's factors have {} and {} columns",
                    u.cols(),
                    v.cols()
                );
                let norm = rows.gram(u, u).inner(&cols.gram(v, v)).max(0.0).sqrt();
                Self {
                    form: Form::Factored { u: u.clone(), v: v.clone(), spaces: [rows.clone(), cols.clone()] },
                    norm,
                }
            }
        })
    }

    pub(super) fn times(&self, z: &Block) -> Block {
        match &self.form {
            Form::Sparse { c, .. } => c.times(z),
            Form::Factored { u, v, spaces } => u.times(&spaces[1].gram(v, z)),
        }
    }

    pub(super) fn transposed_times(&self, z: &Block) -> Block {
        match &self.form {
            Form::Sparse { transposed, .. } => transposed.times(z),
            Form::Factored { u, v, spaces } => v.times(&spaces[0].gram(u, z)),
        }
    }
}
