//! The X = V K Vᵀ that solves the equation within a basis, and what a sketch tells of its residual R.

use super::basis::Basis;
use super::definite::check_ritz_value;
use super::diagonal;
use super::residual::truncation_residuals;
use crate::dense::{Small, max_abs, negatives, picked};
use crate::{Block, Result};

/// Past this ratio of Ritz values, the small ones need Jacobi rotations to keep their digits.
const GRADED: f64 = 1e9;
/// Values below this share of the largest have lost digits to it, which a second decomposition restores.
const LOW: f64 = 1e-4;
/// Directions are taken until the next would add less than this share of the first one's square.
const WORTHWHILE: f64 = 1e-3;

pub(super) struct Projected {
    /// Ascending Ritz values, and their vectors in terms of the basis.
    pub(super) theta: Vec<f64>,
    pub(super) vectors: Small,
    /// How many of them each grade of rows has.
    grades: Vec<usize>,
    /// In the Ritz basis from here on: VᵀF, VᵀU, K, and the sketches of A V, B V and F.
    pub(super) f: Small,
    u: Small,
    k: Small,
    sketches: [Small; 3],
    /// An estimate of ‖R‖_F / ‖FFᵀ‖_F.
    pub(super) residual: f64,
}

/// X's eigenvectors in the energy, strongest first: any leading ones are a factor.
pub(super) struct Spectrum {
    /// The factor in terms of the basis.
    pub(super) coefficients: Small,
    pub(super) energies: Vec<f64>,
    /// The estimated relative residual at each rank, from 0.
    pub(super) residuals: Vec<f64>,
}

fn ritz_pairs(basis: &Basis<'_>) -> Result<(Vec<f64>, Small)> {
    let size = basis.len();
    // G = I + E with E tiny, so G^-½ = I − E/2 to rounding. E still counts where it joins a low value to a high one.
    let root = Small::identity(size).scaled(1.5).plus(-0.5, &basis.g);
    let (mut theta, rotation) = basis.h.congruence(&root).eigh()?;
    let mut vectors = root.mul(&rotation);
    let low = theta.partition_point(|&value| value < LOW * theta[size - 1]);
    if low > 0 {
        let lowest = vectors.select(0..low);
        let (values, rotation) = basis.h.congruence(&lowest).eigh()?;
        theta[..low].copy_from_slice(&values);
        vectors.set_part(0, 0, &lowest.mul(&rotation));
    }
    if theta[size - 1] > GRADED * theta[0] {
        let (values, rotation) = basis.h.congruence(&vectors).eigh_graded();
        (theta, vectors) = (values, vectors.mul(&rotation));
    }
    Ok((theta, vectors))
}

/// Soft vectors take nothing from stiff columns until the last rotations, which give each
/// coefficient to its own precision.
fn graded_ritz_pairs(basis: &Basis<'_>, grades: &[Vec<usize>]) -> Result<(Vec<f64>, Small)> {
    let ordered = Small::identity(basis.len()).select(grades.concat());
    let orthonormal = ordered.mul(&basis.g.congruence(&ordered).gram_schmidt(0.0));
    let mut vectors = Small::zeros(basis.len(), 0);
    for columns in grades {
        let part = orthonormal.select(vectors.cols()..vectors.cols() + columns.len());
        vectors = vectors.beside(&part.mul(&basis.h.congruence(&part).eigh()?.1));
    }
    let (theta, rotation) = basis.h.congruence(&vectors).eigh_componentwise();
    Ok((theta, vectors.mul(&rotation)))
}

