//! Whether a run from fresh noise, with restarts, has ruled out a missed value.
//!
//! Its latest vector is p(Op) times its start, for a polynomial p whose roots are the Ritz values. That vector has unit
//! length, so a vector of the image τ made up at most 1 / |p(τ)| of the start.

use crate::Complex64;
use crate::eigen::lanczos::needed_growth;

pub(super) struct HiddenCopies {
    /// Each image that may have further copies, and ln |p| there, less the factors of the present Ritz values.
    points: Vec<(Complex64, f64)>,
    /// What ln |p| must reach.
    needed: f64,
}

/// The logarithm of the product of the distances from `point` to the `roots`.
fn log_distances(point: Complex64, roots: &[Complex64]) -> f64 {
    roots.iter().map(|&root| (point - root).norm().ln()).sum()
}

impl HiddenCopies {
    pub(super) fn new(images: impl Iterator<Item = Complex64>, rows: usize) -> Self {
        Self { points: images.map(|image| (image, 0.0)).collect(), needed: needed_growth(rows) }
    }

    /// After a step whose new vector was divided by this `length`.
    pub(super) fn step(&mut self, length: f64) {
        self.points.iter_mut().for_each(|(_, log)| *log -= length.abs().ln());
    }

    /// After a restart that has kept some of `all` Ritz images. The others stay roots of p.
    pub(super) fn restart(&mut self, all: &[Complex64], kept: &[Complex64]) {
        for (point, log) in &mut self.points {
            *log += log_distances(*point, all) - log_distances(*point, kept);
        }
    }

    /// By how much ln |p| is still too small to rule them out.
    pub(super) fn shortfall(&self, ritz_images: &[Complex64]) -> f64 {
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
        let mut hidden = HiddenCopies::new([point.into()].into_iter(), rows);
        let steps = (1..).find(|&steps| {
            hidden.step(if steps == 1 { 0.5f64.sqrt() } else { 0.5 });
            let root = |j: usize| (std::f64::consts::PI * (j as f64 + 0.5) / steps as f64).cos();
            hidden.shortfall(&Vec::from_iter((0..steps).map(root).map(Complex64::from))) == 0.0
        });
        assert_eq!(steps, Some(((100.0 / 1e-5 / 2f64.sqrt()).acosh() / point.acosh()).ceil() as usize));
    }
}
