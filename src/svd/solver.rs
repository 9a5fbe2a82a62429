//! The public solver.

use super::normal::Normal;
use super::triplets::Triplets;
use crate::dense::Random;
use crate::eigen::{IterationCounter, Nearest, block_width, bytes_of_search, spanning};
use crate::monitor::Stats;
use crate::operator::{Pencil, Products, Rectangular, check_input};
use crate::request::{Options, Settings};
use crate::{Block, ComplexBlock, Report, Request, Result, Status, memory};

/// If the triplets miss the tolerance that their estimates met, they are found again to this share of it.
const SECOND_ATTEMPT: f64 = 0.01;

/// Singular triplets, the largest first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SingularTriplets {
    /// The singular values.
    pub values: Vec<f64>,
    /// For each value, a bound on its distance from a singular value, rounding included. A value that is no
    /// larger than its bound is zero to rounding.
    pub errors: Vec<f64>,
    /// The orthonormal columns u with A v = σ u; a [real form](ComplexBlock::real_form) for a complex matrix.
    pub left: Block,
    /// The same for v. The first of a vector's largest entries is positive.
    pub right: Block,
    /// The norm of A v − σ u and Aᵀu − σ v together, over σ; over the largest value for a zero.
    pub residuals: Vec<f64>,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times.
    pub report: Report,
    complex: bool,
}

impl SingularTriplets {
    /// Copies of the left and the right vectors of a complex matrix; `None` for a real one.
    pub fn complex_vectors(&self) -> Option<(ComplexBlock, ComplexBlock)> {
        self.complex.then(|| (ComplexBlock(self.left.clone()), ComplexBlock(self.right.clone())))
    }
}

/// The solver for the largest singular triplets, A v = σ u and Aᵀu = σ v.
///
/// ```
/// use riemsolve::{SparseMatrix, Svd};
///
/// let a = SparseMatrix::from_triplets(300, 200, (0..200).map(|j| (j + 7, j, 0.1f64.powi(3 * j.min(9) as i32))))?;
/// let triplets = Svd::new(&a, 4).solve()?;
/// assert!(triplets.status.is_success() && (triplets.values[3] / 1e-9 - 1.0).abs() < 1e-6);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Svd<'a> {
    matrix: Rectangular<'a>,
    count: usize,
    request: Request<'a>,
}

impl<'a> Svd<'a> {
    /// Asks for the `count` largest triplets of `matrix`. A [`start`](Self::start) holds right vectors.
    pub fn new(matrix: impl Into<Rectangular<'a>>, count: usize) -> Self {
        Self { matrix: matrix.into(), count, request: Request::default() }
    }

    run_options!();

    /// Solves. Bad input is an error; running out of iterations is a [`Status`].
    pub fn solve(self) -> Result<SingularTriplets> {
        let (Self { matrix, count, mut request }, stats) = (self, Stats::new());
        let (products, start) = (Products::new(matrix, &stats)?, request.start.take());
        let Options { settings, preferences, mut monitor, .. } =
            request.into_options(&products.spaces[1], &stats)?;
        let (Settings { tolerance, max_iterations, seed, .. }, memory) = (settings, preferences.memory);
        let steered = (preferences.kind, settings.inner, settings.metric, settings.step)
            != Default::default()
            || settings.omega.is_some()
            || settings.inner_steps.is_some()
            || preferences.is_chosen()
            || preferences.hints.is_given();
        stats.unused(
            steered,
            "the options for the preconditioner and the step",
            "singular values need neither",
        );
        let ([tall, short], copies) = (&products.spaces, 1 + usize::from(products.complex));
        let most = short.global() / copies;
        ensure!(
            (1..=most).contains(&count),
            InvalidOption,
            "k must be between 1 and {most}, the shorter side of A, not {count}"
        );
        let (what, count) = (format!("finding {count} singular triplets"), copies * count);
        let bytes =
            bytes_of_search(short.local(), count) + 8.0 * (3 * count + 32) as f64 * tall.local() as f64;
        short.agree(memory::require_within(bytes, memory::budget(memory), what))?;
        let user = usize::from(!products.is_wide);
        let mut start = match start {
            Some(start) => {
                let space = &products.spaces[user];
                let start = if products.complex { spanning(start, space.local()) } else { start.clone() };
                check_input(space, &start, "the start")?;
                if products.is_wide { products.times(1, &start, &stats)? } else { start }
            }
            None => Block::default(),
        };
        let (pencil, mut random) = (Pencil::identity(short, &stats), Random::new(seed));
        let (mut counter, mut share) = (IterationCounter::new(count, max_iterations), 1.0 / copies as f64);
        loop {
            let aim = share * tolerance;
            let mut normal = Normal::new(&products, &stats, aim, !seed);
            let (width, room) = (block_width(count, 0.0), (short.global(), short.global()));
            let nearest = Nearest {
                pencil: &pencil,
                transform: &mut normal,
                random: &mut random,
                monitor: &mut monitor,
                counter: &mut counter,
                tolerance: aim,
                count,
                radius: None,
                width,
                spare: 0,
                room,
            };
            let (pairs, stopped) = nearest.find(start)?;
            let mut triplets = normal.triplets(pairs.vectors, count)?;
            if products.complex {
                triplets = triplets.folded(&products.spaces);
            }
            let triplets = triplets.sorted();
            let (errors, residuals, status) = triplets.examine(&products, &stats, tolerance)?;
            let Triplets { values, mut sides, .. } = triplets;
            if stopped.is_none() && status == Status::Stalled && share > SECOND_ATTEMPT {
                (start, share) = (std::mem::take(&mut sides[1]), SECOND_ATTEMPT);
                continue;
            }
            let (mut left, mut right) =
                (std::mem::take(&mut sides[1 - user]), std::mem::take(&mut sides[user]));
            if products.complex {
                left.turn_columns(&products.spaces[user].fix_phases(&mut right));
            } else {
                left.scale_columns(&products.spaces[user].fix_signs(&mut right));
            }
            let report =
                stats.report("block Lanczos", monitor.history, "none", "the largest values need none".into());
            let status = stopped.unwrap_or(status);
            return Ok(SingularTriplets {
                values,
                errors,
                left,
                right,
                residuals,
                status,
                report,
                complex: products.complex,
            });
        }
    }
}