/// L and the squared norms of its columns, largest first, with L Lᵀ = `matrix`. Each of the leading
/// blocks in `sizes` is diagonalized in turn, so that a later, smaller one keeps its own precision.
fn block_factor(mut matrix: Small, sizes: &[usize]) -> Result<(Small, Vec<f64>)> {
    let (total, mut first) = (matrix.rows(), 0);
    let (mut factor, mut energies) = (Small::zeros(total, 0), Vec::new());
    for &size in sizes {
        let (values, rotation) = matrix.part(0..size, 0..size).eigh()?;
        // Below this, a value is rounding that the later rows must not be divided by.
        let least =
            if size < matrix.rows() { f64::EPSILON * f64::EPSILON.sqrt() * values[size - 1] } else { 0.0 };
        let kept = (0..size).rev().take_while(|&j| values[j] > least.max(0.0));
        let (mut own, roots) =
            (rotation.select(kept.clone()), kept.map(|j| values[j].sqrt()).collect::<Vec<_>>());
        let later = size..matrix.rows();
        let mut below = matrix.part(later.clone(), 0..size).mul(&own);
        below.scale_columns(&roots.iter().map(|root| root.recip()).collect::<Vec<_>>());
        own.scale_columns(&roots);
        matrix = matrix.part(later.clone(), later).plus(-1.0, &below.mul_t(&below));
        factor = factor.beside(&Small::zeros(first, own.cols()).above(&own).above(&below));
        energies.extend(roots.iter().map(|root| root * root));
        first += size;
    }
    let order = crate::dense::ascending(&negatives(&energies));
    Ok((factor.select(order.iter().copied()), picked(&energies, &order)))
}

/// Refuses an A that is not definite. The rounding of the highest Ritz values can push the lowest below zero, so only a
/// fresh product counts as evidence.
fn check_lowest(basis: &Basis<'_>, theta: &mut [f64], vectors: &Small) -> Result<()> {
    let (pencil, mut x) = (basis.equation.pencil, Block::default());
    let doubtful = theta.partition_point(|&value| check_ritz_value(pencil, value).is_err());
    if doubtful > 0 {
        basis.combine(&vectors.select([0]), &mut x);
        let (energy, mass) = pencil.project(&[], &x)?;
        let quotient = energy[(0, 0)] / mass[(0, 0)];
        check_ritz_value(pencil, quotient)?;
        let lowest = theta.get(doubtful).map_or(quotient, |next| next.min(quotient));
        theta[..doubtful].fill(lowest);
    }
    Ok(())
}

impl Projected {
    pub(super) fn new(basis: &Basis<'_>) -> Result<Self> {
        let (scale, grades) = (basis.equation.scale, basis.columns_by_grade());
        let (mut theta, vectors) =
            if grades.len() > 1 { graded_ritz_pairs(basis, &grades)? } else { ritz_pairs(basis)? };
        check_lowest(basis, &mut theta, &vectors)?;
        let (f, u) = (vectors.t_mul(&basis.f), vectors.t_mul(&basis.u));
        let k =
            if u.cols() == 0 { diagonal::lyapunov(&theta, &f) } else { diagonal::riccati(&theta, &f, &u)? };
        let [of_a, of_b, of_f] = &basis.sketches;
        let sketches = [of_a.mul(&vectors), of_b.mul(&vectors), of_f.clone()];
        let half = sketches[0].mul(&k).mul_t(&sketches[1]);
        let gain = sketches[1].mul(&k.mul(&u));
        let constant = of_f.mul_t(of_f).plus(-1.0, &gain.mul_t(&gain));
        let residual = half.symmetric_part().scaled(2.0).plus(-1.0, &constant).frobenius() / scale;
        Ok(Self {
            theta,
            vectors,
            grades: grades.iter().map(Vec::len).collect(),
            f,
            u,
            k,
            sketches,
            residual,
        })
    }

    /// −½ tr(FᵀXF), which is tr(XAXB) − tr(FᵀXF) for Lyapunov's equation.
    pub(super) fn cost(&self) -> f64 {
        -0.5 * self.k.mul(&self.f).inner(&self.f)
    }

