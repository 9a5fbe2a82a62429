//! Matrices, by their compressed rows or by Python's callables.

use crate::arrays::{Given, items};
use crate::bridge::{Bridge, Callback, Session};
use pyo3::buffer::{Element, PyBuffer};
use pyo3::prelude::*;
use riemsolve::{
    Block, ComplexBlock, ComplexMatrix, Field, Operator, Owned, Rectangular, Result, SparseMatrix,
};

pub type Matrix = Field<SparseMatrix, ComplexMatrix>;

/// The attributes of `riemsolve._operands.Operand`.
#[derive(FromPyObject)]
pub struct Described<'py> {
    pub shape: (usize, usize),
    is_complex: bool,
    /// The offsets, the indices and the values.
    pub compressed: Option<(Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>)>,
    products: Vec<Bound<'py, PyAny>>,
    diagonal: Option<Given>,
}

pub enum Operand {
    Sparse(Matrix),
    Free(Free),
}

pub struct Free {
    shape: (usize, usize),
    complex: bool,
    /// With the matrix, and with its adjoint.
    products: Vec<Callback>,
    diagonal: Option<Block>,
}

impl<'py> Described<'py> {
    /// Its rows and its entries.
    pub fn size(&self) -> PyResult<usize> {
        let entries = self.compressed.as_ref().map_or(Ok(0), |(_, indices, _)| indices.len())?;
        Ok(self.shape.0.max(self.shape.1).saturating_add(entries))
    }

    fn copy<I: Element + TryInto<usize> + Sync>(
        &self,
        [starts, indices, values]: [&Bound<'py, PyAny>; 3],
        session: &Session<'py>,
    ) -> PyResult<Matrix> {
        let buffers =
            (PyBuffer::<I>::get(starts)?, PyBuffer::<I>::get(indices)?, PyBuffer::<f64>::get(values)?);
        let (starts, indices, values) = (items(&buffers.0)?, items(&buffers.1)?, items(&buffers.2)?);
        let ((rows, cols), complex) = (self.shape, self.is_complex);
        session.wait_for(|| match complex {
            true => ComplexMatrix::from_csr(rows, cols, starts, indices, bytemuck::cast_slice(values))
                .map(Field::Complex),
            false => SparseMatrix::from_csr(rows, cols, starts, indices, values).map(Field::Real),
        })
    }

    pub fn take(self, session: &mut Session<'py>) -> PyResult<Operand> {
        if let Some((starts, indices, values)) = &self.compressed {
            let (arrays, narrow) = ([starts, indices, values], PyBuffer::<i32>::get(starts).is_ok());
            return if narrow {
                self.copy::<i32>(arrays, session)
            } else {
                self.copy::<i64>(arrays, session)
            }
            .map(Operand::Sparse);
        }
        let products = self.products.into_iter().map(|product| session.register_product(product)).collect();
        Ok(Operand::Free(Free {
            shape: self.shape,
            complex: self.is_complex,
            products,
            diagonal: self.diagonal.map(|given| given.0),
        }))
    }
}

/// An operand on the solver's thread.
pub struct Attached<'a>(pub &'a Operand, pub &'a Bridge);

impl Operator for Attached<'_> {
    fn size(&self) -> usize {
        match self.0 {
            Operand::Sparse(matrix) => matrix.size(),
            Operand::Free(free) => free.shape.0.saturating_mul(1 + usize::from(free.complex)),
        }
    }

    fn apply(&self, x: &Block, y: &mut Block) {
        self.try_apply(x, y).unwrap_or_else(|_| y.as_mut_slice().fill(f64::NAN));
    }

    fn try_apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        match self.0 {
            Operand::Sparse(matrix) => matrix.try_apply(x, y),
            Operand::Free(free) => {
                self.1.product(free.products[0], x, free.complex, None).map(|image| *y = image)
            }
        }
    }

    fn diagonal(&self) -> Option<Vec<f64>> {
        let Operand::Free(free) = self.0 else { return None };
        let copies = |&entry| std::iter::repeat_n(entry, 1 + usize::from(free.complex));
        Some(free.diagonal.as_ref()?.as_slice().iter().flat_map(copies).collect())
    }

    fn entries(&self) -> Option<Result<SparseMatrix>> {
        if let Operand::Sparse(matrix) = self.0 { matrix.entries() } else { None }
    }

    fn is_complex(&self) -> bool {
        self.0.is_complex()
    }
}

impl Operand {
    pub fn is_complex(&self) -> bool {
        match self {
            Self::Sparse(matrix) => matrix.is_complex(),
            Self::Free(free) => free.complex,
        }
    }

    /// Takes its entries for one solve, if it has any. Only its shape and its type stay.
    pub fn give_away(&mut self) -> Option<Owned<Matrix>> {
        let Self::Sparse(matrix) = self else { return None };
        let owned = Owned::new(matrix.clone());
        *self = Self::Free(Free {
            shape: matrix.shape(),
            complex: matrix.is_complex(),
            products: Vec::new(),
            diagonal: None,
        });
        Some(owned)
    }

    pub fn rectangular<'a>(&'a self, bridge: &'a Bridge) -> Rectangular<'a> {
        let Free { shape: (rows, cols), complex, products, .. } = match self {
            Self::Sparse(matrix) => return matrix.into(),
            Self::Free(free) => free,
        };
        let real = |way: usize| {
            move |x: &Block, y: &mut Block| {
                bridge.product(products[way], x, false, None).map(|image| *y = image)
            }
        };
        let paired = |way: usize| {
            move |x: &ComplexBlock, y: &mut ComplexBlock| {
                ComplexBlock::from_real_form(bridge.product(products[way], x.real_form(), true, None)?)
                    .map(|image| *y = image)
            }
        };
        if *complex {
            Rectangular::from_complex_products(*rows, *cols, paired(0), paired(1))
        } else {
            Rectangular::from_products(*rows, *cols, real(0), real(1))
        }
    }
}
