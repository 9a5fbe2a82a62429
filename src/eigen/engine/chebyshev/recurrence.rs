//! Chebyshev iteration on (C − sⱼ) z = r, where C = B^-½ A B^-½: one fused pass for each step.

use super::degree::{Interval, PANEL};
use super::factors::{Column, Factors};
use super::single::Single;
use super::spectrum::mass_scale;
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::{Block, Result};

/// Calls a method for the narrowest panel that holds so many columns.
macro_rules! by_width {
    ($columns:expr, $single:ident.$method:ident $arguments:tt) => {
        match $columns {
            ..=2 => $single.$method::<2> $arguments,
            3..=4 => $single.$method::<4> $arguments,
            5..=8 => $single.$method::<8> $arguments,
            _ => $single.$method::<PANEL> $arguments,
        }
    };
}

pub(super) struct Recurrence<'a> {
    pencil: &'a Pencil<'a>,
    stats: &'a Stats,
    scale: Option<Vec<f64>>,
    /// `None` for a closure, which works in double precision.
    single: Option<Single>,
    work: [Block; 3],
}

impl<'a> Recurrence<'a> {
    pub(super) fn new(pencil: &'a Pencil<'a>, stats: &'a Stats, single: Option<Single>) -> Self {
        Self { pencil, stats, scale: mass_scale(pencil), single, work: Default::default() }
    }

    /// Damps the `interval` in a block of noise, which needs neither Ritz values nor double precision. No
    /// eigenvalue is expected below `lower`. Returns the steps taken: none for a closure.
    pub(super) fn filter(&mut self, interval: Interval, lower: f64, x: &mut Block) -> usize {
        let Some(single) = &mut self.single else { return 0 };
        let (stats, scale, degree) =
            (self.stats, self.scale.as_deref(), interval.first_steps(lower).ceil() as usize);
        stats.count(|counts| {
            counts.a_products += degree * x.cols();
            counts.inner_iterations += degree;
        });
        for first in (0..x.cols()).step_by(PANEL) {
            let (columns, plan) = (first..x.cols().min(first + PANEL), (interval, degree));
            stats.time(Phase::Preconditioner, || {
                by_width!(columns.len(), single.filter(scale, plan, lower, columns, x))
            });
        }
        degree
    }

    /// Subtracts from the listed columns of `x` their directions after `degree` steps. `r` holds the
    /// residuals of all columns. There are at most [`PANEL`] in the list.
    pub(super) fn subtract(
        &mut self,
        interval: Interval,
        degree: usize,
        columns: &[Column],
        r: &Block,
        x: &mut Block,
    ) -> Result<()> {
        let (stats, scale, plan) = (self.stats, self.scale.as_deref(), (interval, degree));
        let Some(single) = &mut self.single else {
            return self.subtract_in_double(interval, degree, columns, r, x);
        };
        stats.count(|counts| counts.a_products += (degree - 1) * columns.len());
        stats.time(Phase::Preconditioner, || {
            by_width!(columns.len(), single.solve(scale, plan, columns, r, x))
        });
        Ok(())
    }

    fn subtract_in_double(
        &mut self,
        interval: Interval,
        degree: usize,
        columns: &[Column],
        r: &Block,
        x: &mut Block,
    ) -> Result<()> {
        let ([current, earlier, image], scale) = (&mut self.work, self.scale.as_deref());
        let inverse_mass = |i: usize| scale.map_or(1.0, |scale| scale[i] * scale[i]);
        let mut factors: Vec<_> =
            columns.iter().map(|column| Factors::new(interval.cut, interval.upper, column.shift)).collect();
        earlier.set_zeros(r.rows(), columns.len());
        current.reshape(r.rows(), columns.len());
        current.update_rows(|i, row| {
            for ((z, column), factors) in row.iter_mut().zip(columns).zip(&factors) {
                *z = r[(i, column.index)] * inverse_mass(i) / factors.distance;
            }
        });
        for _ in 1..degree {
            self.pencil.apply_a(current, image)?;
            let next: Vec<[f64; 3]> = factors.iter_mut().map(Factors::advance).collect();
            earlier.update_rows(|i, row| {
                let (right, weight, sources) =
                    (r.row(i), inverse_mass(i), current.row(i).iter().zip(image.row(i)));
                for (((out, (z, image)), column), [own, back, forth]) in
                    row.iter_mut().zip(sources).zip(columns).zip(&next)
                {
                    *out = own * z - back * *out + forth * weight * (right[column.index] - image);
                }
            });
            std::mem::swap(current, earlier);
        }
        x.update_rows(|i, row| {
            columns.iter().zip(current.row(i)).for_each(|(column, z)| row[column.index] -= z)
        });
        Ok(())
    }
}
