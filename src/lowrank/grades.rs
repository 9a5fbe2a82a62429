//! Penalty rows by their stiffness. A basis keeps the tiny entries of such rows accurate only if no
//! column mixes rows of unlike stiffness.

use crate::Block;
use crate::operator::Pencil;

/// Rows of one grade are within this ratio, which a projection resolves to the default tolerance.
const GRADE_RATIO: f64 = 1e6;

/// Each row's grade: 0 for an ordinary row, and more for stiffer ones.
pub(super) struct Grades {
    of_rows: Vec<u8>,
    /// The grades that occur on any rank, ascending.
    pub(super) present: Vec<u8>,
}

impl Grades {
    /// Collective.
    pub(super) fn new(pencil: &Pencil<'_>) -> Self {
        let Some((a, b)) = pencil.diagonals() else { return Self { of_rows: Vec::new(), present: vec![0] } };
        let mut excess = vec![0.0; a.len()];
        pencil.penalty_rows().into_iter().for_each(|i| excess[i] = a[i] / b[i]);
        let least = pencil.space.smallest(excess.iter().copied().filter(|&excess| excess > 0.0));
        let grade =
            |&excess: &f64| if excess > 0.0 { 1 + (excess / least).log(GRADE_RATIO) as u8 } else { 0 };
        let (of_rows, mut seen): (Vec<u8>, _) = (excess.iter().map(grade).collect(), [0.0; 256]);
        of_rows.iter().for_each(|&grade| seen[usize::from(grade)] = 1.0);
        pencil.space.max_over_ranks(&mut seen);
        Self { of_rows, present: (0..=u8::MAX).filter(|&grade| seen[usize::from(grade)] > 0.0).collect() }
    }

    /// A copy of `z` that is zero outside the rows of one grade.
    pub(super) fn part(&self, z: &Block, grade: u8) -> Block {
        let mut part = z.clone();
        part.update_rows(|i, row| {
            if self.of_rows[i] != grade {
                row.fill(0.0);
            }
        });
        part
    }
}
