//! Balanced truncation (Moore, 1981) of the projected model z′ = −Θ z + b u, y = cᵀz, by the square-root method
//! (Tombs and Postlethwaite, 1987).

use crate::Result;
use crate::dense::{Small, inverse_root};

/// The model within a basis, in its Ritz vectors.
pub(super) struct Modal {
    pub(super) theta: Vec<f64>,
    pub(super) b: Small,
    pub(super) c: Small,
}

/// The Hankel values, largest first, and the states that go with them, not yet divided by their roots.
pub(super) struct Balanced {
    pub(super) values: Vec<f64>,
    right: Small,
    left: Small,
    pub(super) h2_norm: f64,
    /// The error that forming and decomposing the roots' product leaves in each value.
    pub(super) rounding: f64,
}

/// z′ = a z + b u, y = c z, and the bases that project the modal model on it.
pub(super) struct Truncated {
    pub(super) a: Small,
    pub(super) b: Small,
    pub(super) c: Small,
    pub(super) right: Small,
    pub(super) left: Small,
}

/// L with Θ L Lᵀ + L Lᵀ Θ = f fᵀ, by Hammarling's method (1982) with pivots. It works on f and never forms the
/// Gramian, so weak columns keep their digits.
fn gramian_root(theta: &[f64], mut f: Small) -> Small {
    let dot = |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| x * y).sum::<f64>();
    let (size, mut columns, mut least) = (theta.len(), Vec::new(), 0.0);
    for _ in 0..size {
        let weights = (0..size).map(|i| (dot(f.row(i), f.row(i)) / theta[i], i));
        let Some((weight, pivot)) = weights.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 > least)
        else {
            break;
        };
        least = f64::max(least, f64::EPSILON.powi(2) * weight);
        let length = inverse_root(dot(f.row(pivot), f.row(pivot)));
        let direction: Vec<f64> = f.row(pivot).iter().map(|entry| entry * length).collect();
        for i in 0..size {
            let share = dot(f.row(i), &direction) / (theta[i] + theta[pivot]);
            columns.push((2.0 * theta[pivot]).sqrt() * share);
            f.row_mut(i)
                .iter_mut()
                .zip(&direction)
                .for_each(|(entry, along)| *entry -= 2.0 * theta[pivot] * share * along);
        }
        f.row_mut(pivot).fill(0.0);
    }
    Small::copied(columns.len() / size.max(1), size, &columns).transpose()
}

impl Modal {
    pub(super) fn is_symmetric(&self) -> bool {
        self.b.cols() == self.c.cols() && self.b.as_slice() == self.c.as_slice()
    }

    pub(super) fn balance(&self) -> Result<Balanced> {
        const ROUNDINGS: f64 = 4.0;
        let reached = gramian_root(&self.theta, self.b.clone());
        let seen =
            if self.is_symmetric() { reached.clone() } else { gramian_root(&self.theta, self.c.clone()) };
        let (u, values, v) = seen.t_mul(&reached).wide_svd()?;
        let right = reached.mul(&v);
        Ok(Balanced {
            values,
            left: if self.is_symmetric() { right.clone() } else { seen.mul(&u) },
            right,
            h2_norm: self.c.t_mul(&reached).frobenius(),
            rounding: ROUNDINGS * f64::EPSILON * reached.frobenius() * seen.frobenius(),
        })
    }

    pub(super) fn truncate(&self, balanced: &Balanced, order: usize) -> Truncated {
        let scales: Vec<f64> = balanced.values[..order].iter().map(|&value| inverse_root(value)).collect();
        let [right, left] = [&balanced.right, &balanced.left]
            .map(|states| Small::from_fn(states.rows(), order, |i, j| states[(i, j)] * scales[j]));
        let a = left.t_mul(&Small::from_fn(right.rows(), order, |i, j| -self.theta[i] * right[(i, j)]));
        let a = if self.is_symmetric() { a.symmetric_part() } else { a };
        Truncated { a, b: left.t_mul(&self.b), c: self.c.t_mul(&right), right, left }
    }

    /// The real and imaginary part of (Θ + iω)⁻¹ `f`.
    pub(super) fn states(&self, omega: f64, f: &Small) -> [Small; 2] {
        let size = |i: usize| self.theta[i].hypot(omega);
        [
            Small::from_fn(f.rows(), f.cols(), |i, j| self.theta[i] / size(i) * f[(i, j)] / size(i)),
            Small::from_fn(f.rows(), f.cols(), |i, j| -omega / size(i) * f[(i, j)] / size(i)),
        ]
    }

    /// The spectral norms of the transfer function at iω, and of its difference from that of `small`.
    pub(super) fn response(&self, small: &Truncated, omega: f64) -> Result<[f64; 2]> {
        // A complex matrix has the singular values of its real form.
        let real_form = |re: &Small, im: &Small| re.beside(&im.clone().scaled(-1.0)).above(&im.beside(re));
        let norm = |matrix: &Small| Ok(matrix.wide_svd()?.1.first().copied().unwrap_or(0.0));
        let (order, [re, im]) = (small.a.rows(), self.states(omega, &self.b).map(|part| self.c.t_mul(&part)));
        let resolvent = real_form(&small.a.clone().scaled(-1.0), &Small::identity(order).scaled(omega));
        let states = resolvent.solve(&small.b.above(&Small::zeros(order, small.b.cols())));
        let [own_re, own_im] = [0..order, order..2 * order].map(|rows| small.c.mul(&states.row_range(rows)));
        Ok([norm(&real_form(&re, &im))?, norm(&real_form(&re.plus(-1.0, &own_re), &im.plus(-1.0, &own_im)))?])
    }
}

impl Balanced {
    /// Twice the sum of the values that `order` leaves out: the H∞ bound of Enns and Glover (1984).
    pub(super) fn bound(&self, order: usize) -> f64 {
        2.0 * self.values[order..].iter().rev().sum::<f64>()
    }

    /// How many values are above `least`.
    pub(super) fn above(&self, least: f64) -> usize {
        self.values.partition_point(|&value| value > least)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Block;
    use crate::lowrank::diagonal;

    #[test]
    fn the_root_squares_to_the_closed_form() {
        let theta: Vec<f64> = (0..40).map(|i| 1.5f64.powi(i / 2)).collect();
        let f = Block::random(40, 3, 1).to_small();
        let (root, gramian) = (gramian_root(&theta, f.clone()), diagonal::lyapunov(&theta, &f));
        assert!(root.mul_t(&root).plus(-1.0, &gramian).frobenius() < 1e-14 * gramian.frobenius());
    }
}
