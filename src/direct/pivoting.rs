//! Chooses the pivots of a panel by the rook's rule (Bunch and Kaufman, 1977; Ashcraft, Grimes and
//! Lewis, 1998), within its diagonal block, as PARDISO does (Schenk and Gärtner, 2006).
//!
//! A rotation makes a 2 × 2 pivot diagonal, and a swap is a rotation by a right angle. So the choice
//! is a list of plane rotations, after which the panel is eliminated in order.

use crate::dense::simd::vectorized;

/// A pivot must be this share of the largest entry beside it.
const THRESHOLD: f64 = 0.3;

/// Takes (x, y) in two ascending rows of a panel to (cos·x − sin·y, sin·x + cos·y).
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) rows: [usize; 2],
    pub(super) cos: f64,
    pub(super) sin: f64,
}

/// Columns of a lower triangle, each `height` long.
struct Lower<'a> {
    entries: &'a mut [f64],
    height: usize,
}

impl Lower<'_> {
    fn place(&self, i: usize, j: usize) -> usize {
        i.min(j) * self.height + i.max(j)
    }

    fn at(&self, i: usize, j: usize) -> f64 {
        self.entries[self.place(i, j)]
    }

    /// Turns two rows and the same two columns, from row `first` on.
    fn turn(&mut self, Turn { rows: [p, q], cos, sin }: Turn, first: usize) {
        let (pp, pq, qq) = (self.at(p, p), self.at(p, q), self.at(q, q));
        for k in first..self.height {
            let places = [self.place(k, p), self.place(k, q)];
            let [x, y] = [self.entries[places[0]], self.entries[places[1]]];
            (self.entries[places[0]], self.entries[places[1]]) = (cos * x - sin * y, sin * x + cos * y);
        }
        let (cc, cs, ss) = (cos * cos, cos * sin, sin * sin);
        self.entries[self.place(p, p)] = cc * pp - 2.0 * cs * pq + ss * qq;
        self.entries[self.place(q, q)] = ss * pp + 2.0 * cs * pq + cc * qq;
        self.entries[self.place(p, q)] = cs * (pp - qq) + (cc - ss) * pq;
    }

    /// The row of the largest entry beside diagonal `j`, from row `first` on, and its size.
    fn largest(&self, j: usize, first: usize) -> (usize, f64) {
        let mut best = (j, 0.0);
        for i in first..self.height {
            if i != j && self.at(i, j).abs() > best.1 {
                best = (i, self.at(i, j).abs());
            }
        }
        best
    }

    /// The row of the next pivot from `k` on, and the turn that must come first if it is half of a pair.
    fn search(&self, k: usize) -> (usize, Option<Turn>) {
        let (mut own, mut earlier) = (k, (k, 0.0));
        loop {
            let (other, size) = self.largest(own, k);
            if size == 0.0 || self.at(own, own).abs() >= THRESHOLD * size {
                return (own, None);
            } else if size <= earlier.1 {
                let [p, q] = [own.min(earlier.0), own.max(earlier.0)];
                let (sin, cos) = (0.5 * (2.0 * self.at(p, q)).atan2(self.at(q, q) - self.at(p, p))).sin_cos();
                return (p, Some(Turn { rows: [p, q], cos, sin }));
            }
            (earlier, own) = ((own, size), other);
        }
    }

    fn eliminate(&mut self, k: usize) {
        let (height, pivot) = (self.height, self.at(k, k));
        if !pivot.is_normal() {
            return;
        }
        let (done, rest) = self.entries.split_at_mut((k + 1) * height);
        vectorized(
            #[inline(always)]
            || {
                for j in k + 1..height {
                    let (source, factor) = (&done[k * height + j..], done[k * height + j] / pivot);
                    let target = &mut rest[(j - k - 1) * height + j..][..source.len()];
                    for at in 0..source.len() {
                        target[at] -= factor * source[at];
                    }
                }
            },
        );
    }
}

/// Turns a panel of `height` rows so that its pivots come in order, and returns the turns.
pub(super) fn arrange(panel: &mut [f64], height: usize) -> Vec<Turn> {
    let (width, mut turns) = (panel.len() / height, Vec::new());
    let mut copy = Vec::with_capacity(width * width);
    panel.chunks(height).for_each(|column| copy.extend_from_slice(&column[..width]));
    let (mut trial, mut panel) =
        (Lower { entries: &mut copy, height: width }, Lower { entries: panel, height });
    for k in 0..width - 1 {
        let (row, rotation) = trial.search(k);
        let swap = (row != k).then_some(Turn { rows: [k, row], cos: 0.0, sin: 1.0 });
        for turn in rotation.into_iter().chain(swap) {
            trial.turn(turn, k);
            panel.turn(turn, 0);
            turns.push(turn);
        }
        trial.eliminate(k);
    }
    turns
}
