//! The pairs that earlier runs have finished.

use crate::dense::{Random, Small, View, ascending, for_tasks, max_abs};
use crate::eigen::probes::{ORTHOGONAL, PROBES, combinations};
use crate::eigen::problem::Pairs;
use crate::operator::Pencil;
use crate::{Block, Result};

/// A vector that keeps less of its squared norm against earlier ones repeats them.
const NEW: f64 = 0.1;

#[derive(Default)]
pub(crate) struct Locked(Vec<Pairs>);

impl Locked {
    /// Ascending.
    pub(super) fn values(&self) -> Vec<f64> {
        let mut values: Vec<f64> = self.0.iter().flat_map(|pairs| pairs.values.iter().copied()).collect();
        crate::dense::sort(&mut values);
        values
    }

    pub(super) fn views(&self) -> Vec<View<'_>> {
        self.0.iter().map(|pairs| pairs.vectors.view()).collect()
    }

    /// The last `count` vectors of the last run.
    pub(super) fn latest(&self, count: usize) -> Option<View<'_>> {
        self.0
            .last()
            .map(|pairs| pairs.vectors.view().slice_cols(pairs.len().saturating_sub(count)..pairs.len()))
    }

    /// Takes in ascending pairs, orthogonal to the earlier ones, and drops those that repeat one.
    pub(crate) fn add(&mut self, pencil: &Pencil<'_>, mut new: Pairs, random: &mut Random) -> Result<()> {
        if !self.0.is_empty() && new.len() > 0 {
            let overlaps = pencil.mass_gram(&self.views(), &combinations(&new.vectors, PROBES, random))?;
            let (mut touched, mut first) = (Vec::new(), 0);
            for view in self.views() {
                let is_touched = |j: &usize| max_abs(overlaps.row(first + j)) > ORTHOGONAL;
                if let (Some(from), Some(to)) =
                    ((0..view.cols()).find(is_touched), (0..view.cols()).rfind(is_touched))
                {
                    touched.push(view.slice_cols(from..to + 1));
                }
                first += view.cols();
            }
            if !touched.is_empty() {
                let overlaps = pencil.mass_gram(&touched, &new.vectors)?.scaled(-1.0);
                new.vectors.add_products(&touched, &overlaps);
                let lost = overlaps.column_dots(&overlaps);
                if max_abs(&lost) > ORTHOGONAL {
                    let gram = pencil.mass_gram(&[new.vectors.view()], &new.vectors)?;
                    let fresh: Vec<usize> = (0..new.len()).filter(|&j| 1.0 - lost[j] > NEW).collect();
                    let chosen = Small::identity(new.len()).select(fresh.iter().copied());
                    let basis = chosen.mul(&gram.congruence(&chosen).gram_schmidt(NEW));
                    let kept: Vec<usize> =
                        (0..fresh.len()).filter(|&j| max_abs(&basis.column(j)) > 0.0).collect();
                    new.values = kept.iter().map(|&j| new.values[fresh[j]]).collect();
                    new.vectors = new.vectors.times(&basis.select(kept));
                }
            }
        }
        self.0.extend((new.len() > 0).then_some(new));
        Ok(())
    }

    /// The `count` whose values have the lowest `rank`, or all if there are fewer. They ascend.
    pub(crate) fn into_best(mut self, rows: usize, count: usize, rank: &dyn Fn(f64) -> f64) -> Pairs {
        if matches!(&self.0[..], [only] if only.len() <= count) {
            return self.0.remove(0);
        }
        let places: Vec<(&Pairs, usize)> =
            self.0.iter().flat_map(|pairs| (0..pairs.len()).map(move |j| (pairs, j))).collect();
        let sorted = |places: &[(&'_ Pairs, usize)], rank: &dyn Fn(f64) -> f64| {
            ascending(&places.iter().map(|(pairs, j)| rank(pairs.values[*j])).collect::<Vec<_>>())
        };
        let best: Vec<_> = sorted(&places, rank).into_iter().take(count).map(|at| places[at]).collect();
        let chosen: Vec<_> = sorted(&best, &|value| value).into_iter().map(|at| best[at]).collect();
        let mut vectors = Block::zeros(rows, chosen.len());
        for_tasks(vectors.view_mut(), |rows, mut out| {
            for (at, i) in rows.enumerate() {
                out.row_mut(at)
                    .iter_mut()
                    .zip(&chosen)
                    .for_each(|(out, (pairs, j))| *out = pairs.vectors[(i, *j)]);
            }
        });
        Pairs { values: chosen.iter().map(|(pairs, j)| pairs.values[*j]).collect(), vectors }
    }
}
