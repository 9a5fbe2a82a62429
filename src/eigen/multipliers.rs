//! Removes the Lagrange multipliers from a buckling problem, whose stiffness must be definite.
//!
//! Gaussian elimination solves each constraint C u = 0 for one unknown, its dependent one. Then u = T y, and the
//! pencil (TᵀKT, TᵀGT) has the same finite load factors. It keeps its size: the rows that are gone are empty.

use crate::dense::{inverse_root, negatives};
use crate::operator::Pencil;
use crate::sparse::Csr;
use crate::{Block, Result, SparseMatrix, memory};
use std::collections::{BTreeMap, HashMap};

/// A coefficient that elimination has reduced to this share of its terms is zero.
const CANCELLED: f64 = 1e-12;

type Row = BTreeMap<usize, f64>;

/// A constraint that holds no dependent unknown of an earlier one.
struct Constraint {
    multiplier: usize,
    dependent: usize,
    row: Row,
    /// The multiples of earlier constraints that were subtracted from it.
    subtracted: Vec<(usize, f64)>,
}

pub(super) struct Elimination {
    constraints: Vec<Constraint>,
    basis: Csr,
    /// The user's matrices.
    matrices: (Csr, Csr),
    /// The multipliers and the dependent unknowns.
    pub(super) removed: Vec<usize>,
}

fn add_multiple(row: &mut Row, factor: f64, other: &Row) {
    for (&j, &value) in other {
        let sum = row.remove(&j).unwrap_or(0.0) + factor * value;
        row.extend((sum.abs() > CANCELLED * (factor * value).abs()).then_some((j, sum)));
    }
}

/// The independent constraints in the `multipliers`' rows, without the `fixed` unknowns.
fn triangular(k: &Csr, multipliers: &[usize], fixed: &[usize]) -> Vec<Constraint> {
    let (diagonal, mut constraints, mut owners) = (k.diagonal(), Vec::<Constraint>::new(), HashMap::new());
    for &multiplier in multipliers {
        let mut row: Row = k.row(multiplier).filter(|(j, _)| fixed.binary_search(j).is_err()).collect();
        let mut subtracted = Vec::new();
        while let Some(&at) = row.keys().filter_map(|j| owners.get(j)).min() {
            let earlier: &Constraint = &constraints[at];
            let factor = row[&earlier.dependent] / earlier.row[&earlier.dependent];
            add_multiple(&mut row, -factor, &earlier.row);
            subtracted.push((at, factor));
        }
        let size = |j: &usize| row[j].abs() * inverse_root(diagonal[*j]);
        if let Some(dependent) = row.keys().copied().max_by(|i, j| size(i).total_cmp(&size(j))) {
            owners.insert(dependent, constraints.len());
            constraints.push(Constraint { multiplier, dependent, row, subtracted });
        }
    }
    constraints
}

/// T, whose columns for the `removed` unknowns are empty.
fn basis(constraints: &[Constraint], removed: &[usize], n: usize) -> Result<Csr> {
    let mut solved = HashMap::<usize, Row>::new();
    for Constraint { dependent, row, .. } in constraints.iter().rev() {
        let mut sum = Row::new();
        for (&j, value) in row.iter().filter(|(j, _)| *j != dependent) {
            add_multiple(&mut sum, -value / row[dependent], solved.get(&j).unwrap_or(&Row::from([(j, 1.0)])));
        }
        solved.insert(*dependent, sum);
    }
    let kept = (0..n).filter(|i| removed.binary_search(i).is_err()).map(|i| (i, i, 1.0));
    let dependent = solved.iter().flat_map(|(&i, row)| row.iter().map(move |(&j, &value)| (i, j, value)));
    Ok(SparseMatrix::from_triplets(n, n, kept.chain(dependent))?.csr)
}

impl Elimination {
    /// Reduces the user's `pencil`, if it is real, in one process, and has multipliers. `fixed` ascends.
    pub(super) fn of(pencil: &mut Pencil<'_>, fixed: &[usize]) -> Result<Option<Self>> {
        let Some((k, g)) = pencil.matrices().filter(|_| !pencil.complex && !pencil.space.is_distributed())
        else {
            return Ok(None);
        };
        let diagonal = k.diagonal();
        let is_multiplier = |&i: &usize| {
            let couples = k.row(i).next().is_some() && k.row(i).all(|(j, _)| diagonal[j] > 0.0);
            diagonal[i] == 0.0 && couples && g.row(i).next().is_none() && fixed.binary_search(&i).is_err()
        };
        let mut removed: Vec<usize> = (0..k.rows()).filter(is_multiplier).collect();
        if removed.is_empty() {
            return Ok(None);
        }
        let constraints = triangular(&k, &removed, fixed);
        removed.extend(constraints.iter().map(|constraint| constraint.dependent));
        removed.sort_unstable();
        let basis = basis(&constraints, &removed, k.rows())?;
        let lengths = basis.per_row(|i| basis.row(i).count() as f64);
        let terms =
            k.per_row(|i| k.row(i).chain(g.row(i)).map(|(j, _)| lengths[i] * lengths[j]).sum::<f64>());
        memory::require(48.0 * terms.iter().sum::<f64>(), "eliminating the Lagrange multipliers")?;
        let reduced = |matrix: &Csr| {
            let product = basis.transpose().product_with(&matrix.product_with(&basis));
            SparseMatrix::tidied(&product.merge(&product.transpose(), |a| 0.5 * a, |b| 0.5 * b)).csr
        };
        pencil.replace(reduced(&k), &reduced(&g));
        Ok(Some(Self { constraints, basis, matrices: (k, g), removed }))
    }

    /// The user's vectors, with the reactions in the multipliers' rows, from the reduced ones of these `loads`.
    pub(super) fn restore(&self, reduced: &Block, loads: &[f64]) -> Block {
        let mut x = self.basis.times(reduced);
        let mut forces = self.matrices.0.times(&x);
        forces.add_columns(&negatives(loads), &self.matrices.1.times(&x));
        for col in 0..x.cols() {
            for Constraint { multiplier, dependent, row, .. } in &self.constraints {
                let reaction = -forces[(*dependent, col)] / row[dependent];
                row.iter().for_each(|(&j, value)| forces[(j, col)] += reaction * value);
                x[(*multiplier, col)] = reaction;
            }
            for Constraint { multiplier, subtracted, .. } in self.constraints.iter().rev() {
                for &(at, factor) in subtracted {
                    x[(self.constraints[at].multiplier, col)] -= factor * x[(*multiplier, col)];
                }
            }
        }
        x
    }
}
