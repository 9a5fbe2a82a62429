//! Matrices from compressed rows or columns.

use crate::boundary::{invalid, items, wrong_shape};
use riemsolve::{Complex64, ComplexMatrix, Field, Result, SparseMatrix};
use std::ffi::{c_int, c_void};

/// The arrays hold compressed columns, and not rows.
pub const RIEMSOLVE_CSC: c_int = 1;
/// Offsets and indices are `int64_t`, and not `int32_t`.
pub const RIEMSOLVE_INDEX64: c_int = 2;
/// Offsets and indices count from 1, as in Fortran.
pub const RIEMSOLVE_ONE_BASED: c_int = 4;
/// Each number is two doubles: its real part, and then its imaginary one.
pub const RIEMSOLVE_COMPLEX: c_int = 8;
/// The arrays hold one triangle, either one, of a real symmetric or complex Hermitian matrix.
pub const RIEMSOLVE_TRIANGLE: c_int = 16;
/// They hold one triangle of a complex symmetric matrix, whose mirrored entries are not conjugated.
pub const RIEMSOLVE_SYMMETRIC_TRIANGLE: c_int = 32;

pub type Entries = Field<SparseMatrix, ComplexMatrix>;

/// Refuses any flag but those that are `known`.
pub fn check_flags(flags: c_int, known: c_int) -> Result<()> {
    if flags & !known == 0 {
        Ok(())
    } else {
        Err(invalid(format!("the flags {} do not apply here", flags & !known)))
    }
}

/// An index that counts from 1.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct FromOne<I>(I);

impl<I: Into<i64>> TryInto<usize> for FromOne<I> {
    type Error = std::num::TryFromIntError;

    fn try_into(self) -> Result<usize, Self::Error> {
        usize::try_from(self.0.into().saturating_sub(1))
    }
}

pub struct Compressed {
    pub shape: [usize; 2],
    pub entries: usize,
    pub starts: *const c_void,
    pub indices: *const c_void,
    pub values: *const f64,
    pub flags: c_int,
}

/// Compressed rows with the same entries as these lines, which are `columns` or rows, and with a `mirror` for each if that is given.
fn by_rows<I: Copy + TryInto<usize>, V: Copy + Default>(
    [rows, cols]: [usize; 2],
    (starts, indices, values): (&[I], &[I], &[V]),
    columns: bool,
    mirror: Option<fn(V) -> V>,
) -> Result<(Vec<usize>, Vec<u32>, Vec<V>)> {
    let number = |index: I| index.try_into().unwrap_or(usize::MAX);
    if number(starts[0]) != 0
        || !starts.is_sorted_by_key(|&start| number(start))
        || number(starts[starts.len() - 1]) != values.len()
    {
        return Err(wrong_shape(format!(
            "the offsets must rise from the first index to the end of the {} entries",
            values.len()
        )));
    } else if indices.iter().any(|&index| number(index) >= if columns { rows } else { cols }) {
        return Err(wrong_shape(format!("an index is outside the {rows} × {cols} matrix")));
    }
    let each = |visit: &mut dyn FnMut(usize, usize, V, bool)| {
        for (line, ends) in starts.windows(2).enumerate() {
            for at in number(ends[0])..number(ends[1]) {
                let (i, j) = if columns { (number(indices[at]), line) } else { (line, number(indices[at])) };
                visit(i, j, values[at], false);
                mirror
                    .filter(|_| i != j)
                    .into_iter()
                    .for_each(|mirror| visit(j, i, mirror(values[at]), true));
            }
        }
    };
    let (mut ends, mut sides) = (vec![0; rows + 2], [false; 2]);
    each(&mut |i, j, _, is_mirror| {
        ends[i + 2] += 1;
        sides[usize::from(i < j)] |= i != j && !is_mirror;
    });
    if mirror.is_some() && sides == [true; 2] {
        return Err(wrong_shape(
            "the arrays are said to hold one triangle, but have entries on both sides of the diagonal",
        ));
    }
    (2..ends.len()).for_each(|i| ends[i] += ends[i - 1]);
    let (mut places, mut moved) = (vec![0; ends[rows + 1]], vec![V::default(); ends[rows + 1]]);
    each(&mut |i, j, value, _| {
        (places[ends[i + 1]], moved[ends[i + 1]]) = (j as u32, value);
        ends[i + 1] += 1;
    });
    ends.pop();
    Ok((ends, places, moved))
}

impl Compressed {
    fn has(&self, flag: c_int) -> bool {
        self.flags & flag != 0
    }

    unsafe fn read<I: Copy + TryInto<usize>>(&self) -> Result<Entries> {
        let ([rows, cols], columns) = (self.shape, self.has(RIEMSOLVE_CSC));
        let (is_half, is_complex) =
            (self.has(RIEMSOLVE_TRIANGLE | RIEMSOLVE_SYMMETRIC_TRIANGLE), self.has(RIEMSOLVE_COMPLEX));
        if rows.max(cols) > i32::MAX as usize || (is_half && rows != cols) {
            return Err(wrong_shape(format!("a {rows} × {cols} matrix is too large, or has no triangle")));
        }
        // SAFETY: the caller's contract.
        let starts = unsafe {
            items(self.starts.cast::<I>(), 1 + if columns { cols } else { rows }, "the array of offsets")
        }?;
        if starts[starts.len() - 1].try_into().ok() != Some(self.entries) {
            return Err(wrong_shape(format!(
                "the last offset does not fit {} entries. Are the flags for the indices right?",
                self.entries
            )));
        }
        // SAFETY: likewise. A complex number has the layout of its two parts.
        let (indices, real, complex) = unsafe {
            (
                items(self.indices.cast::<I>(), self.entries, "the array of indices")?,
                items(self.values, self.entries, "the array of values")?,
                items(
                    self.values.cast::<Complex64>(),
                    self.entries * usize::from(is_complex),
                    "the array of values",
                )?,
            )
        };
        match (is_complex, columns || is_half) {
            (false, false) => SparseMatrix::from_csr(rows, cols, starts, indices, real).map(Field::Real),
            (true, false) => {
                ComplexMatrix::from_csr(rows, cols, starts, indices, complex).map(Field::Complex)
            }
            (false, true) => {
                let (starts, indices, values) =
                    by_rows(self.shape, (starts, indices, real), columns, is_half.then_some(|value| value))?;
                SparseMatrix::from_csr(rows, cols, &starts, &indices, &values).map(Field::Real)
            }
            (true, true) => {
                let mirror: fn(Complex64) -> Complex64 =
                    if self.has(RIEMSOLVE_SYMMETRIC_TRIANGLE) { |value| value } else { |value| value.conj() };
                let (starts, indices, values) =
                    by_rows(self.shape, (starts, indices, complex), columns, is_half.then_some(mirror))?;
                ComplexMatrix::from_csr(rows, cols, &starts, &indices, &values).map(Field::Complex)
            }
        }
    }

    pub unsafe fn matrix(&self) -> Result<Entries> {
        check_flags(self.flags, 2 * RIEMSOLVE_SYMMETRIC_TRIANGLE - 1)?;
        // SAFETY: the caller's contract. `FromOne` has the layout of its integer.
        unsafe {
            match (self.has(RIEMSOLVE_INDEX64), self.has(RIEMSOLVE_ONE_BASED)) {
                (false, false) => self.read::<i32>(),
                (false, true) => self.read::<FromOne<i32>>(),
                (true, false) => self.read::<i64>(),
                (true, true) => self.read::<FromOne<i64>>(),
            }
        }
    }
}
