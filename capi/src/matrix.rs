//! A matrix, by its entries or by the caller's products.

use crate::arrays::{by_columns, called, fill};
use crate::boundary::{RIEMSOLVE_OK, given, invalid, making, size, wrong_shape};
use crate::compressed::{Compressed, Entries, RIEMSOLVE_COMPLEX, check_flags};
use riemsolve::{Block, ComplexBlock, Operator, Rectangular, Result, SparseMatrix};
use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;

/// Overwrites `y` with a matrix times `x`, and returns 0. Anything else ends the solve. Both arrays have so many
/// `columns`, one after the other. It is called on the thread that called the solver.
pub type riemsolve_product =
    Option<unsafe extern "C" fn(data: *mut c_void, columns: i64, x: *const f64, y: *mut f64) -> c_int>;

#[derive(Clone)]
struct Products {
    /// Twice the rows and columns, if it is complex.
    shape: [usize; 2],
    is_complex: bool,
    /// With the matrix, and with its adjoint.
    ways: [riemsolve_product; 2],
    data: *mut c_void,
}

impl Products {
    fn apply(&self, way: usize, x: &Block, y: &mut Block) -> Result<()> {
        let (product, mut image) =
            (given(self.ways[way], "the adjoint")?, vec![0.0; self.shape[way] * x.cols()]);
        if (x.rows(), y.rows(), y.cols()) != (self.shape[1 - way], self.shape[way], x.cols()) {
            return Err(wrong_shape("a matrix of callbacks has the wrong shape for this problem"));
        }
        // SAFETY: both arrays have the sizes that the caller has stated.
        called(unsafe { product(self.data, x.cols() as i64, by_columns(x).as_ptr(), image.as_mut_ptr()) })?;
        fill(y, &image);
        Ok(())
    }
}

#[derive(Clone)]
enum Form {
    Entries(Entries),
    Products(Products),
}

/// A matrix. Any number of solves may use one at the same time.
#[derive(Clone)]
pub struct riemsolve_matrix(Form);

impl riemsolve_matrix {
    pub fn shape(&self) -> (usize, usize) {
        match &self.0 {
            Form::Entries(entries) => entries.shape(),
            Form::Products(products) => {
                products.shape.map(|side| side >> usize::from(products.is_complex)).into()
            }
        }
    }

    /// Itself, unless it is not square.
    pub fn square(&self, name: &str) -> Result<&Self> {
        let (rows, cols) = self.shape();
        if rows == cols {
            Ok(self)
        } else {
            Err(wrong_shape(format!("{name} is {rows} × {cols}, but must be square")))
        }
    }

    /// The conjugate transpose of callbacks, if that was given.
    pub fn adjoint(&self) -> Option<Self> {
        let Form::Products(products @ Products { ways: [own, adjoint @ Some(_)], .. }) = &self.0 else {
            return None;
        };
        Some(Self(Form::Products(Products { ways: [*adjoint, *own], ..products.clone() })))
    }

    pub fn rectangular(&self) -> Result<Rectangular<'_>> {
        let products = match &self.0 {
            Form::Entries(entries) => return Ok(entries.into()),
            Form::Products(Products { ways: [_, None], .. }) => {
                return Err(invalid("singular values need the adjoint's callback too"));
            }
            Form::Products(products) => products,
        };
        let ((rows, cols), real) =
            (self.shape(), |way: usize| move |x: &Block, y: &mut Block| products.apply(way, x, y));
        let complex = |way: usize| {
            move |x: &ComplexBlock, y: &mut ComplexBlock| {
                let mut image = std::mem::take(y).into_real_form();
                products.apply(way, x.real_form(), &mut image)?;
                ComplexBlock::from_real_form(image).map(|image| *y = image)
            }
        };
        Ok(match products.is_complex {
            true => Rectangular::from_complex_products(rows, cols, complex(0), complex(1)),
            false => Rectangular::from_products(rows, cols, real(0), real(1)),
        })
    }
}

impl Operator for riemsolve_matrix {
    fn size(&self) -> usize {
        self.shape().0 << usize::from(self.is_complex())
    }

    fn apply(&self, x: &Block, y: &mut Block) {
        self.try_apply(x, y).unwrap_or_else(|_| y.as_mut_slice().fill(f64::NAN));
    }

    fn try_apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        match &self.0 {
            Form::Entries(entries) => entries.try_apply(x, y),
            Form::Products(products) => products.apply(0, x, y),
        }
    }

    fn entries(&self) -> Option<Result<SparseMatrix>> {
        if let Form::Entries(entries) = &self.0 { entries.entries() } else { None }
    }

    fn is_complex(&self) -> bool {
        match &self.0 {
            Form::Entries(entries) => entries.is_complex(),
            Form::Products(products) => products.is_complex,
        }
    }
}

/// Copies a matrix from compressed rows, or as the `flags` say. `starts` has one offset more than there are rows, and
/// `indices` and `values` have so many `entries`. They need not be sorted, and duplicates are added.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_matrix_new(
    rows: i64,
    cols: i64,
    entries: i64,
    starts: *const c_void,
    indices: *const c_void,
    values: *const f64,
    flags: c_int,
    matrix: Option<&mut MaybeUninit<Option<Box<riemsolve_matrix>>>>,
) -> c_int {
    making(matrix, || {
        let (shape, entries) = (
            [size(rows, "the number of rows")?, size(cols, "the number of columns")?],
            size(entries, "the number of entries")?,
        );
        // SAFETY: the caller's contract.
        let entries = unsafe { Compressed { shape, entries, starts, indices, values, flags }.matrix() }?;
        Ok((riemsolve_matrix(Form::Entries(entries)), RIEMSOLVE_OK))
    })
}

/// A matrix that is known by its `product`. The `adjoint` may be null: only singular values need it, and condition numbers
/// gain by it. Both get `data`, which must last as long as the matrix is used. `flags` is 0 or `RIEMSOLVE_COMPLEX`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_matrix_from_products(
    rows: i64,
    cols: i64,
    product: riemsolve_product,
    adjoint: riemsolve_product,
    data: *mut c_void,
    flags: c_int,
    matrix: Option<&mut MaybeUninit<Option<Box<riemsolve_matrix>>>>,
) -> c_int {
    making(matrix, || {
        check_flags(flags, RIEMSOLVE_COMPLEX)?;
        let (shape, is_complex) =
            ([size(rows, "the number of rows")?, size(cols, "the number of columns")?], flags != 0);
        let (shape, ways) = (
            shape.map(|side| side << usize::from(is_complex)),
            [Some(given(product, "the product")?), adjoint],
        );
        Ok((riemsolve_matrix(Form::Products(Products { shape, is_complex, ways, data })), RIEMSOLVE_OK))
    })
}

/// Like every function that frees, it takes a null pointer too.
#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_matrix_free(matrix: Option<Box<riemsolve_matrix>>) {
    drop(matrix);
}
