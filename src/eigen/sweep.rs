//! One question, asked of many matrices with the same pattern.

use super::{Eigenpairs, Eigs};
use crate::dense::{Scalars, Small, ascending, max_abs};
use crate::operator::{Promoted, apply_checked};
use crate::precond::Kept;
use crate::{Block, ErrorKind, Operator, Request, Result, Status, Wanted};

/// The slopes of a repeated value's copies count as one if they differ by less than this share of the largest term.
const ALIKE: f64 = 1e-6;

/// Solves a series of eigenproblems whose matrices change a little from one to the next.
///
/// It keeps the ordering of the unknowns, the symbolic analysis or the multigrid hierarchy, and the last vectors, from
/// which it predicts the next. Each result is checked as a separate solve's is, so a value that crosses in from outside
/// is found.
///
/// ```
/// use riemsolve::{Sweep, gallery};
///
/// let a = gallery::laplacian(&[40, 30])?.a;
/// let mut sweep = Sweep::new(4);
/// for step in 0..5 {
///     let stiffness = 1.0 + 0.01 * step as f64;
///     let modes = sweep.solve(&a.scaled(stiffness), None)?;
///     let slopes = sweep.derivatives(Some(&a), None)?; // dA = a, dB = 0
///     assert!((slopes[0].unwrap() * stiffness / modes.values[0] - 1.0).abs() < 1e-9);
/// }
/// # Ok::<(), riemsolve::Error>(())
/// ```
pub struct Sweep {
    count: usize,
    kept: Kept,
    last: Option<Last>,
}

/// The last pairs. One more than was asked for shows whether a value has a copy outside.
struct Last {
    pairs: Eigenpairs,
    extra: Option<usize>,
}

impl Last {
    fn shown(&self) -> Vec<usize> {
        (0..self.pairs.values.len()).filter(|&j| Some(j) != self.extra).collect()
    }

    /// The runs of values that their error bounds do not tell apart.
    fn clusters(&self) -> Vec<Vec<usize>> {
        let Eigenpairs { values, errors, .. } = &self.pairs;
        let order = ascending(values);
        order.chunk_by(|&i, &j| values[j] - values[i] <= errors[i] + errors[j]).map(Vec::from).collect()
    }
}

impl Sweep {
    /// For `count` pairs of each pencil.
    pub fn new(count: usize) -> Self {
        Self { count, kept: Kept::default(), last: None }
    }

    /// The smallest pairs of the next A and B.
    pub fn solve(&mut self, a: &dyn Operator, mass: Option<&dyn Operator>) -> Result<Eigenpairs> {
        self.solve_with(a, Request { mass, ..Request::default() })
    }

    /// The same for any question and options. A new pattern or size is analysed afresh.
    pub fn solve_with(&mut self, a: &dyn Operator, request: Request<'_>) -> Result<Eigenpairs> {
        let (wanted, earlier) = (request.wanted, self.last.take());
        let rows = a.size().max(request.mass.map_or(0, Operator::size));
        let is_complex = a.is_complex() || request.mass.is_some_and(Operator::is_complex);
        let earlier = earlier.map(|last| last.pairs).filter(|pairs| {
            pairs.status.is_success() && pairs.vectors.rows() == rows && pairs.complex == is_complex
        });
        // Block Lanczos starts from a few combinations of the vectors, which are cheap to extrapolate.
        let is_mixed = |pairs: &Eigenpairs| pairs.report.method == "block Lanczos";
        let has_trail = earlier.as_ref().is_some_and(|pairs| {
            is_mixed(pairs) && self.kept.extend_trail(Scalars::of(is_complex), &pairs.vectors)
        });
        let start = earlier.filter(|_| !has_trail).map(|pairs| pairs.vectors);
        if !has_trail {
            self.kept.forget_trail();
        }
        // A new binding, which may borrow the above.
        let mut request = request;
        let is_warm = request.start.is_none() && (has_trail || start.is_some());
        (request.kept, request.start) = (Some(&self.kept), request.start.or(start.as_ref()));
        let has_extra = self.count > 0
            && request.mass_share.is_none()
            && matches!(wanted, Wanted::End(_) | Wanted::Near(_));
        let with_extra =
            |request: Request<'_>| Eigs::new(a, self.count.saturating_add(1)).request(request).solve();
        let mut more = has_extra.then(|| with_extra(request.lend()));
        // A sweep must not fail where a separate solve would succeed.
        if is_warm && matches!(&more, Some(Ok(pairs)) if pairs.status == Status::Stalled) {
            self.kept.forget_trail();
            request.start = None;
            more = with_extra(request.lend()).ok().map(Ok).or(more);
        }
        let last = match more {
            Some(Ok(pairs)) => {
                let farthest =
                    |target: f64| usize::from(target - pairs.values[0] <= pairs.values[self.count] - target);
                let extra = if let Wanted::Near(target) = wanted { farthest(target) } else { 1 } * self.count;
                Last { pairs, extra: Some(extra) }
            }
            Some(Err(error)) if error.kind() != ErrorKind::InvalidOption => return Err(error),
            // There may be no further pair.
            _ => Last { pairs: Eigs::new(a, self.count).request(request).solve()?, extra: None },
        };
        let pairs = last.pairs.select(&last.shown());
        self.last = Some(last);
        Ok(pairs)
    }

