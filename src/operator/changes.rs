//! What a solver may do to a pencil before it starts: hold unknowns, renumber, negate, swap and copy.

use super::pencil::Pencil;
use super::scales::Scales;
use super::side::{Form, Side};
use crate::dense::Small;
use crate::graph::Renumbering;
use crate::monitor::Stats;
use crate::sparse::Csr;
use crate::{Block, Result, SparseMatrix};
use std::cell::OnceCell;

/// A pencil of sparse matrices, on its way to another thread.
pub(crate) struct Snapshot {
    a: Csr,
    b: Option<Csr>,
    scales: Scales,
    pinned: Vec<usize>,
    complex: bool,
    swapped: bool,
}

impl Snapshot {
    pub(crate) fn pencil<'a>(&self, stats: &'a Stats) -> Pencil<'a> {
        let space = self.a.space().clone();
        let b = self.b.clone().map_or_else(|| Side::identity(&space), |b| Side::sparse(b, "B"));
        let mut pencil = Pencil::new(space, [Side::sparse(self.a.clone(), "A"), b], stats);
        (pencil.scales, pencil.pinned, pencil.complex, pencil.swapped) =
            (self.scales, self.pinned.clone(), self.complex, self.swapped);
        pencil
    }
}

impl<'a> Pencil<'a> {
    /// Holds the listed unknowns at zero: they lose their couplings and their mass, and keep a
    /// positive stiffness. Both matrices must be known by their entries. Collective.
    pub(crate) fn pin(&mut self, rows: &[usize]) {
        let Some((a, b)) = self.matrices() else { return };
        let mut held = vec![0.0; a.rows()];
        let stiffness = self.space.quantile(&mut a.diagonal().into_iter(), 0.5).unwrap_or(1.0);
        rows.iter().for_each(|&i| held[i] = stiffness);
        let cut = |matrix: &Csr| {
            let held = matrix.pattern.extend(held.clone(), 1);
            matrix.map(|i, j, value| if held[i] == 0.0 && held[j] == 0.0 { value } else { 0.0 })
        };
        let stiffened = cut(&a).plus(1.0, &Csr::from_diagonal(&self.space, held.clone()));
        self.replace(SparseMatrix::tidied(&stiffened).csr, &cut(&b));
        self.pinned.extend(rows);
    }

    /// Puts the rows of sparse matrices in a new order, and holds those that are added. Collective.
    pub(crate) fn renumber(&mut self, renumbering: &Renumbering) {
        let (Some(a), space) = (self.a.csr(), renumbering.space().clone()) else { return };
        let (shared, mut held) = (self.b.csr().is_some_and(|b| b.shares_pattern(a)), vec![0.0; a.rows()]);
        let padding = self
            .a
            .diagonal
            .as_ref()
            .and_then(|diagonal| space.quantile(&mut diagonal.iter().map(|entry| entry.abs()), 0.5));
        self.pinned.iter().for_each(|&i| held[i] = 1.0);
        let held = renumbering.list(&held);
        self.pinned = (0..held.len()).filter(|&i| held[i] > 0.0 || renumbering.is_padding(i)).collect();
        // One at a time, so that an old matrix that nobody else holds is freed before the next is copied.
        let sides = [(&mut self.b, self.swapped, None), (&mut self.a, !self.swapped, padding.or(Some(1.0)))];
        for (side, is_stiffness, padding) in sides {
            let Form::Sparse(matrix) = &mut side.form else {
                *side = Side::identity(&space);
                continue;
            };
            *matrix = renumbering.matrix(matrix, is_stiffness || shared, padding);
            side.diagonal = side.diagonal.as_ref().map(|diagonal| {
                let moved = renumbering.list(diagonal).into_iter().enumerate();
                moved
                    .map(|(i, entry)| padding.filter(|_| renumbering.is_padding(i)).unwrap_or(entry))
                    .collect()
            });
            side.row_weights = OnceCell::new();
        }
        if let (Form::Sparse(a), Form::Sparse(b)) = (&self.a.form, &mut self.b.form) {
            b.adopt_pattern_of(a);
        }
        self.space = space;
    }

