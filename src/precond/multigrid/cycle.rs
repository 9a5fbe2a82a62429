//! The V-cycle, in `f32` or `f64`.

use super::coarsest::{Coarsest, gain};
use super::level::LoneRow;
use super::setup::{FirstLevel, Hierarchy};
use super::smoother::{Pass, Shifts, Smoother, rounded};
use crate::Block;
use crate::buffer::Buffer;
use crate::dense::simd::{Real, map_row, vectorized};
use crate::dense::{Space, View, ViewMut, for_tasks, mix};
use crate::parallel::task_ranges;
use crate::sparse::Csr;
use std::ops::RangeInclusive;

/// Chebyshev smoothing damps the part of the spectrum above this share of its top.
const SMOOTHED_FROM: f64 = 1.0 / 6.0;
/// A coarse level that is not made of aggregates leaves more of the spectrum to the smoother.
const WIDELY_FROM: f64 = 0.1;
/// The degree on a scalar problem's finest level, where a pass costs most.
const FINE_DEGREE: usize = 2;
/// The degree on coarse levels, which are cheap, and for systems, whose spectra are wider.
const DEGREE: usize = 3;
/// Columns in one cycle; wider blocks go in turns, which bounds the workspace.
const PANEL: usize = 32;
/// Null modes count as this share of the lowest other eigenvalue: a gain that finds them at once,
/// and does not drown the other modes in rounding.
const NULL_SHARE: f64 = 0.02;

/// The noise in the lowest modes adds this share of the last one's energy, which costs no iteration.
const ROUGH_SHARE: f64 = 0.05;

/// A column within this ratio of unit length stays far from the ends of single precision.
const IN_RANGE: f64 = 1e9;

struct Stage<T> {
    smoother: Smoother<T>,
    /// The inverse roots of the Chebyshev polynomial: one Jacobi step each.
    weights: Vec<f64>,
    transfers: Option<(Csr<T>, Csr<T>)>,
    lone: Vec<LoneRow>,
}

/// A level's right-hand side, its solution, and room for the next step.
#[derive(Default)]
struct Work<T> {
    rows: usize,
    b: Buffer<T>,
    x: Buffer<T>,
    next: Buffer<T>,
}

pub(crate) struct Cycle<T> {
    stages: Vec<Stage<T>>,
    coarsest: Option<Coarsest>,
    work: Vec<Work<T>>,
    coarse_block: Block,
    space: Space,
    scale: Vec<f64>,
    unit: f64,
    null_value: f64,
    /// About the norm of the last right-hand side.
    size: f64,
    degenerate: bool,
    /// The modes of a nodal level are not those of the pencil, so a shift must not pass them.
    least_shift: f64,
    pub(super) node_size: usize,
    pub(super) can_learn: bool,
    pub(super) radii: Option<[f64; 2]>,
}

fn chebyshev_weights(degree: usize, low: f64) -> Vec<f64> {
    let root = |k: usize| {
        0.5 * (1.0 + low)
            + 0.5 * (1.0 - low) * (std::f64::consts::PI * (k as f64 + 0.5) / degree as f64).cos()
    };
    (0..degree).map(|k| root(k).recip()).collect()
}

/// The factor of a coarse correction (Braess, 1995). A coarse level overrates the energy of smooth vectors, the
/// more so the larger its aggregates are. Any factor leaves the cycle symmetric and definite.
fn overcorrection<T: Real>(restrictor: &Csr<T>) -> f64 {
    const RANGE: RangeInclusive<f64> = 1.05..=1.3;
    const PER_ROW: f64 = 0.008;
    let aggregate = restrictor.pattern.cols.global() as f64 / restrictor.space().global() as f64;
    (RANGE.start() + PER_ROW * aggregate).min(*RANGE.end())
}

impl<T: Real> Stage<T> {
    /// Jacobi steps on `work.x`.
    fn relax(&self, weights: &[f64], shifts: &Shifts<T>, work: &mut Work<T>, width: usize) {
        for &weight in weights {
            let (b, x) = (View::new(&work.b, work.rows, width), View::new(&work.x, work.rows, width));
            self.smoother.pass(
                Pass::Relax { weight, gain: 1.0 },
                shifts,
                x,
                b,
                ViewMut::new(&mut work.next, work.rows, width),
            );
            std::mem::swap(&mut work.x, &mut work.next);
        }
    }

    /// Smoothing from x = 0.
    fn presmooth(&self, shifts: &Shifts<T>, work: &mut Work<T>, width: usize) {
        let (b, x) = (View::new(&work.b, work.rows, width), ViewMut::new(&mut work.x, work.rows, width));
        let rest = match (self.smoother.uniform_bound(shifts), &self.weights[..]) {
            // The first step only scales b, so the second can read b itself.
            (Some(bound), [first, second, rest @ ..]) => {
                self.smoother.pass(Pass::Relax { weight: *second, gain: first / bound }, shifts, b, b, x);
                rest
            }
            (_, weights) => {
                self.smoother.start(weights[0], shifts, b, x);
                &weights[1..]
            }
        };
        self.relax(rest, shifts, work, width);
    }

