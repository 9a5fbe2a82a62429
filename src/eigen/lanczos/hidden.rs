//! Whether a run from a single vector has missed a copy of a value.
//!
//! Such a run sees one copy of each. So a second one starts from fresh noise, and stays orthogonal to what was found.
//! Its latest vector is p(Op) times its start, for a polynomial p whose roots are the Ritz values. That vector has unit
//! length, so a further copy of the image τ made up at most 1 / |p(τ)| of the start.

use crate::dense::Scalar;

/// The chance that noise holds so little of a copy that it stays hidden.
const RISK: f64 = 1e-5;

pub(crate) struct HiddenCopies<T> {
    /// Each image that may have further copies, and ln |p| there, less the factors of the present Ritz values.
    points: Vec<(T, f64)>,
    /// What ln |p| must reach.
    needed: f64,
}

/// The logarithm of the product of the distances from `point` to the `roots`.
fn log_distances<T: Scalar>(point: T, roots: &[T]) -> f64 {
    roots.iter().map(|&root| (point - root).modulus().ln()).sum()
}

impl<T: Scalar> HiddenCopies<T> {
    pub(crate) fn new(images: impl Iterator<Item = T>, rows: usize) -> Self {
        Self {
            points: images.map(|image| (image, 0.0)).collect(),
            needed: ((rows as f64).sqrt() / RISK).ln(),
        }
    }

    /// After a step whose new vector was divided by this `length`.
    pub(crate) fn step(&mut self, length: f64) {
        self.points.iter_mut().for_each(|(_, log)| *log -= length.abs().ln());
    }

    /// After a restart that has kept some of `all` Ritz images. The others stay roots of p.
    pub(crate) fn restart(&mut self, all: &[T], kept: &[T]) {
        for (point, log) in &mut self.points {
            *log += log_distances(*point, all) - log_distances(*point, kept);
        }
    }

    /// By how much ln |p| is still too small to rule them out.
    pub(crate) fn shortfall(&self, ritz_images: &[T]) -> f64 {
        let reached = self.points.iter().map(|&(point, log)| log + log_distances(point, ritz_images));
        // A Ritz value on a point, in a space that is used up, gives NaN.
        reached.map(|log| if log.is_nan() { self.needed } else { self.needed - log }).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lanczos on the weight of the interval from −1 to 1 gives Chebyshev's polynomials, times √2.
    #[test]
    fn the_steps_are_those_that_a_chebyshev_polynomial_needs() {
        let (point, rows) = (1.02f64, 10_000);
        let mut hidden = HiddenCopies::new([point].into_iter(), rows);
        let steps = (1..).find(|&steps| {
            hidden.step(if steps == 1 { 0.5f64.sqrt() } else { 0.5 });
            let root = |j: usize| (std::f64::consts::PI * (j as f64 + 0.5) / steps as f64).cos();
            hidden.shortfall(&Vec::from_iter((0..steps).map(root))) == 0.0
        });
        assert_eq!(steps, Some(((100.0 / RISK / 2f64.sqrt()).acosh() / point.acosh()).ceil() as usize));
    }
}
