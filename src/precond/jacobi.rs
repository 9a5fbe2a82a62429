//! The diagonal of A + sⱼB.

use crate::Block;
use crate::dense::simd::{Kernel, Lanes, dispatch};
use crate::dense::{ViewMut, for_tasks};
use pulp::Simd;

/// An entry that a negative shift cancels keeps this share of the shift's term.
const CANCELLED: f64 = 1e-6;

/// The positive diagonal of A + base·B, and that of B.
pub(crate) struct Jacobi(Vec<[f64; 2]>);

impl Jacobi {
    /// `unit` is a typical eigenvalue, which stands in where the diagonal is zero.
    pub(super) fn new((a, b): (&[f64], &[f64]), base: f64, unit: f64) -> Self {
        let entry = |(&a, &b): (&f64, &f64)| {
            let sizes = [(a + base * b).abs().max(CANCELLED * base.abs() * b), unit * b, 1.0];
            [sizes.into_iter().find(|&size| size > 0.0).unwrap_or(1.0), b]
        };
        Self(a.iter().zip(b).map(entry).collect())
    }

    /// `shifts` add to the base; negative ones are ignored.
    pub(super) fn apply(&self, shifts: &[f64], block: &mut Block) {
        let shifts: Vec<f64> = shifts.iter().map(|shift| shift.max(0.0)).collect();
        for_tasks(block.view_mut(), |rows, mut part| {
            dispatch(
                shifts.len(),
                Divide { diagonals: &self.0[rows], shifts: &shifts, part: part.reborrow() },
            );
        });
    }
}

struct Divide<'a> {
    diagonals: &'a [[f64; 2]],
    shifts: &'a [f64],
    part: ViewMut<'a>,
}

impl Kernel<f64> for Divide<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let (shifts, mut part) = (lanes.per_column(self.shifts), self.part.reborrow());
        for (i, &[a, b]) in self.diagonals.iter().enumerate() {
            let quotient = lanes.load(part.as_view(), i) / shifts.mul_add(lanes.splat(b), lanes.splat(a));
            lanes.store(&mut part, i, quotient);
        }
    }
}
