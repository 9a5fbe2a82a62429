//! The three kinds of factorization, M = L S Vᴴ with S a diagonal of signs. They differ in what V is.

use crate::dense::Scalar;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Symmetry {
    /// M is real symmetric or complex Hermitian, and V = L.
    Hermitian,
    /// M is complex symmetric, and V is the conjugate of L.
    Symmetric,
    /// V is a second triangle, the adjoint of the U in LU. It has the layout of L, and is computed by the same code.
    General,
}

impl Symmetry {
    /// The kind for a matrix that may equal its adjoint, or its transpose.
    pub(crate) fn of(is_hermitian: bool, is_symmetric: bool) -> Self {
        match (is_hermitian, is_symmetric) {
            (true, _) => Self::Hermitian,
            (_, true) => Self::Symmetric,
            _ => Self::General,
        }
    }

    /// The triangles that are stored.
    #[inline]
    pub(super) fn sides(self) -> usize {
        1 + usize::from(self == Self::General)
    }

    /// The triangle that multiplies the given one.
    #[inline]
    pub(super) fn partner(self, side: usize) -> usize {
        self.sides() - 1 - side
    }

    /// Takes a stored entry to the one that it stands for above the diagonal, and back.
    #[inline(always)]
    pub(super) fn mirror<T: Scalar>(self, entry: T) -> T {
        if self == Self::Symmetric { entry } else { entry.conjugate() }
    }
}

/// The same part of each triangle. The second is empty unless there are two.
pub(super) type Sides<'a, T> = [&'a mut [T]; 2];
