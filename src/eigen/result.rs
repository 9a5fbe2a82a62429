//! What the eigensolver returns.

use super::attempts::{check_compression, solve};
use super::convergence::Answer;
use super::multipliers::Elimination;
use super::task::Task;
use super::transformation::Question;
use crate::dense::{Space, ascending, picked};
use crate::request::Numbering;
use crate::{Block, ComplexBlock, Report, Result, Status};

/// Eigenpairs, the wanted end first; ascending near a target or in an interval.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigenpairs {
    /// The eigenvalues.
    pub values: Vec<f64>,
    /// For each value, a bound on its distance from an eigenvalue, rounding included. A value that is
    /// no larger than its bound is zero to rounding. Only a run that fell short can have infinite ones.
    pub errors: Vec<f64>,
    /// The B-orthonormal eigenvectors, as columns. The first of a vector's largest entries is positive.
    /// They are A-orthonormal for buckling, and a [real form](ComplexBlock::real_form) for a complex problem.
    pub vectors: Block,
    /// ‖Ax − λBx‖ / (|λ| ‖Bx‖), from fresh products. For an eigenvalue that is zero to rounding,
    /// the largest of the others takes the place of |λ|, and ‖A‖ does if all are zero.
    pub residuals: Vec<f64>,
    /// Why the solver stopped.
    pub status: Status,
    /// Whether counts by inertia have proved that no wanted value was skipped. Otherwise that is only very likely, and
    /// [`Eigs::verify`](crate::Eigs::verify) may prove it.
    pub proved: bool,
    /// If they were [asked for](crate::Eigs::participation).
    pub effective_masses: Option<EffectiveMasses>,
    /// History, counts and times.
    pub report: Report,
    pub(super) complex: bool,
    pub(super) buckling: bool,
}

/// The mass that each mode moves when the ground does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EffectiveMasses {
    /// A row for each mode and a column for each direction: (xᵀB r)² / rᵀB r, where r is that rigid motion. All modes
    /// together give 1.
    pub fractions: Block,
    /// rᵀB r: the mass of the unknowns that are free to move, or their moment of inertia about the origin.
    pub totals: Vec<f64>,
    /// `x`, `y` and `z` for translations, and with coordinates `rx`, `ry` and `rz` for rotations.
    pub directions: Vec<&'static str>,
}

/// The number of eigenvalues in an interval.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Count {
    /// The number.
    pub count: usize,
    /// What was mended, or could not be decided.
    pub notes: Vec<String>,
}

/// How the solver's unknowns differ from the user's.
pub(super) struct Unknowns {
    /// The user's.
    pub(super) space: Space,
    pub(super) numbering: Numbering,
    pub(super) elimination: Option<Elimination>,
}

impl Eigenpairs {
    /// Solves a task, and takes its answer back to the user's values, order and unknowns.
    pub(super) fn solve(mut task: Task<'_>, unknowns: &Unknowns) -> Result<Self> {
        let Task { stats, question, complex, .. } = task;
        check_compression(&task)?;
        let answer = solve(Task { options: task.options.lend(), ..task })?;
        let positions: Vec<f64> = answer.pairs.values.iter().map(|&value| question.position(value)).collect();
        let Answer { pairs, errors, residuals, status, method } = answer.select(&ascending(&positions));
        let positive = (0..pairs.len()).take_while(|&j| pairs.values[j] + errors[j] < 0.0).count();
        if question.asks_for_first_loads() && status.is_success() && positive < pairs.len() {
            return Err(Question::too_few_load_factors(positive, pairs.len()));
        }
        let translated = |(value, error)| (question.translate(value), question.translate_error(value, error));
        let (values, errors): (Vec<f64>, Vec<f64>) =
            pairs.values.into_iter().zip(errors).map(translated).unzip();
        let finite = errors.iter().filter(|error| error.is_finite()).count();
        ensure!(
            !status.is_success() || finite == errors.len(),
            InvalidOption,
            "only {finite} load factors are finite, and not {}: B is singular",
            errors.len()
        );
        let zeros = values.iter().zip(&errors).filter(|(value, error)| value.abs() <= **error).count();
        if question.gradients.is_some() && zeros > 0 && status.is_success() {
            stats.note(format!("{zeros} values are zero, and belong to no gradient. They are static fields around holes, unless the gradient does not fit A"));
        }
        let mut vectors = unknowns.numbering.outward(pairs.vectors);
        if let Some(elimination) = &unknowns.elimination {
            vectors = elimination.restore(&vectors, &values);
        }
        if complex {
            unknowns.space.fix_phases(&mut vectors);
        } else {
            unknowns.space.fix_signs(&mut vectors);
        }
        Ok(Self {
            values,
            errors,
            vectors,
            residuals,
            status,
            proved: method.counted && status.is_success(),
            effective_masses: None,
            report: method.report(stats, task.options.monitor),
            complex,
            buckling: question.buckling,
        })
    }

    /// A copy of the listed pairs.
    pub(super) fn select(&self, chosen: &[usize]) -> Self {
        let [values, errors, residuals] =
            [&self.values, &self.errors, &self.residuals].map(|list| picked(list, chosen));
        Self {
            values,
            errors,
            residuals,
            vectors: self.vectors.select(chosen.iter().copied()),
            effective_masses: self.effective_masses.as_ref().map(|masses| EffectiveMasses {
                fractions: masses.fractions.transpose().select(chosen.iter().copied()).transpose(),
                ..masses.clone()
            }),
            report: self.report.clone(),
            ..*self
        }
    }

    /// A copy of the vectors of a complex problem; `None` for a real one.
    pub fn complex_vectors(&self) -> Option<ComplexBlock> {
        self.complex.then(|| ComplexBlock(self.vectors.clone()))
    }

    /// √λ / 2π of each value: hertz, for a stiffness and a mass in SI units. A value that is zero to
    /// rounding gives 0, and a negative one, which does not oscillate, keeps its sign. Load factors have no
    /// frequency, and give NaN.
    pub fn frequencies(&self) -> Vec<f64> {
        let frequency = |(value, error): (&f64, &f64)| match self.status.is_success() && value.abs() <= *error
        {
            _ if self.buckling => f64::NAN,
            true => 0.0,
            false => (value.abs().sqrt() / std::f64::consts::TAU).copysign(*value),
        };
        self.values.iter().zip(&self.errors).map(frequency).collect()
    }
}
