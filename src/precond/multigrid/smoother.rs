//! One level's operator, A + sⱼB, and the damped Jacobi steps that make up Chebyshev smoothing.

use super::level::Level;
use crate::buffer::prefetch_stream;
use crate::dense::simd::{AHEAD, Kernel, Lanes, Real, dispatch};
use crate::dense::{View, ViewMut, for_tasks};
use crate::sparse::{Csr, Source, prefetch_row, row_product, row_products};
use pulp::Simd;

/// Shifts that change no diagonal entry by more than this share are left out on a level.
const NEGLIGIBLE_SHIFT: f64 = 0.02;

/// A level's matrices in the cycle's precision.
pub(super) struct Smoother<T> {
    pub(super) a: Csr<T>,
    /// `None` if it is diagonal, and so the second of `bounds`.
    b: Option<Csr<T>>,
    /// ρ_A |aᵢᵢ| and ρ_B bᵢᵢ: with a shift's size between them, they bound the operator.
    bounds: Vec<[T; 2]>,
    /// The largest bᵢᵢ / |aᵢᵢ| of a coupled row.
    mass_ratio: f64,
    /// The first bound, if it is the same in every row.
    uniform: Option<f64>,
}

/// The shifts of a block's columns, and their magnitudes. The diagonal bound takes the magnitude,
/// or a negative shift would make the steps explode in rows that are mostly mass.
pub(super) struct Shifts<T> {
    signed: Vec<T>,
    sizes: Vec<T>,
    largest: f64,
}

impl<T: Real> Shifts<T> {
    pub(super) fn new(shifts: &[f64]) -> Self {
        /// Keeps shifts within the range of `f32`.
        const HUGE: f64 = 1e30;
        let clamped = |map: fn(f64) -> f64| {
            shifts.iter().map(|&shift| T::narrow(map(shift).clamp(-HUGE, HUGE))).collect()
        };
        Self {
            signed: clamped(|shift| shift),
            sizes: clamped(f64::abs),
            largest: crate::dense::max_abs(shifts),
        }
    }
}

/// What a pass over the level computes, with D the diagonal bound.
#[derive(Clone, Copy)]
pub(super) enum Pass {
    /// b − A x.
    Residual,
    /// y + weight · D⁻¹(b − A y), where y = gain · x.
    Relax { weight: f64, gain: f64 },
}

/// Rounds to the cycle's precision, and flushes what would be subnormal and slow.
pub(super) fn rounded<T: Real>(matrix: &Csr) -> Csr<T> {
    let tiny = if size_of::<T>() == 4 { 1e-35 } else { 0.0 };
    matrix.map(|_, _, value| T::narrow(if value.abs() < tiny { 0.0 } else { value }))
}

impl<T: Real> Smoother<T> {
    pub(super) fn new(level: &Level) -> Self {
        let ([a, b], [radius_a, radius_b]) = (&level.diagonals, level.radii);
        let space = level.a.space();
        // A row with no diagonal in A is lone or indefinite: any positive bound will do.
        let bounds = level
            .a
            .per_row(|i| [radius_a * if a[i] > 0.0 { a[i] } else { 1.0 }, radius_b * b[i]].map(T::narrow));
        let mass_ratio = space.largest(a.iter().zip(b).filter(|(a, _)| **a > 0.0).map(|(a, b)| b / a));
        let uniform = (!space.any(a.iter().any(|&a| a > 0.0 && (a - 1.0).abs() > 1e-12))).then_some(radius_a);
        Self { a: rounded(&level.a), b: level.b.as_ref().map(rounded), bounds, mass_ratio, uniform }
    }

    fn feels(&self, shifts: &Shifts<T>) -> bool {
        shifts.largest * self.mass_ratio > NEGLIGIBLE_SHIFT
    }

    /// The bound D, if it is one number for every row and column.
    pub(super) fn uniform_bound(&self, shifts: &Shifts<T>) -> Option<f64> {
        self.uniform.filter(|_| !self.feels(shifts))
    }