    /// Adds the prolonged coarse solution, and smooths.
    fn correct(&self, shifts: &Shifts<T>, work: &mut Work<T>, coarse: Option<&Work<T>>, width: usize) {
        if let (Some((prolongator, _)), Some(coarse)) = (&self.transfers, coarse) {
            prolongator.add_product(
                View::new(&coarse.x, coarse.rows, width),
                ViewMut::new(&mut work.x, work.rows, width),
            );
        }
        self.relax(&self.weights, shifts, work, width);
    }
}

impl<T: Real> Cycle<T> {
    pub(super) fn new(hierarchy: Hierarchy) -> Self {
        let space = hierarchy.space();
        let lowest = space.smallest(
            hierarchy.exact_modes().filter(|[a, b]| *a != 0.0 && *b > 0.0).map(|[a, b]| a.abs() / b),
        );
        let degenerate = space.any(hierarchy.exact_modes().any(|[a, b]| a <= 0.0 && b > 0.0));
        let Hierarchy { levels, coarsest, scale, unit, node_size, can_learn, first } = hierarchy;
        let radii = levels.first().map(|level| level.radii);
        let sizes = levels
            .iter()
            .map(|level| level.a.rows())
            .chain(coarsest.iter().map(|coarsest| coarsest.space.local()));
        let work = sizes.map(|rows| Work { rows, ..Default::default() }).collect();
        let stages = levels.into_iter().enumerate().map(|(depth, level)| Stage {
            smoother: Smoother::new(&level),
            weights: match depth {
                0 if first != FirstLevel::Aggregates => chebyshev_weights(DEGREE, WIDELY_FROM),
                0 if node_size == 1 => chebyshev_weights(FINE_DEGREE, SMOOTHED_FROM),
                _ => chebyshev_weights(DEGREE, SMOOTHED_FROM),
            },
            transfers: level
                .transfers
                .as_ref()
                .map(|(prolongator, restrictor)| (rounded(prolongator), rounded(restrictor))),
            lone: level.lone,
        });
        Self {
            stages: stages.collect(),
            coarsest,
            work,
            coarse_block: Block::default(),
            can_learn,
            space,
            scale,
            unit,
            null_value: NULL_SHARE * lowest.min(1.0),
            size: 1.0,
            degenerate,
            least_shift: if first == FirstLevel::Nodal { 0.0 } else { f64::NEG_INFINITY },
            node_size,
            radii,
        }
    }

    pub(super) fn is_degenerate(&self) -> bool {
        self.degenerate
    }

    fn reserve(&mut self, width: usize) {
        for work in &mut self.work {
            [&mut work.b, &mut work.x, &mut work.next]
                .into_iter()
                .for_each(|buffer| buffer.reserve(work.rows * width));
        }
    }

    pub(super) fn apply(&mut self, shifts: &[f64], block: &mut Block) {
        let panel = block.cols().div_ceil(block.cols().div_ceil(PANEL).max(1)).max(1);
        self.reserve(panel);
        for first in (0..block.cols()).step_by(panel) {
            let columns = first..block.cols().min(first + panel);
            let shifts: Vec<f64> =
                shifts[columns.clone()].iter().map(|shift| shift.max(self.least_shift) / self.unit).collect();
            let sizes = self.load(block.view().slice_cols(columns.clone()));
            self.descend(&shifts);
            self.unload(&sizes, block.view_mut().slice_cols(columns));
        }
    }

    /// Scales `block` into the finest right-hand side, and returns what each column was divided
    /// by to keep it within range.
    fn load(&mut self, block: View<'_>) -> Vec<f64> {
        let (scale, width, rows) = (&self.scale[..], block.cols(), block.rows());
        // The last size mostly still serves, which spares a pass for the norms.
        let mut sizes = vec![self.size; width];
        for _ in 0..2 {
            let inverse: Vec<f64> = sizes.iter().map(|size| size.recip()).collect();
            let tasks =
                task_ranges(rows).into_iter().zip(ViewMut::new(&mut self.work[0].b, rows, width).tasks());
            let squares = self.space.sum(width, tasks.collect(), |(rows, mut to), sums| {
                vectorized(
                    #[inline(always)]
                    || {
                        for (at, i) in rows.enumerate() {
                            let (row, scale) = (block.row(i), scale[i]);
                            map_row(sums, row, row, |sum, value, _| sum + (value * scale) * (value * scale));
                            map_row(to.row_mut(at), row, &inverse, |_, value, inverse| {
                                T::narrow(value * scale * inverse)
                            });
                        }
                    },
                );
            });
            // Powers of two change no digit.
            let size = |square: &f64| {
                if square.is_normal() { square.sqrt().log2().round().exp2() } else { self.size }
            };
            let found: Vec<f64> = squares.iter().map(size).collect();
            if found
                .iter()
                .zip(&inverse)
                .all(|(size, inverse)| (1.0 / IN_RANGE..IN_RANGE).contains(&(size * inverse)))
            {
                self.size = found[width - 1];
                break;
            }
            sizes = found;
        }
        sizes
    }