    /// The matrix that couples a node's unknowns, and the other one, if they are sparse.
    pub(crate) fn stiffness_and_other(&self) -> Option<(&Csr, Option<&Csr>)> {
        let (stiffness, other) = if self.swapped { (&self.b, &self.a) } else { (&self.a, &self.b) };
        Some((stiffness.csr().filter(|_| !other.is_free())?, other.csr()))
    }

    /// Stores a solid's mass, or its geometric stiffness, as the scalar matrix that it mostly is. Collective.
    pub(crate) fn compact(&mut self) {
        let is_solid = self.stiffness_and_other().is_some_and(|(stiffness, _)| stiffness.pattern.triples);
        if let (true, Form::Sparse(matrix)) =
            (is_solid, if self.swapped { &mut self.a.form } else { &mut self.b.form })
            && !matrix.is_diagonal()
            && let Some(compacted) = matrix.compacted()
        {
            *matrix = compacted;
        }
    }

    /// Replaces A by −A, but for the stiffness that holds pinned unknowns.
    pub(crate) fn negate(&mut self) {
        let mut signs = vec![-1.0; self.space.local()];
        self.pinned.iter().for_each(|&i| signs[i] = 1.0);
        match &mut self.a.form {
            Form::Identity => {}
            Form::Sparse(csr) => *csr = csr.map(|i, _, value| signs[i] * value),
            Form::Free { negated, .. } => *negated = !*negated,
        }
        self.negated = !self.negated;
        self.a.discs = [-self.a.discs[1], -self.a.discs[0]];
        self.a.diagonal.iter_mut().flatten().zip(signs).for_each(|(value, sign)| *value *= sign);
    }

    /// A copy with other matrices, and these scales.
    pub(super) fn with_sides(&self, a: Side<'a>, b: Side<'a>) -> Self {
        Self {
            space: self.space.clone(),
            a,
            b,
            pinned: self.pinned.clone(),
            stored: Default::default(),
            ..*self
        }
    }

    /// A copy with −A.
    pub(crate) fn with_negated_a(&self) -> Self {
        let mut copy = self.with_sides(self.a.clone(), self.b.clone());
        copy.negate();
        copy
    }

    pub(super) fn measure_scales(&mut self) {
        self.scales = Scales::of(&self.space, &self.a, &self.b, self.swapped);
    }

    /// Takes other matrices. Collective.
    pub(crate) fn replace(&mut self, a: Csr, b: &Csr) {
        let mut b = SparseMatrix::tidied(b).csr;
        b.adopt_pattern_of(&a);
        (self.a, self.b) = (Side::sparse(a, self.a.name), Side::sparse(b, self.b.name));
        self.measure_scales();
    }

    /// Replaces each operator by its matrix, which takes a product for each row. For one process.
    pub(crate) fn store_operators(&mut self) -> Result<()> {
        let n = self.space.local();
        let stored = |side: &Side<'_>| {
            let mut image = Block::default();
            self.apply(side, &Small::identity(n), &mut image)?;
            let entries = (0..n * n)
                .map(|at| (at / n, at % n))
                .map(|(i, j)| (i, j, 0.5 * (image[(i, j)] + image[(j, i)])));
            SparseMatrix::from_triplets(n, n, entries).map(|matrix| Side::sparse(matrix.csr, side.name))
        };
        let [a, b] =
            [&self.a, &self.b].map(|side| if side.is_free() { stored(side) } else { Ok(side.clone()) });
        (self.a, self.b) = (a?, b?);
        self.measure_scales();
        Ok(())
    }

    /// Makes A and B change places. Collective.
    pub(crate) fn swap(&mut self) {
        if self.b.is_identity() {
            self.b = Side::sparse(Csr::from_diagonal(&self.space, vec![1.0; self.space.local()]), "B");
        }
        std::mem::swap(&mut self.a, &mut self.b);
        self.swapped = !self.swapped;
        self.measure_scales();
    }

    /// `None` if a side is matrix-free.
    pub(crate) fn snapshot(&self) -> Option<Snapshot> {
        Some(Snapshot {
            a: self.a.csr().filter(|_| !self.b.is_free())?.clone(),
            b: self.b.csr().cloned(),
            scales: self.scales,
            pinned: self.pinned.clone(),
            complex: self.complex,
            swapped: self.swapped,
        })
    }
}