    /// Up to `most` Ritz vectors whose directions differ most, by pivoted Cholesky on
    /// ⟨Rvᵢ, Rvⱼ⟩ · 2√(θᵢθⱼ)/(θᵢ + θⱼ). Two directions are alike if both their right-hand sides
    /// and their shifts are.
    pub(super) fn select(&self, most: usize) -> Vec<usize> {
        let ([of_a, of_b, of_f], theta) = (&self.sketches, &self.theta);
        // R V = AV·K + BV·K·(diag(θ) + VᵀU·UᵀV·K) − F(FᵀV), and column i enters R times (B vᵢ)ᵀ.
        let mut columns = of_a.mul(&self.k).plus(-1.0, &of_f.mul_t(&self.f));
        let gain = self.k.mul(&self.u);
        columns = columns.plus(1.0, &of_b.mul(&gain).mul_t(&gain));
        columns.add_columns(theta, &of_b.mul(&self.k));
        columns.scale_columns(&of_b.column_norms());
        let gram = columns.t_mul(&columns);
        let (mut left, mut chosen, mut rows) = (gram.diagonal(), Vec::new(), Vec::<Vec<f64>>::new());
        let least = WORTHWHILE * max_abs(&left);
        while chosen.len() < most {
            let pivot = (0..left.len())
                .max_by(|&i, &j| left[i].total_cmp(&left[j]))
                .filter(|&pivot| left[pivot] > least);
            let Some(pivot) = pivot else { break };
            let entry = |j: usize| {
                let likeness = 2.0 * (theta[pivot] * theta[j]).sqrt() / (theta[pivot] + theta[j]);
                (gram[(pivot, j)] * likeness - rows.iter().map(|row| row[pivot] * row[j]).sum::<f64>())
                    / left[pivot].sqrt()
            };
            let row: Vec<f64> = (0..left.len()).map(entry).collect();
            left.iter_mut().zip(&row).for_each(|(left, entry)| *left -= entry * entry);
            rows.push(row);
            chosen.push(pivot);
        }
        chosen.sort_unstable();
        chosen
    }

    /// R vᵢ = (A + θᵢB) V K eᵢ + B X U (UᵀV K eᵢ) − F fᵢ for the `chosen` Ritz vectors.
    pub(super) fn residual_columns(
        &self,
        basis: &Basis<'_>,
        chosen: &[usize],
        scratch: &mut Block,
    ) -> Result<Block> {
        let shifts: Vec<f64> = picked(&self.theta, chosen);
        basis.combine(&self.vectors.mul(&self.k.select(chosen.iter().copied())), scratch);
        let mut columns = Block::default();
        basis.equation.pencil.combine(scratch, 1.0, &shifts, &mut columns)?;
        columns.add_product(
            basis.equation.sources,
            &self.f.transpose().select(chosen.iter().copied()).scaled(-1.0),
        );
        if self.u.cols() > 0 {
            let gain = self.k.mul(&self.u);
            basis.combine(&self.vectors.mul(&gain), scratch);
            columns.add_product(
                &basis.equation.pencil.times_b(scratch)?,
                &gain.transpose().select(chosen.iter().copied()),
            );
        }
        Ok(columns)
    }

    /// The eigenvectors of diag(θ)^½ K diag(θ)^½.
    pub(super) fn spectrum(&self, scale: f64) -> Result<Spectrum> {
        let (roots, size) =
            (self.theta.iter().map(|theta| theta.sqrt()).collect::<Vec<_>>(), self.theta.len());
        let weighted = Small::from_fn(size, size, |i, j| roots[i] * self.k[(i, j)] * roots[j]);
        let (factor, energies) = block_factor(weighted, &self.grades)?;
        let factor = Small::from_fn(size, energies.len(), |i, j| factor[(i, j)] / roots[i]);
        let [of_a, of_b, of_f] = &self.sketches;
        let residuals = truncation_residuals(
            [&of_a.mul(&factor), &of_b.mul(&factor), of_f],
            &factor.t_mul(&self.u),
            scale,
        );
        Ok(Spectrum { coefficients: self.vectors.mul(&factor), energies, residuals })
    }
}
