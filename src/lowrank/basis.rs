//! The growing basis V of the adaptive solver, and all that is known of it in small
//! matrices. V is never rotated, and A V and B V are never stored.
//!
//! A direction solves (A + θB) η = −R v with R v ⟂ V, so it comes nearly independent of V. It is stored as it is,
//! and a small triangular matrix does the orthogonalization: V = [panels] T.

use super::equation::Equation;
use super::grades::Grades;
use crate::dense::{ROUGHLY, Sketch, Small, View, ViewMut};
use crate::{Block, Result};

/// A new column that keeps less than this share of its norm after projection is rounding.
const SWALLOWED: f64 = 1e-13;
/// A column of T may always be this long, for panels of unit columns. So short a one needs an orthogonalized panel.
pub(super) const TIGHT: f64 = 1.01;
const MAX_PASSES: usize = 4;

pub(super) struct Basis<'a> {
    pub(super) equation: Equation<'a>,
    panels: Vec<Block>,
    /// T, and the B-norms of the panels' columns.
    mixing: Small,
    norms: Vec<f64>,
    grades: Grades,
    /// The grade of the rows on which each panel lives.
    panel_grades: Vec<u8>,
    /// VᵀAV, VᵀBV, VᵀF and VᵀU. The second is I within each grade.
    pub(super) h: Small,
    pub(super) g: Small,
    pub(super) f: Small,
    pub(super) u: Small,
    sketch: Sketch,
    /// The sketches of A V, of B V and of F.
    pub(super) sketches: [Small; 3],
}

impl<'a> Basis<'a> {
    pub(super) fn new(equation: Equation<'a>, seed: u64) -> Self {
        let Equation { pencil, sources, controls, .. } = equation;
        let sketch = Sketch::new(pencil.space.global(), seed);
        let empty = || Small::zeros(sketch.rows(), 0);
        let (h, g, f) = (Small::default(), Small::default(), Small::zeros(0, sources.cols()));
        Self {
            equation,
            u: Small::zeros(0, controls.map_or(0, Block::cols)),
            panels: Vec::new(),
            mixing: Small::default(),
            norms: Vec::new(),

            grades: Grades::new(pencil),
            panel_grades: Vec::new(),
            h,
            g,
            f,
            sketch,
            sketches: [empty(), empty(), sketch.of(&pencil.space, sources)],
        }
    }

    pub(super) fn len(&self) -> usize {
        self.h.rows()
    }

