//! Chooses the pivots of a panel by the rook's rule (Bunch and Kaufman, 1977; Ashcraft, Grimes and
//! Lewis, 1998), within its diagonal block, as PARDISO does (Schenk and Gärtner, 2006).
//!
//! A rotation makes a 2 × 2 pivot diagonal, and a swap is a rotation by a right angle. So the choice
//! is a list of plane rotations, after which the panel is eliminated in order. Without symmetry, rows are swapped alone.

use super::symmetry::{Sides, Symmetry};
use crate::dense::Scalar;
use crate::dense::simd::vectorized;
use num_complex::Complex64;

/// A pivot must be this share of the largest entry beside it.
const THRESHOLD: f64 = 0.3;

/// Takes (x, y) in two ascending rows of a panel to (cos·x − sin·y, conj(sin)·x + cos·y). The sine is complex only in a
/// Hermitian matrix.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) rows: [usize; 2],
    pub(super) cos: f64,
    pub(super) sin: Complex64,
}

impl Turn {
    #[inline]
    fn apply<T: Scalar>(self, [x, y]: [T; 2]) -> [T; 2] {
        let sin = T::from_parts(self.sin.re, self.sin.im);
        [x * self.cos - sin * y, sin.conjugate() * x + y * self.cos]
    }
}

/// The leading rows and columns of a matrix, by its triangles' columns, each `height` long.
struct Leading<'a, 's, T> {
    sides: &'a mut Sides<'s, T>,
    height: usize,
    symmetry: Symmetry,
}

impl<T: Scalar> Leading<'_, '_, T> {
    #[inline]
    fn at(&self, i: usize, j: usize) -> T {
        match i >= j {
            true => self.sides[0][j * self.height + i],
            false => self.symmetry.mirror(self.sides[self.symmetry.partner(0)][i * self.height + j]),
        }
    }

    #[inline]
    fn set(&mut self, i: usize, j: usize, entry: T) {
        match i >= j {
            true => self.sides[0][j * self.height + i] = entry,
            false => self.sides[self.symmetry.partner(0)][i * self.height + j] = self.symmetry.mirror(entry),
        }
    }

    /// Turns two rows from column `first` on, and with a symmetry the same two columns.
    fn turn(&mut self, turn: Turn, first: usize) {
        let ([p, q], symmetry) = (turn.rows, self.symmetry);
        let [left, right] = [p, q].map(|j| turn.apply([self.at(p, j), self.at(q, j)]));
        for j in first..self.height {
            let [x, y] = turn.apply([self.at(p, j), self.at(q, j)]);
            self.set(p, j, x);
            self.set(q, j, y);
        }
        if symmetry != Symmetry::General {
            // The columns of the mirrored 2 × 2 block.
            let [[pp, qp], [_, qq]] =
                [0, 1].map(|i| turn.apply([left[i], right[i]].map(|entry| symmetry.mirror(entry))));
            [(p, p, pp), (q, p, qp), (q, q, qq)].into_iter().for_each(|(i, j, entry)| self.set(i, j, entry));
        }
    }

    /// The row of the largest entry beside diagonal `j`, from row `first` on, and its size.
    fn largest(&self, j: usize, first: usize) -> (usize, f64) {
        let mut best = (j, 0.0);
        for i in first..self.height {
            if i != j && self.at(i, j).size() > best.1 {
                best = (i, self.at(i, j).size());
            }
        }
        best
    }

    /// The rotation that makes a 2 × 2 block diagonal. In a complex symmetric one it only makes the diagonal large.
    fn rotation(&self, p: usize, q: usize) -> Turn {
        let (beside, gap) = (self.at(p, q), self.at(q, q) - self.at(p, p));
        let (gap, phase) = match self.symmetry {
            Symmetry::Hermitian => (gap, beside.phase()),
            _ => (gap * beside.phase().conjugate(), 1.0.into()),
        };
        let (sin, cos) = (0.5 * (2.0 * beside.modulus()).atan2(gap.re())).sin_cos();
        Turn { rows: [p, q], cos, sin: (phase * sin).into() }
    }

    /// The row of the next pivot from `k` on, and the turn that must come first if it is half of a pair.
    fn search(&self, k: usize) -> (usize, Option<Turn>) {
        let (mut own, mut earlier) = (k, (k, 0.0));
        loop {
            let (other, size) = self.largest(own, k);
            if size == 0.0 || self.at(own, own).size() >= THRESHOLD * size {
                return (own, None);
            } else if self.symmetry == Symmetry::General {
                return (other, None);
            } else if size <= earlier.1 {
                let [p, q] = [own.min(earlier.0), own.max(earlier.0)];
                return (p, Some(self.rotation(p, q)));
            }
            (earlier, own) = ((own, size), other);
        }
    }

    fn eliminate(&mut self, k: usize) {
        let (height, symmetry, pivot) = (self.height, self.symmetry, self.at(k, k));
        if !pivot.size().is_normal() {
            return;
        }
        vectorized(
            #[inline(always)]
            || {
                let mut inverse = T::from(1.0) / pivot;
                for side in 0..symmetry.sides() {
                    for j in k + 1..height {
                        let factor =
                            symmetry.mirror(self.sides[symmetry.partner(side)][k * height + j]) * inverse;
                        let (done, rest) = self.sides[side].split_at_mut(j * height + j);
                        let (source, target) =
                            (&done[k * height + j..][..height - j], &mut rest[..height - j]);
                        for at in 0..source.len() {
                            target[at] -= factor * source[at];
                        }
                    }
                    inverse = inverse.conjugate();
                }
            },
        );
    }
}

/// Turns a panel of `height` rows so that its pivots come in order, and returns the turns.
pub(super) fn arrange<T: Scalar>(panel: &mut Sides<'_, T>, height: usize, symmetry: Symmetry) -> Vec<Turn> {
    let (width, mut turns) = (panel[0].len() / height, Vec::new());
    let mut copy = Vec::with_capacity(symmetry.sides() * width * width);
    panel
        .iter()
        .flat_map(|side| side.chunks(height))
        .for_each(|column| copy.extend_from_slice(&column[..width]));
    let mut trial = Leading { sides: &mut copy.split_at_mut(width * width).into(), height: width, symmetry };
    let mut panel = Leading { sides: panel, height, symmetry };
    for k in 0..width - 1 {
        let (row, rotation) = trial.search(k);
        let swap = (row != k).then_some(Turn { rows: [k, row], cos: 0.0, sin: Complex64::ONE });
        for turn in rotation.into_iter().chain(swap) {
            trial.turn(turn, k);
            panel.turn(turn, 0);
            turns.push(turn);
        }
        trial.eliminate(k);
    }
    turns
}