    /// The derivative of each of the last values, where A and B change at these rates. `None` stands for no change.
    ///
    /// A repeated value has no derivative if its copies move apart, and gives `None`. So does one whose copies are not
    /// all among the pairs that were asked for.
    pub fn derivatives(
        &self,
        of_a: Option<&dyn Operator>,
        of_b: Option<&dyn Operator>,
    ) -> Result<Vec<Option<f64>>> {
        let (Some(last), Some(space)) =
            (self.last.as_ref().filter(|last| last.pairs.status.is_success()), self.kept.space())
        else {
            return Err(error!(InvalidOption, "derivatives need a solve that has succeeded"));
        };
        let (pairs, scalars) = (&last.pairs, Scalars::of(last.pairs.complex));
        let (x, copies) = (&pairs.vectors, scalars.copies());
        let projected = |name: &str, rate: Option<&dyn Operator>| {
            let Some(rate) = rate else { return Ok(Small::zeros(copies * x.cols(), copies * x.cols())) };
            ensure!(
                pairs.complex || !rate.is_complex(),
                Unsupported,
                "{name} is complex, but the problem is real"
            );
            let (promoted, mut image) = (Promoted(rate), Block::default());
            let rate = if pairs.complex && !rate.is_complex() { &promoted } else { rate };
            let (rows, n) = (rate.size() / copies, space.local() / copies);
            space.agree(if rows == n {
                Ok(())
            } else {
                Err(error!(Shape, "{name} has {rows} rows, but A has {n}"))
            })?;
            apply_checked(rate, name, &space, x, &mut image)?;
            Ok(scalars.gram(&space, &[x.view()], &image).symmetric_part())
        };
        let (with_a, with_b) = (projected("dA", of_a)?, projected("dB", of_b)?);
        let largest = max_abs(with_a.as_slice()).max(max_abs(&pairs.values) * max_abs(with_b.as_slice()));
        let mut slopes = vec![None; x.cols()];
        for cluster in last.clusters() {
            let rows = scalars.spread_indices(&cluster);
            let (value, size) = (pairs.values[cluster[0]], rows.len());
            let rates = Small::from_fn(size, size, |i, j| {
                with_a[(rows[i], rows[j])] - value * with_b[(rows[i], rows[j])]
            });
            let mean = rates.trace() / size as f64;
            let is_whole = cluster.iter().all(|&j| Some(j) != last.extra);
            if is_whole && max_abs(rates.plus(-mean, &Small::identity(size)).as_slice()) <= ALIKE * largest {
                // The vectors of load factors have xᵀAx = 1, and so xᵀBx = 1 / λ.
                cluster
                    .iter()
                    .for_each(|&j| slopes[j] = Some(if pairs.buckling { value * mean } else { mean }));
            }
        }
        Ok(last.shown().into_iter().map(|j| slopes[j]).collect())
    }
}

impl std::fmt::Debug for Sweep {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Sweep for {} pairs", self.count)
    }
}