    /// The first step from zero: `out = weight · D⁻¹ b`.
    pub(super) fn start(&self, weight: f64, shifts: &Shifts<T>, b: View<'_, T>, out: ViewMut<'_, T>) {
        let shifts = self.feels(shifts).then_some(shifts);
        for_tasks(out, |rows, mut out| {
            let (bounds, b) = (&self.bounds[rows.clone()], b.slice_rows(rows));
            dispatch(b.cols(), Start { bounds, weight: T::narrow(weight), shifts, b, out: out.reborrow() });
        });
    }

    /// Long rows leave the rest of a pass little to do, so it follows the products chunk by chunk.
    fn pass_in_chunks(
        &self,
        pass: Pass,
        shifts: Option<&Shifts<T>>,
        first: usize,
        [x, for_mass]: [Source<'_, T>; 2],
        b: View<'_, T>,
        mut out: ViewMut<'_, T>,
    ) {
        const ROWS: usize = 3 * 32;
        let (end, mass) = (first + out.rows(), self.b.as_ref().filter(|_| shifts.is_some()));
        let mut scratch = vec![T::default(); if mass.is_some() { ROWS * b.cols() } else { 0 }];
        for rows in
            (first - first % 3..end).step_by(ROWS).map(|start| start.max(first)..end.min(start + ROWS))
        {
            let mut part = out.slice_rows(rows.start - first..rows.end - first);
            self.a.product_rows(rows.start, x, part.reborrow());
            let inertia = mass.map(|mass| {
                mass.product_rows(rows.start, for_mass, ViewMut::new(&mut scratch, rows.len(), b.cols()));
                View::new(&scratch, rows.len(), b.cols())
            });
            let (bounds, x, b) =
                (&self.bounds[rows.clone()], x.own.slice_rows(rows.clone()), b.slice_rows(rows));
            dispatch(b.cols(), Finish { bounds, pass, shifts, x, b, inertia, out: part });
        }
    }

    /// Collective.
    pub(super) fn pass(
        &self,
        pass: Pass,
        shifts: &Shifts<T>,
        x: View<'_, T>,
        b: View<'_, T>,
        out: ViewMut<'_, T>,
    ) {
        let shifts = self.feels(shifts).then_some(shifts);
        let apart = self
            .b
            .as_ref()
            .filter(|mass| shifts.is_some() && self.a.pattern.triples && mass.space().is_distributed());
        let ghosts = apart.map_or_else(Vec::new, |mass| mass.pattern.fetch(x));
        self.a.pattern.sweep(x, out.tasks(), |rows, mut out, x| {
            if self.a.pattern.triples {
                return self.pass_in_chunks(
                    pass,
                    shifts,
                    rows.start,
                    [x, Source::new(x.own, &ghosts)],
                    b,
                    out,
                );
            }
            dispatch(
                b.cols(),
                Sweep { smoother: self, pass, shifts, first: rows.start, x, b, out: out.reborrow() },
            );
        });
    }
}

struct Start<'a, T> {
    bounds: &'a [[T; 2]],
    weight: T,
    shifts: Option<&'a Shifts<T>>,
    b: View<'a, T>,
    out: ViewMut<'a, T>,
}

impl<T: Real> Kernel<T> for Start<'_, T> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<T, S, N>) {
        let sizes = match self.shifts {
            Some(shifts) => lanes.per_column(&shifts.sizes),
            None => lanes.zero(),
        };
        let (b, mut out, weight) = (self.b, self.out.reborrow(), lanes.splat(self.weight));
        for (i, &[stiffness, mass]) in self.bounds.iter().enumerate() {
            let bound = sizes.mul_add(lanes.splat(mass), lanes.splat(stiffness));
            lanes.store(&mut out, i, lanes.load(b, i) * weight / bound);
        }
    }
}

/// The rest of a pass, once `out` holds A x and `inertia` any B x.
struct Finish<'a, T> {
    bounds: &'a [[T; 2]],
    pass: Pass,
    shifts: Option<&'a Shifts<T>>,
    x: View<'a, T>,
    b: View<'a, T>,
    inertia: Option<View<'a, T>>,
    out: ViewMut<'a, T>,
}