    fn unload(&self, sizes: &[f64], block: ViewMut<'_>) {
        let scale = &self.scale;
        convert(View::new(&self.work[0].x, block.rows(), sizes.len()), |i| scale[i], sizes, block);
    }

    /// Solves from the finest right-hand side into the finest solution.
    fn descend(&mut self, values: &[f64]) {
        let (width, shifts) = (values.len(), Shifts::new(values));
        for (depth, stage) in self.stages.iter().enumerate() {
            let [work, coarser @ ..] = &mut self.work[depth..] else { continue };
            stage.presmooth(&shifts, work, width);
            if let (Some((_, restrictor)), [coarse, ..]) = (&stage.transfers, coarser) {
                let (b, x) = (View::new(&work.b, work.rows, width), View::new(&work.x, work.rows, width));
                stage.smoother.pass(
                    Pass::Residual,
                    &shifts,
                    x,
                    b,
                    ViewMut::new(&mut work.next, work.rows, width),
                );
                let residual = View::new(&work.next, work.rows, width);
                // A positive shift adds mass, which no level overrates.
                let factors: Vec<f64> = values
                    .iter()
                    .map(|&shift| if shift > 0.0 { 1.0 } else { overcorrection(restrictor) })
                    .collect();
                let right = ViewMut::new(&mut coarse.b, coarse.rows, width);
                if factors.iter().all(|&factor| factor == 1.0) {
                    restrictor.set_product(residual, right);
                } else {
                    restrictor.set_product(residual, ViewMut::new(&mut coarse.next, coarse.rows, width));
                    convert(View::new(&coarse.next, coarse.rows, width), |_| 1.0, &factors, right);
                }
            }
        }
        if let (Some(coarsest), Some(work)) = (&mut self.coarsest, self.work.last_mut()) {
            let (block, ones) = (&mut self.coarse_block, vec![1.0; width]);
            block.reshape(work.rows, width);
            convert(View::new(&work.b, work.rows, width), |_| 1.0, &ones, block.view_mut());
            coarsest.solve(block, values, self.null_value);
            convert(block.view(), |_| 1.0, &ones, ViewMut::new(&mut work.x, work.rows, width));
        }
        for (depth, stage) in self.stages.iter().enumerate().rev() {
            let [work, coarser @ ..] = &mut self.work[depth..] else { continue };
            stage.correct(&shifts, work, coarser.first(), width);
            for &LoneRow { index: i, mode } in &stage.lone {
                for (at, &shift) in (i * width..).zip(values) {
                    work.x[at] = T::narrow(work.b[at].widen() * gain(mode, shift, self.null_value));
                }
            }
        }
    }

    pub(super) fn lowest_modes(&mut self, count: usize) -> Block {
        let width = self.coarsest.as_ref().map_or(0, |coarsest| coarsest.modes.len().min(count).min(PANEL));
        let mut modes = Block::zeros(self.space.local(), width);
        self.reserve(width);
        let (Some(coarsest), Some(work), true) = (&self.coarsest, self.work.last_mut(), width > 0) else {
            return modes;
        };
        (0..work.rows * width)
            .for_each(|at| work.x[at] = T::narrow(coarsest.vectors[(at / width, at % width)]));
        let (shifts, [coarsest_energy, coarsest_mass]) =
            (Shifts::new(&vec![0.0; width]), coarsest.modes[width - 1]);
        for (depth, stage) in self.stages.iter().enumerate().rev() {
            let [work, coarser @ ..] = &mut self.work[depth..] else { continue };
            work.x[..work.rows * width].fill(T::default());
            work.b[..work.rows * width].fill(T::default());
            stage.correct(&shifts, work, coarser.first(), width);
        }
        // Coarse levels and smoothing both hide a soft mode on stiff rows. Rough noise shows it.
        let energy = coarsest_energy.max(self.null_value / NULL_SHARE * coarsest_mass);
        let (amplitude, offset) =
            ((3.0 * ROUGH_SHARE * energy / self.space.global() as f64).sqrt(), self.space.offset());
        for_tasks(ViewMut::new(&mut self.work[0].x, modes.rows(), width), |rows, mut x| {
            for (at, i) in rows.enumerate() {
                for (x, counter) in x.row_mut(at).iter_mut().zip((offset + i) * width..) {
                    *x = T::narrow(
                        x.widen() + amplitude * (mix(counter as u64) as i64 as f64 / i64::MAX as f64),
                    );
                }
            }
        });
        self.unload(&vec![1.0; width], modes.view_mut());
        modes
    }
}

/// `to = diag(rows) · from · diag(columns)`, from one precision to another.
fn convert<A: Real, B: Real>(
    from: View<'_, A>,
    rows: impl Fn(usize) -> f64 + Sync,
    columns: &[f64],
    to: ViewMut<'_, B>,
) {
    for_tasks(to, |range, mut to| {
        vectorized(
            #[inline(always)]
            || {
                for (at, i) in range.enumerate() {
                    let row = rows(i);
                    map_row(to.row_mut(at), from.row(i), columns, |_, from, column| {
                        B::narrow(from.widen() * row * column)
                    });
                }
            },
        );
    });
}
