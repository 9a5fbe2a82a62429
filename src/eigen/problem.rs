//! A checked eigenproblem: the oriented pencil, and the subspace in which its lowest pairs are sought.

use super::deflation::{Deflation, Restriction};
use super::ritz::{Noise, rayleigh_ritz};
use super::transformation::Question;
use crate::dense::{EXACTLY, ROUGHLY, Random, Scalars, inverse_roots, picked};
use crate::direct::{Mass, MassRank};
use crate::monitor::Stats;
use crate::operator::Pencil;
use crate::{Block, Error, Result, memory};

/// In the pencil's unit, this is safely above the rounding of a zero eigenvalue.
const FLOOR: f64 = 1e-10;
/// A column with less than this share outside the deflated span has only rounding there.
const SWALLOWED: f64 = 1e-11;

/// Ascending Ritz values, and their B-orthonormal vectors.
#[derive(Clone)]
pub(crate) struct Pairs {
    pub(crate) values: Vec<f64>,
    pub(crate) vectors: Block,
}

impl Pairs {
    /// A copy of some of them.
    pub(crate) fn part(&self, range: std::ops::Range<usize>) -> Self {
        Self { values: self.values[range.clone()].to_vec(), vectors: self.vectors.select(range) }
    }

    /// A copy of the listed ones.
    pub(crate) fn select(&self, chosen: &[usize]) -> Self {
        Self { values: picked(&self.values, chosen), vectors: self.vectors.select(chosen.iter().copied()) }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }
}

/// Applies (A − σB)⁻¹ in place, for one shift σ.
pub(crate) type Solve<'s> = dyn FnMut(&mut Block) -> Result<()> + 's;

pub(crate) struct Problem<'a> {
    pub(super) pencil: &'a Pencil<'a>,
    pub(super) stats: &'a Stats,
    pub(super) mass: Mass,
    pub(super) count: usize,
    /// How many finite eigenvalues are left beside the deflated ones, or a number above any block's width.
    pub(super) room: usize,
    pub(super) deflation: Deflation,
    /// This rank's penalty rows, if any rank has some.
    penalties: Option<Vec<usize>>,
}

pub(crate) fn not_definite() -> Error {
    error!(
        NotDefinite,
        "no shift makes A + σB positive definite: B is indefinite, or A is not positive where B is singular"
    )
}

/// A random block, scaled so that every row with mass weighs the same in the B inner product.
pub(crate) fn noise(pencil: &Pencil<'_>, random: &mut Random, cols: usize) -> Block {
    let mut block = random.block(&pencil.space, cols);
    if let (false, Some(diagonal)) = (pencil.b.is_identity(), &pencil.b.diagonal) {
        block.scale_rows(&inverse_roots(diagonal));
    }
    block
}

/// The rank of B if it is below `enough`.
pub(super) fn finite_eigenvalues(pencil: &Pencil<'_>, rank: MassRank, enough: usize) -> Result<usize> {
    let n = pencil.space.global() - pencil.space.total(pencil.pinned.len() as f64) as usize;
    Ok(match rank {
        MassRank::Full => n,
        MassRank::Exactly(rank) => rank,
        MassRank::Deficient => {
            let mut probe = noise(pencil, &mut Random::new(0), enough.min(n));
            pencil.orthonormalize(&mut probe, EXACTLY)?;
            if probe.cols() < enough { probe.cols() } else { n }
        }
    })
}

impl<'a> Problem<'a> {
    /// Checks that the question has an answer.
    pub(crate) fn new(
        pencil: &'a Pencil<'a>,
        stats: &'a Stats,
        mass: Mass,
        question: &Question<'_>,
    ) -> Result<Self> {
        let (count, rank) = (question.count, mass.rank);
        let deflation = Deflation::new(pencil, question)?;
        // No method holds more columns than this.
        let room = finite_eigenvalues(pencil, rank, count + 2 * count.min(400) + 64 + deflation.len())?
            .saturating_sub(deflation.len());
        let why = match rank {
            MassRank::Full if deflation.is_empty() => "exist",
            MassRank::Full => "are left after deflation",
            _ => "are finite, because B is singular",
        };
        ensure!(
            count <= room,
            InvalidOption,
            "k must be between 1 and {0}, not {1}: only {0} eigenvalues {why}",
            room / pencil.copies(),
            count / pencil.copies()
        );
        let penalties = Some(pencil.penalty_rows()).filter(|rows| pencil.space.any(!rows.is_empty()));
        Ok(Self { pencil, stats, mass, count, room, deflation, penalties })
    }