impl<T: Real> Kernel<T> for Finish<'_, T> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<T, S, N>) {
        let (signed, sizes) = match self.shifts {
            Some(shifts) => (lanes.per_column(&shifts.signed), lanes.per_column(&shifts.sizes)),
            None => (lanes.zero(), lanes.zero()),
        };
        for (i, &[stiffness, mass]) in self.bounds.iter().enumerate() {
            let own = lanes.load(self.x, i);
            let inertia = match self.inertia {
                Some(inertia) => lanes.load(inertia, i),
                None => own * lanes.splat(mass),
            };
            let product = inertia.mul_add(signed, lanes.load(self.out.as_view(), i));
            let result = match self.pass {
                Pass::Residual => lanes.load(self.b, i) - product,
                Pass::Relax { weight, gain } => {
                    let (gain, bound) = (
                        lanes.splat(T::narrow(gain)),
                        sizes.mul_add(lanes.splat(mass), lanes.splat(stiffness)),
                    );
                    (lanes.load(self.b, i) - product * gain)
                        .mul_add(lanes.splat(T::narrow(weight)) / bound, own * gain)
                }
            };
            lanes.store(&mut self.out, i, result);
        }
    }
}

struct Sweep<'a, T> {
    smoother: &'a Smoother<T>,
    pass: Pass,
    shifts: Option<&'a Shifts<T>>,
    first: usize,
    x: Source<'a, T>,
    b: View<'a, T>,
    out: ViewMut<'a, T>,
}

impl<T: Real> Sweep<'_, T> {
    /// One copy for each case, so that the loop over rows has no flags to test.
    #[inline(always)]
    fn rows<S: Simd, const N: usize, const SHIFTED: bool, const RELAX: bool>(
        &mut self,
        lanes: Lanes<T, S, N>,
        weight: f64,
        gain: f64,
    ) {
        let Smoother { a, b: mass, bounds, .. } = self.smoother;
        let (indices, values, first) = (&a.pattern.indices[..], &a.values[..], self.first);
        let (x, b, mut out) = (self.x, self.b, self.out.reborrow());
        let mass = mass.as_ref().filter(|_| SHIFTED).map(|mass| &mass.values[..]);
        let (signed, sizes) = match self.shifts {
            Some(shifts) => (lanes.per_column(&shifts.signed), lanes.per_column(&shifts.sizes)),
            None => (lanes.zero(), lanes.zero()),
        };
        let (weight, gain) = (lanes.splat(T::narrow(weight)), lanes.splat(T::narrow(gain)));
        let (starts, short) = (&a.pattern.starts[first..], a.pattern.has_short_rows());
        for (at, &[stiffness, inertia]) in bounds[first..][..out.rows()].iter().enumerate() {
            let (i, span) = (first + at, starts[at]..starts[at + 1]);
            prefetch_row(lanes, (starts, indices), at + AHEAD, &x);
            if !short {
                prefetch_stream(indices, &span);
                prefetch_stream(values, &span);
            }
            lanes.prefetch(b, i + AHEAD);
            lanes.prefetch(out.as_view(), at + AHEAD);
            let own = lanes.load(x.own, i);
            let product = if let Some(mass) = mass {
                let (ax, bx) =
                    row_products(lanes, &indices[span.clone()], (&values[span.clone()], &mass[span]), &x);
                bx.mul_add(signed, ax)
            } else {
                let ax = row_product(lanes, &indices[span.clone()], &values[span], &x);
                if SHIFTED { (own * lanes.splat(inertia)).mul_add(signed, ax) } else { ax }
            };
            let mut result = lanes.load(b, i) - product * gain;
            if RELAX {
                let bound = if SHIFTED {
                    sizes.mul_add(lanes.splat(inertia), lanes.splat(stiffness))
                } else {
                    lanes.splat(stiffness)
                };
                result = result.mul_add(weight / bound, own * gain);
            }
            lanes.store(&mut out, at, result);
        }
    }
}

impl<T: Real> Kernel<T> for Sweep<'_, T> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<T, S, N>) {
        match (self.pass, self.shifts) {
            (Pass::Residual, None) => self.rows::<S, N, false, false>(lanes, 1.0, 1.0),
            (Pass::Residual, Some(_)) => self.rows::<S, N, true, false>(lanes, 1.0, 1.0),
            (Pass::Relax { weight, gain }, None) => self.rows::<S, N, false, true>(lanes, weight, gain),
            (Pass::Relax { weight, gain }, Some(_)) => self.rows::<S, N, true, true>(lanes, weight, gain),
        }
    }
}
