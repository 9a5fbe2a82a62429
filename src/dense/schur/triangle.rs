//! Unitary similarities that make a matrix triangular (Francis, 1961), and that exchange its diagonal blocks (Bai and
//! Demmel, 1993). A real matrix stays real, and keeps a 2 × 2 block for each conjugate pair.

use super::matrix::Dense;
use crate::dense::Scalar;
use num_complex::Complex64;
use std::ops::Range;

/// Two or three sweeps split off a value. After each so many, the shifts are varied and the test is relaxed.
const PATIENCE: usize = 10;
const MAX_SWEEPS: usize = 300;
/// An exchange may leave so many roundings below the diagonal.
const EXCHANGE_ERROR: f64 = 50.0 * f64::EPSILON;

/// Turns `x` into the v of the reflection I − v vᴴ that clears all of its entries but the first. False if they are clear.
fn make_reflection<T: Scalar>(x: &mut [T]) -> bool {
    let scale = x.iter().fold(0.0, |most, entry| entry.size().max(most));
    if !scale.is_normal() || x[1..].iter().all(|entry| entry.size() == 0.0) {
        return false;
    }
    x.iter_mut().for_each(|entry| *entry = *entry * scale.recip());
    let norm = x.iter().map(|&entry| (entry * entry.conjugate()).re()).sum::<f64>().sqrt();
    let factor = (norm * (norm + x[0].modulus())).sqrt().recip();
    x[0] += x[0].phase() * norm;
    x.iter_mut().for_each(|entry| *entry = *entry * factor);
    true
}

/// Applies that reflection to the rows from `first`, in the columns from `start`.
#[inline(always)]
fn reflect_rows<T: Scalar>(matrix: &mut Dense<T>, v: &[T], first: usize, start: usize) {
    let (cols, rows) = (matrix.cols, &mut matrix.entries[first * matrix.cols..]);
    let rows = &mut rows[..v.len() * cols];
    for j in start..cols {
        let mut sum = T::default();
        (0..v.len()).for_each(|k| sum += v[k].conjugate() * rows[k * cols + j]);
        (0..v.len()).for_each(|k| rows[k * cols + j] -= v[k] * sum);
    }
}

/// H = Z T Zᴴ, where no entry of H is far above 1.
pub(super) struct Triangle<T> {
    pub(super) t: Dense<T>,
    /// Zᴴ, whose rows lie in one piece.
    pub(super) adjoint: Dense<T>,
}

impl<T: Scalar> Triangle<T> {
    pub(super) fn of(t: Dense<T>) -> Self {
        Self { adjoint: Dense::identity(t.rows), t }
    }

    /// The similarity with a reflection at `first`. Those rows of T start at column `start`, and those columns end
    /// before row `end`.
    #[inline(always)]
    fn reflect(&mut self, v: &[T], first: usize, [start, end]: [usize; 2]) {
        reflect_rows(&mut self.t, v, first, start);
        reflect_rows(&mut self.adjoint, v, first, 0);
        for row in self.t.entries.chunks_exact_mut(self.adjoint.cols).take(end) {
            let (row, mut sum) = (&mut row[first..][..v.len()], T::default());
            (0..v.len()).for_each(|k| sum += row[k] * v[k]);
            (0..v.len()).for_each(|k| row[k] -= sum * v[k].conjugate());
        }
    }

    /// The same for the reflection that clears `x`. The usual lengths get loops of their own.
    fn clear(&mut self, x: &mut [T], first: usize, reach: [usize; 2]) {
        let is_needed = make_reflection(x);
        match *x {
            _ if !is_needed => {}
            [a, b] => self.reflect(&[a, b], first, reach),
            [a, b, c] => self.reflect(&[a, b, c], first, reach),
            _ => self.reflect(x, first, reach),
        }
    }

    /// Clears column `j` of T in these `rows`, but for the first.
    fn clear_column(&mut self, j: usize, rows: Range<usize>, end: usize, room: &mut Vec<T>) {
        room.clear();
        room.extend(rows.clone().map(|i| self.t[(i, j)]));
        self.clear(room, rows.start, [j, end]);
        rows.skip(1).for_each(|i| self.t[(i, j)] = T::default());
    }

    /// Half the difference of the diagonal of the 2 × 2 block at `k`, and the square of half that of its values.
    fn halves(&self, k: usize) -> [T; 2] {
        let half = (self.t[(k, k)] - self.t[(k + 1, k + 1)]) * 0.5;
        [half, half * half + self.t[(k, k + 1)] * self.t[(k + 1, k)]]
    }

    /// Makes that block triangular, unless it holds a real matrix's conjugate pair.
    pub(super) fn split(&mut self, k: usize) {
        let [half, square] = self.halves(k);
        if T::PARTS == 2 || square.re() >= 0.0 {
            let root =
                if (square.root() * half.conjugate()).re() < 0.0 { -square.root() } else { square.root() };
            self.clear(&mut [half + root, self.t[(k + 1, k)]], k, [k, k + 2]);
            self.t[(k + 1, k)] = T::default();
        }
    }