    fn views(&self) -> Vec<View<'_>> {
        self.panels.iter().map(Block::view).collect()
    }

    /// `out = V c`.
    pub(super) fn combine(&self, c: &Small, out: &mut Block) {
        out.set_zeros(self.equation.sources.rows(), c.cols());
        out.add_products(&self.views(), &self.mixing.mul(c));
    }

    /// Replaces V by V c.
    pub(super) fn compress(&mut self, c: &Small) -> Result<()> {
        let mut kept = Block::default();
        self.combine(c, &mut kept);
        self.panels.clear();
        self.panel_grades.clear();
        (self.mixing, self.norms) = (Small::default(), Vec::new());
        (self.h, self.g, self.f) = (Small::default(), Small::default(), self.f.row_range(0..0));
        self.u = self.u.row_range(0..0);
        self.sketches[..2].fill(Small::zeros(self.sketch.rows(), 0));
        self.extend(kept, TIGHT).map(drop)
    }

    /// Adds what is new in `z`, and returns how many columns that is. They may amplify rounding by the square
    /// of `growth`, the length of their columns of T; else they are orthogonalized in the panel itself.
    pub(super) fn extend(&mut self, z: Block, growth: f64) -> Result<usize> {
        let old = self.len();
        match &self.grades.present.clone()[..] {
            &[only] => self.extend_grade(z, only, growth)?,
            grades => grades
                .iter()
                .try_for_each(|&grade| self.extend_grade(self.grades.part(&z, grade), grade, growth))?,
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

    /// `overlap` of V with some columns, without the rows of other grades.
    fn within(&self, grade: u8, overlap: &Small) -> Small {
        let mut kept = Small::zeros(self.len(), overlap.cols());
        self.columns_of(grade).into_iter().for_each(|i| kept.row_mut(i).copy_from_slice(overlap.row(i)));
        kept
    }

    /// Takes V `overlap` from `z`, and makes the rest orthonormal.
    fn project(&self, z: &mut Block, overlap: &Small) -> Result<()> {
        let space = &self.equation.pencil.space;
        let before = space.column_norms(z);
        z.add_products(&self.views(), &self.mixing.mul(overlap).scaled(-1.0));
        let survives = |(after, before): (&f64, f64)| f64::from(*after > SWALLOWED * before);
        let kept: Vec<f64> = space.column_norms(z).iter().zip(before).map(survives).collect();
        if kept.contains(&0.0) {
            z.scale_columns(&kept);
        }
        self.equation.pencil.orthonormalize(z, ROUGHLY)
    }

    fn extend_grade(&mut self, mut z: Block, grade: u8, allowed: f64) -> Result<()> {
        let old = self.len();
        let mut overlap = None;
        if allowed <= TIGHT {
            overlap = Some(
                self.within(grade, &self.mixing.t_mul(&self.equation.pencil.mass_gram(&self.views(), &z)?)),
            );
        }
        for _ in 0..MAX_PASSES {
            if let Some(overlap) = &overlap {
                self.project(&mut z, overlap)?;
            }
            let (measures, new) = (self.measure(&z)?, old..old + z.cols());
            let (shared, own) = (self.within(grade, &measures[1]), measures[1].row_range(new));
            // Smooth columns come first, and take none of the rough ones' rounding.
            let whitening = own.plus(-1.0, &shared.t_mul(&shared)).gram_schmidt(0.0);
            let change = shared.mul(&whitening).scaled(-1.0).above(&whitening);
            let norms: Vec<f64> =
                self.norms.iter().copied().chain(own.diagonal().into_iter().map(f64::sqrt)).collect();
            let mixing = self.mixing.mul(&change.row_range(0..old)).above(&whitening);
            let growth =
                Small::from_fn(norms.len(), mixing.cols(), |i, j| norms[i] * mixing[(i, j)]).column_norms();
            if growth.iter().all(|&growth| growth > 0.0 && growth <= allowed) {
                self.mixing = self.mixing.above(&Small::zeros(z.cols(), old)).beside(&mixing);
                self.norms = norms;

                self.append(z, grade, measures, &change);
                break;
            }
            overlap = Some(shared);
        }
        Ok(())
    }

    /// Stores `z`, whose columns in V are [V, Z] `change`.
    fn append(&mut self, z: Block, grade: u8, [h, g, sketch_a, sketch_b]: [Small; 4], change: &Small) {
        let old = self.len();
        let grown = |matrix: &Small, border: &Small| {
            let image = matrix.bordered(border).mul(change);
            matrix.bordered(&image.row_range(0..old).above(&change.t_mul(&image)))
        };
        (self.h, self.g) = (grown(&self.h, &h), grown(&self.g, &g));
        self.f = self
            .f
            .above(&change.t_mul(&self.f.above(&self.equation.pencil.space.gram(&z, self.equation.sources))));
        self.u = self.u.above(&change.t_mul(&self.u.above(&self.equation.steering(&z))));
        for (sketch, new) in self.sketches.iter_mut().zip([sketch_a, sketch_b]) {
            *sketch = sketch.beside(&sketch.beside(&new).mul(change));
        }
        self.panels.push(z);
        self.panel_grades.push(grade);
    }

    /// [V, Z]ᵀAZ, [V, Z]ᵀBZ, and the sketches of A Z and B Z, in one pass.
    fn measure(&self, z: &Block) -> Result<[Small; 4]> {
        let (basis, sketch, offset) =
            ([self.views(), vec![z.view()]].concat(), self.sketch, self.equation.pencil.space.offset());
        let (height, width) = (self.len() + z.cols(), z.cols());
        let sums =
            self.equation.pencil.sweep(z, None, 2 * (height + sketch.rows()) * width, |chunk, sums| {
                let sides = sums.chunks_mut(((height + sketch.rows()) * width).max(1));
                for (sums, image) in sides.zip([chunk.ax.as_view(), chunk.bx]) {
                    let (gram, sketched) = sums.split_at_mut(height * width);
                    ViewMut::new(gram, height, width).add_grams(&basis, chunk.rows.clone(), image);
                    sketch.add(sketched, offset + chunk.rows.start, image);
                }
            })?;
        let (all, side) = (Small::copied(2 * (height + sketch.rows()), width, &sums), height + sketch.rows());
        let with_basis = |first: usize| {
            let (old, new) = (first..first + self.len(), first + self.len()..first + height);
            self.mixing.t_mul(&all.row_range(old)).above(&all.row_range(new))
        };
        Ok([
            with_basis(0),
            with_basis(side),
            all.row_range(height..side),
            all.row_range(side + height..2 * side),
        ])
    }
}
