//! Turns a caller's operators into a pencil: checks their shapes, finiteness and symmetry.

use super::checks::{check_input, check_probe};
use super::interface::Operator;
use super::pencil::Pencil;
use super::side::{Form, Side};
use crate::dense::{Random, Scalars, Space};
use crate::monitor::{Phase, Stats};
use crate::sparse::Symmetrizer;
use crate::{Block, Result};

/// Random columns that test a matrix-free operator.
const PROBE_COLUMNS: usize = 3;

/// A caller's operators, with the names that messages give them.
#[derive(Clone, Copy)]
pub(crate) struct Operands<'a> {
    a: &'a dyn Operator,
    /// The identity if there is none.
    b: Option<&'a dyn Operator>,
    names: [&'static str; 2],
    probes_a: bool,
}

/// Checks an operator, which must live on `space` if that is given, and tells its space.
fn checked_side<'a>(
    operator: &'a dyn Operator,
    name: &'static str,
    space: Option<&Space>,
    stats: &Stats,
    symmetrizer: Option<&mut Symmetrizer>,
) -> Result<(Side<'a>, Space)> {
    let entries = operator.entries().transpose().map_err(|error| error.at(name))?;
    let own = entries.as_ref().map(|matrix| matrix.csr.space().clone());
    let space = space.cloned().or(own.clone()).unwrap_or_else(|| Space::serial(operator.size()));
    let fits = || {
        let rows = own.as_ref().map_or(operator.size(), Space::global);
        let matches = own.as_ref().map_or(rows == space.local(), |own| own.starts() == space.starts());
        let copies = 1 + usize::from(operator.is_complex());
        ensure!(
            matches,
            Shape,
            "{name} has {} rows, but the problem has {}",
            rows / copies,
            space.global() / copies
        );
        ensure!(space.global() > 0, Shape, "{name} has no rows");
        Ok(())
    };
    space.agree(fits())?;
    if let Some(matrix) = entries {
        let (csr, asymmetry) =
            symmetrizer.unwrap_or(&mut Symmetrizer::default()).apply(&matrix, name, operator.is_complex())?;
        if let Some(share) = asymmetry {
            stats.note(format!("{name} is symmetric only to {share:.0e}, as from single precision: ({name} + {name}ᵀ)/2 was used"));
        }
        return Ok((Side::sparse(csr, name), space));
    }
    let what = format_args!("the operator {name} on {} rows", space.local());
    space.agree(crate::memory::require(16.0 * PROBE_COLUMNS as f64 * space.local() as f64, what))?;
    let diagonal = operator.diagonal();
    let diagonal = if space.any(diagonal.is_none()) { None } else { diagonal };
    if let Some(diagonal) = &diagonal {
        check_input(&space, &Block::copied(diagonal.len(), 1, diagonal), &format!("the diagonal of {name}"))?;
    }
    Ok((Side::with(Form::Free { operator, negated: false }, name, diagonal, 0.0), space))
}

/// Checks that a closure is symmetric, and estimates its norm.
fn probe(side: &mut Side<'_>, space: &Space, complex: bool) -> Result<()> {
    if side.is_free() {
        let (probe, mut image) = (Random::new(0).block(space, PROBE_COLUMNS), Block::default());
        side.apply(space, Scalars::of(complex), &probe, &mut image)?;
        side.norm = check_probe(space, &probe, &image, (side.name, complex))?;
    }
    Ok(())
}

impl<'a> Operands<'a> {
    pub(crate) fn new(a: &'a dyn Operator, b: Option<&'a dyn Operator>) -> Self {
        Self { a, b, names: ["A", "B"], probes_a: true }
    }

    pub(crate) fn named(self, names: [&'static str; 2]) -> Self {
        Self { names, ..self }
    }

    /// Leaves the symmetry and the norm of a closure A to [`Pencil::probe_by_powers`].
    pub(crate) fn unprobed(self) -> Self {
        Self { probes_a: false, ..self }
    }

    /// If one operator is complex, both must be. `space` is for rows spread over ranks. Collective.
    pub(crate) fn pencil(self, space: Option<&Space>, stats: &'a Stats) -> Result<Pencil<'a>> {
        self.next_pencil(space, stats, [None, None])
    }

    /// The same, with what has symmetrized the earlier pencils of a sweep.
    pub(crate) fn next_pencil(
        self,
        space: Option<&Space>,
        stats: &'a Stats,
        [of_a, of_b]: [Option<&mut Symmetrizer>; 2],
    ) -> Result<Pencil<'a>> {
        stats.time(Phase::Setup, || {
            let (mut a, space) = checked_side(self.a, self.names[0], space, stats, of_a)?;
            if self.probes_a {
                probe(&mut a, &space, self.a.is_complex())?;
            }
            let mut b = match self.b {
                Some(b) => checked_side(b, self.names[1], Some(&space), stats, of_b)?.0,
                None => Side::identity(&space),
            };
            probe(&mut b, &space, self.b.is_some_and(Operator::is_complex))?;
            if let (Form::Sparse(a), Form::Sparse(b)) = (&mut a.form, &mut b.form) {
                a.adopt_pattern_of(b);
                if let Some(spread) = a.spread_over(b) {
                    *a = spread;
                }
            }
            let mut pencil = Pencil::new(space, [a, b], stats);
            pencil.complex = self.a.is_complex();
            Ok(pencil)
        })
    }

    /// The same for a solver that takes no complex operators.
    pub(crate) fn real_pencil(self, space: Option<&Space>, stats: &'a Stats) -> Result<Pencil<'a>> {
        ensure!(
            !self.a.is_complex() && !self.b.is_some_and(Operator::is_complex),
            Unsupported,
            "complex matrices are supported only for eigenvalues and singular values"
        );
        self.pencil(space, stats)
    }
}