    /// Chases the bulge of two shifts through the rows of `part`.
    fn sweep(&mut self, part: Range<usize>, is_varied: bool, room: &mut Vec<T>) {
        let (t, low, last) = (&self.t, part.start, part.end - 1);
        let (mut a, mut d, mut product) =
            (t[(last - 1, last - 1)], t[(last, last)], t[(last - 1, last)] * t[(last, last - 1)]);
        if is_varied {
            let size = t[(last, last - 1)].size() + t[(last - 1, last - 2)].size();
            d += (0.75 * size).into();
            (a, product) = (d, (-0.4 * size * size).into());
        }
        let (first, below) = (t[(low, low)], t[(low + 1, low)]);
        let bulge = &mut [
            (first - a) * (first - d) - product + t[(low, low + 1)] * below,
            below * ((first - a) + (t[(low + 1, low + 1)] - d)),
            below * t[(low + 2, low + 1)],
        ];
        self.clear(bulge, low, [low, part.end.min(low + 4)]);
        (low + 1..last)
            .for_each(|k| self.clear_column(k - 1, k..part.end.min(k + 3), part.end.min(k + 4), room));
    }

    /// False if the iteration fails.
    pub(super) fn triangularize(&mut self) -> bool {
        let (n, room) = (self.t.rows, &mut Vec::new());
        (2..n).for_each(|k| self.clear_column(k - 2, k - 1..n, n, room));
        let (mut end, mut sweeps) = (n, 0);
        while end > 1 && sweeps < MAX_SWEEPS {
            let floor = if sweeps < 2 * PATIENCE { f64::EPSILON } else { 1.0 };
            let beside = |k: usize| (self.t[(k - 1, k - 1)].size() + self.t[(k, k)].size()).max(floor);
            let low = (1..end).rfind(|&k| self.t[(k, k - 1)].size() <= f64::EPSILON * beside(k)).unwrap_or(0);
            if low > 0 {
                self.t[(low, low - 1)] = T::default();
            }
            if end - low > 2 {
                sweeps += 1;
                self.sweep(low..end, sweeps % PATIENCE == 0, room);
                continue;
            } else if end - low == 2 {
                self.split(low);
            }
            (end, sweeps) = (low, 0);
        }
        end <= 1
    }

    /// The diagonal blocks.
    pub(super) fn blocks(&self) -> Vec<Range<usize>> {
        let starts = Vec::from_iter(
            (0..=self.t.rows).filter(|&k| k % self.t.rows.max(1) == 0 || self.t[(k, k - 1)].size() == 0.0),
        );
        starts.windows(2).map(|ends| ends[0]..ends[1]).collect()
    }

    pub(super) fn values(&self) -> Vec<Complex64> {
        let mut values = Vec::from_iter((0..self.t.rows).map(|k| self.t[(k, k)].into()));
        for k in self.blocks().into_iter().filter(|block| block.len() == 2).map(|block| block.start) {
            let (mean, square): (_, Complex64) =
                (0.5 * (values[k] + values[k + 1]), self.halves(k)[1].into());
            (values[k], values[k + 1]) = (mean + square.root(), mean - square.root());
        }
        values
    }

    /// Exchanges the neighbouring blocks of these sizes at `k`. False, with no change, if their values are too close.
    pub(super) fn exchange(&mut self, k: usize, upper: usize, lower: usize) -> bool {
        let (size, end) = (upper + lower, k + upper + lower);
        if size == 2 {
            self.clear(&mut [self.t[(k, k + 1)], self.t[(k + 1, k + 1)] - self.t[(k, k)]], k, [k, end]);
            self.t[(k + 1, k)] = T::default();
            return true;
        }
        // The lower block's invariant subspace is [X; −I], where T₁₁ X − X T₂₂ = T₁₂.
        let mut trial = Self::of(self.t.part(k..end, k..end));
        let (t, largest) = (&trial.t, trial.t.largest());
        let equations = Dense::from_fn(upper * lower, upper * lower, |row, col| {
            let ([i, j], [p, q]) = ([row / lower, row % lower], [col / lower, col % lower]);
            t[(i, p)] * f64::from(j == q) - t[(upper + q, upper + j)] * f64::from(i == p)
        });
        let right = Dense::from_fn(upper * lower, 1, |row, _| t[(row / lower, upper + row % lower)]);
        let x = equations.solve(right, f64::EPSILON * largest);
        let mut span = Dense::from_fn(size, lower, |i, j| {
            if i < upper { x[(i * lower + j, 0)] } else { (-f64::from(i == upper + j)).into() }
        });
        let mut columns = Vec::new();
        for j in 0..lower {
            let mut v = Vec::from_iter((j..size).map(|i| span[(i, j)]));
            columns.push(v.clone());
            trial.clear(&mut v.clone(), j, [0, size]);
            if make_reflection(&mut v) {
                reflect_rows(&mut span, &v, j, 0);
            }
        }
        let is_stable = trial.t.part(lower..size, 0..lower).largest() <= EXCHANGE_ERROR * largest;
        if is_stable {
            columns.iter_mut().enumerate().for_each(|(j, column)| self.clear(column, k + j, [k, end]));
            (lower..size).for_each(|i| (0..lower).for_each(|j| self.t[(k + i, k + j)] = T::default()));
        }
        is_stable
    }
}