    /// A value that is safely above the rounding of a zero eigenvalue.
    pub(crate) fn floor(&self) -> f64 {
        FLOOR * self.pencil.scales.unit
    }

    /// What keeps the results of `solve` B-orthogonal to the deflated vectors.
    pub(crate) fn restriction(&self, solve: &mut Solve<'_>) -> Result<Restriction> {
        Restriction::new(
            &self.pencil.space,
            Block::beside(self.pencil.space.local(), &self.deflation.images()),
            solve,
        )
    }

    /// Mends what Rayleigh–Ritz cannot see: the entries in penalty rows. Returns whether there are any.
    pub(crate) fn polish(&self, pairs: &mut Pairs) -> bool {
        if let Some(rows) = self.penalties.as_ref() {
            // The first pass leaves the rounding of what it removed.
            (0..2).for_each(|_| self.pencil.relax_rows(rows, &pairs.values, &mut pairs.vectors));
        }
        self.penalties.is_some()
    }

    /// Makes `x` B-orthonormal and B-orthogonal to the deflated vectors; it may lose columns.
    pub(crate) fn make_feasible(&self, x: &mut Block) -> Result<()> {
        let space = &self.pencil.space;
        self.pencil.pinned.iter().for_each(|&i| x.row_mut(i).fill(0.0));
        if !self.deflation.is_empty() {
            let before = space.column_norms(x);
            self.deflation.project(space, x);
            let after = space.column_norms(x);
            let kept = before.iter().zip(after).map(|(before, after)| f64::from(after > SWALLOWED * before));
            x.scale_columns(&kept.collect::<Vec<_>>());
            self.pencil.orthonormalize(x, ROUGHLY)?;
            self.deflation.project(space, x);
        }
        self.pencil.orthonormalize(x, ROUGHLY)
    }

    /// The Ritz pairs in the span of the feasible `vectors`.
    pub(crate) fn ritz_pairs(&self, vectors: Block) -> Result<Pairs> {
        self.ritz_pairs_in(Scalars::Real, vectors)
    }

    /// The same for their span with those `scalars`.
    pub(crate) fn ritz_pairs_in(&self, scalars: Scalars, mut vectors: Block) -> Result<Pairs> {
        let m = scalars.copies() * vectors.cols();
        if m == 0 {
            return Ok(Pairs { values: Vec::new(), vectors });
        }
        let (h, g) = self.pencil.project_in(scalars, &[], &vectors, None)?;
        let (h, g) = (h.symmetric_part(), g.symmetric_part());
        let ritz = rayleigh_ritz(&h, &g, m, m, self.floor(), Noise::default())?.ok_or_else(not_definite)?;
        let ritz = ritz.once_each(scalars, &g);
        scalars.transform(&mut vectors, None, &ritz.coefficients);
        let mut pairs = Pairs { values: ritz.values, vectors };
        self.polish(&mut pairs);
        Ok(pairs)
    }
}

/// This rank's rows with neither mass nor positive stiffness. No shift makes such a pencil definite.
pub(crate) fn multipliers(pencil: &Pencil<'_>) -> Vec<usize> {
    pencil
        .diagonals()
        .map_or_else(Vec::new, |(a, b)| (0..a.len()).filter(|&i| b[i] == 0.0 && a[i] <= 0.0).collect())
}

/// The first of them on any rank, by the user's number. Collective.
pub(crate) fn first_multiplier(pencil: &Pencil<'_>) -> Option<usize> {
    let first = pencil.space.smallest(multipliers(pencil).first().map(|&i| pencil.row_number(i) as f64));
    first.is_finite().then_some(first as usize)
}

/// Refuses a search for `count` pairs that needs more `bytes` than its `budget`. Collective.
pub(crate) fn require_memory(pencil: &Pencil<'_>, count: usize, bytes: f64, budget: f64) -> Result<()> {
    let (pairs, unknowns) = (count / pencil.copies(), pencil.space.global() / pencil.copies());
    pencil.space.agree(memory::require_within(
        bytes,
        budget,
        format_args!("finding {pairs} eigenpairs of {unknowns} unknowns"),
    ))
}
