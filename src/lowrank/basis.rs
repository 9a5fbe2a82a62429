//! The growing basis V of the adaptive Lyapunov solver, and all that is known of it in small
//! matrices. V is never rotated, and A V and B V are never stored.

use super::grades::Grades;
use crate::block::{ROUGHLY, Sketch, View, ViewMut};
use crate::operator::Pencil;
use crate::small::Small;
use crate::{Block, Result, memory};

/// A new column that keeps less than this share of its norm after projection is rounding.
const SWALLOWED: f64 = 1e-13;
/// New columns are projected again if they overlap the old ones by more than this. What overlap
/// is left is measured, and carried in G.
const OVERLAP: f64 = 1e-7;
const MAX_PROJECTIONS: usize = 3;

pub(super) struct Basis<'a> {
    pub(super) pencil: &'a Pencil<'a>,
    pub(super) sources: &'a Block,
    panels: Vec<Block>,
    grades: Grades,
    /// The grade of the rows on which each panel lives.
    panel_grades: Vec<u8>,
    /// VᵀAV, VᵀBV and VᵀF. The second is near I within each grade.
    pub(super) h: Small,
    pub(super) g: Small,
    pub(super) f: Small,
    sketch: Sketch,
    /// The sketches of A V, of B V and of F.
    pub(super) sketches: [Small; 3],
    /// Bytes that V may take.
    budget: f64,
}

impl<'a> Basis<'a> {
    pub(super) fn new(pencil: &'a Pencil<'a>, sources: &'a Block, seed: u64, budget: f64) -> Self {
        let sketch = Sketch::new(pencil.space.global(), seed);
        let empty = || Small::zeros(sketch.rows(), 0);
        let (h, g, f) = (Small::default(), Small::default(), Small::zeros(0, sources.cols()));
        Self {
            pencil,
            sources,
            panels: Vec::new(),
            grades: Grades::new(pencil),
            panel_grades: Vec::new(),
            h,
            g,
            f,
            sketch,
            sketches: [empty(), empty(), sketch.of(&pencil.space, sources)],
            budget,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.h.rows()
    }

    pub(super) fn views(&self) -> Vec<View<'_>> {
        self.panels.iter().map(Block::view).collect()
    }

    /// `out = V c`.
    pub(super) fn combine(&self, c: &Small, out: &mut Block) {
        out.set_zeros(self.sources.rows(), c.cols());
        out.add_products(&self.views(), c);
    }

    /// Whether V has room for `more` columns, beside a factor as wide as itself.
    pub(super) fn has_room(&self, more: usize) -> bool {
        let (rows, space) = (self.sources.rows() as f64, &self.pencil.space);
        let bytes = 8.0 * rows * (self.len() + 2 * more) as f64;
        !space
            .any(bytes + 8.0 * rows * self.len() as f64 > self.budget || memory::require(bytes, "").is_err())
    }

    /// Replaces V by V c.
    pub(super) fn compress(&mut self, c: &Small) -> Result<()> {
        let mut kept = Block::default();
        self.combine(c, &mut kept);
        self.panels.clear();
        self.panel_grades.clear();
        (self.h, self.g, self.f) = (Small::default(), Small::default(), self.f.row_range(0..0));
        self.sketches[..2].fill(Small::zeros(self.sketch.rows(), 0));
        self.extend(kept).map(drop)
    }

    /// Adds what is new in `z`, and returns how many columns that is.
    pub(super) fn extend(&mut self, z: Block) -> Result<usize> {
        let old = self.len();
        match &self.grades.present.clone()[..] {
            &[only] => self.extend_grade(z, only)?,
            grades => {
                grades.iter().try_for_each(|&grade| self.extend_grade(self.grades.part(&z, grade), grade))?
            }
        }
        Ok(self.len() - old)
    }

    fn columns_of(&self, grade: u8) -> Vec<usize> {
        let grades =
            self.panels.iter().zip(&self.panel_grades).flat_map(|(panel, &own)| vec![own; panel.cols()]);
        grades.enumerate().filter(|&(_, own)| own == grade).map(|(j, _)| j).collect()
    }

    /// The columns of each grade that has any, softest first.
    pub(super) fn columns_by_grade(&self) -> Vec<Vec<usize>> {
        self.grades
            .present
            .iter()
            .map(|&grade| self.columns_of(grade))
            .filter(|columns| !columns.is_empty())
            .collect()
    }

    fn views_of(&self, grade: u8) -> Vec<View<'_>> {
        self.panels
            .iter()
            .zip(&self.panel_grades)
            .filter(|(_, own)| **own == grade)
            .map(|(panel, _)| panel.view())
            .collect()
    }

    fn extend_grade(&mut self, mut z: Block, grade: u8) -> Result<()> {
        let (pencil, space, peers) = (self.pencil, &self.pencil.space, self.columns_of(grade));
        let mut overlap = pencil.mass_gram(&self.views_of(grade), &z)?;
        for _ in 0..MAX_PROJECTIONS {
            let before = space.column_norms(&z);
            z.add_products(&self.views_of(grade), &overlap.scaled(-1.0));
            let kept: Vec<f64> = space
                .column_norms(&z)
                .iter()
                .zip(before)
                .map(|(after, before)| f64::from(*after > SWALLOWED * before))
                .collect();
            if kept.contains(&0.0) {
                z.scale_columns(&kept);
            }
            pencil.orthonormalize(&mut z, ROUGHLY)?;
            let [h, g, sketch_a, sketch_b] = self.measure(&z)?;
            overlap = Small::from_fn(peers.len(), g.cols(), |i, j| g[(peers[i], j)]);
            if crate::small::max_abs(overlap.as_slice()) <= OVERLAP {
                (self.h, self.g) = (self.h.bordered(&h), self.g.bordered(&g));
                self.f = self.f.above(&space.gram(&z, self.sources));
                for (sketch, new) in self.sketches.iter_mut().zip([sketch_a, sketch_b]) {
                    *sketch = sketch.beside(&new);
                }
                self.panels.push(z);
                self.panel_grades.push(grade);
                break;
            }
        }
        Ok(())
    }

    /// [V, Z]ᵀAZ, [V, Z]ᵀBZ, and the sketches of A Z and B Z, in one pass.
    fn measure(&self, z: &Block) -> Result<[Small; 4]> {
        let (basis, sketch, offset) =
            ([self.views(), vec![z.view()]].concat(), self.sketch, self.pencil.space.offset());
        let (height, width) = (self.len() + z.cols(), z.cols());
        let sums = self.pencil.sweep(z, None, 2 * (height + sketch.rows()) * width, |chunk, sums| {
            let sides = sums.chunks_mut(((height + sketch.rows()) * width).max(1));
            for (sums, image) in sides.zip([chunk.ax.as_view(), chunk.bx]) {
                let (gram, sketched) = sums.split_at_mut(height * width);
                ViewMut::new(gram, height, width).add_grams(&basis, chunk.rows.clone(), image);
                sketch.add(sketched, offset + chunk.rows.start, image);
            }
        })?;
        let (all, side) = (Small::copied(2 * (height + sketch.rows()), width, &sums), height + sketch.rows());
        Ok([0..height, side..side + height, height..side, side + height..2 * side]
            .map(|rows| all.row_range(rows)))
    }
}
