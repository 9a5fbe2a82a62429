//! Effective modal masses: how much of a structure's mass each mode moves, in each direction.

use super::freedoms::Freedoms;
use super::result::{EffectiveMasses, Eigenpairs};
use crate::dense::Space;
use crate::operator::{Owned, apply_checked};
use crate::precond::Kept;
use crate::{Block, ErrorKind, Operator, Request, Result, SparseMatrix, Status, Wanted};

/// A search for a share of the mass starts with at least so many modes, and doubles them.
const FIRST_COUNT: usize = 12;

/// B times the rigid motions, and all that does not depend on the modes.
struct Inertias {
    space: Space,
    forces: Block,
    totals: Vec<f64>,
    directions: Vec<&'static str>,
    freedoms: Freedoms,
}

impl Inertias {
    fn new(
        a: Option<&SparseMatrix>,
        mass: Option<&dyn Operator>,
        request: &Request<'_>,
        space: Space,
    ) -> Result<Self> {
        let freedoms = request
            .freedoms
            .map_or_else(|| Freedoms::of_nodes(a, request, &space), |names| Freedoms::named(names, &space))?;
        let (mut motions, directions) = freedoms.motions(request.coordinates, &space)?;
        request
            .fixed
            .iter()
            .filter(|&row| space.range().contains(row))
            .for_each(|row| motions.row_mut(row - space.offset()).fill(0.0));
        let mut forces = motions.clone();
        if let Some(mass) = mass {
            let (rows, n) = (mass.size(), space.local());
            space.agree(if rows == n {
                Ok(())
            } else {
                Err(error!(Shape, "B has {rows} rows, but A has {n}"))
            })?;
            apply_checked(mass, "B", &space, &motions, &mut forces)?;
        }
        Ok(Self { totals: space.column_dots(&motions, &forces), space, forces, directions, freedoms })
    }

    fn add_to(&self, pairs: &mut Eigenpairs) {
        let factors = self.space.gram(&pairs.vectors, &self.forces);
        let fraction = |i: usize, j: usize| {
            if self.totals[j] > 0.0 { factors[(i, j)].powi(2) / self.totals[j] } else { 0.0 }
        };
        let fractions = Block::from_fn(factors.rows(), factors.cols(), fraction);
        pairs.effective_masses = Some(EffectiveMasses {
            fractions,
            totals: self.totals.clone(),
            directions: self.directions.clone(),
        });
        pairs.report.notes.extend(self.freedoms.note.clone());
    }

    /// The fewest modes that carry this `share` of the mass along each axis, and split no repeated value.
    fn enough(&self, pairs: &Eigenpairs, share: f64, are_all: bool) -> Option<usize> {
        let (fractions, mut sums) =
            (&pairs.effective_masses.as_ref()?.fractions, vec![0.0; self.freedoms.axes]);
        let Eigenpairs { values, errors, .. } = pairs;
        let is_last_copy =
            |j: usize| values.get(j + 1).map_or(are_all, |next| next - values[j] > errors[j] + errors[j + 1]);
        (1..=values.len()).find(|&count| {
            sums.iter_mut().zip(fractions.row(count - 1)).for_each(|(sum, fraction)| *sum += fraction);
            is_last_copy(count - 1)
                && sums.iter().zip(&self.totals).all(|(&sum, &total)| sum >= share || total <= 0.0)
        })
    }

    /// Asks `solve` for ever more modes, each time from the last ones, until they carry the `share`.
    fn search(
        &self,
        share: f64,
        first: usize,
        solve: &mut dyn FnMut(usize, Option<&Block>) -> Result<Eigenpairs>,
    ) -> Result<Eigenpairs> {
        let mut most = self.space.global().max(1);
        let (mut count, mut last) = (first.max(FIRST_COUNT).min(most), None::<Eigenpairs>);
        let mut all = loop {
            let had = last.as_ref().map_or(0, |last| last.values.len());
            match solve(count, last.as_ref().map(|last| &last.vectors)) {
                // Constraints and unknowns without mass leave fewer modes than rows, and only the solver knows how many.
                Err(error) if error.kind() == ErrorKind::InvalidOption && count > 1 => {
                    (most, count) = (count - 1, (had + count) / 2);
                }
                Ok(pairs) if pairs.status.is_success() => {
                    if let Some(enough) = self.enough(&pairs, share, false) {
                        return Ok(pairs.select(&Vec::from_iter(0..enough)));
                    }
                    (count, last) = (most.min(2 * count), Some(pairs));
                }
                other => return other,
            }
            if let Some(all) = last.take_if(|last| last.values.len() >= most) {
                break all;
            }
        };
        if self.enough(&all, share, true).is_none() {
            all.report.notes.push(format!("all {most} modes together carry less than {share} of the mass"));
            all.status = Status::RankLimit;
        }
        Ok(all)
    }
}

/// Gives `solve` the problem, as often as it takes, and adds the effective masses to its result. Collective.
pub(super) fn with_masses(
    (a, count): (&dyn Operator, usize),
    request: Request<'_>,
    solve: &dyn Fn(&dyn Operator, usize, Request<'_>) -> Result<Eigenpairs>,
) -> Result<Eigenpairs> {
    let is_real = !a.is_complex() && !request.mass.is_some_and(Operator::is_complex);
    ensure!(
        is_real && !request.buckling,
        Unsupported,
        "effective masses need a real stiffness and mass, and no buckling problem"
    );
    let (own_a, own_b) = (a.entries().transpose()?, request.mass.and_then(Operator::entries).transpose()?);
    for (name, matrix) in
        [("A", &own_a), ("B", &own_b)].into_iter().filter_map(|(name, matrix)| Some((name, matrix.as_ref()?)))
    {
        ensure!(
            matrix.rows() == matrix.cols(),
            Shape,
            "{name} is {} × {}, but must be square",
            matrix.rows(),
            matrix.cols()
        );
    }
    let space = own_a
        .as_ref()
        .map(|a| a.csr.space().clone())
        .or(request.space.clone())
        .unwrap_or_else(|| Space::serial(a.size()));
    // A new binding, which may borrow the above.
    let (mut request, given): (Request<'_>, _) = (request, Kept::default());
    let mass = own_b.as_ref().map(|b| b as &dyn Operator).or(request.mass);
    let inertias = Inertias::new(own_a.as_ref(), mass, &request, space)?;
    // Multigrid takes coordinates only for nodes of one size.
    let is_even = |size: usize| {
        request.freedoms.is_none_or(|names| names.chunk_by(|a, b| a.0 == b.0).all(|node| node.len() == size))
    };
    let fits = is_even(inertias.space.global() / inertias.freedoms.nodes.max(1))
        && request.freedoms.is_none_or(|names| names.is_sorted());
    request.coordinates = request.coordinates.filter(|_| fits);
    let finish = |mut pairs: Eigenpairs| {
        inertias.add_to(&mut pairs);
        pairs
    };
    let Some(share) = request.mass_share else {
        let [own_a, own_b] = [own_a, own_b].map(|matrix| matrix.map(Owned::new));
        let mass = own_b.as_ref().map(|b| b as &dyn Operator).or(request.mass);
        return solve(own_a.as_ref().map_or(a, |a| a), count, Request { mass, ..request.lend() }).map(finish);
    };
    ensure!(
        share > 0.0 && share < 1.0,
        InvalidOption,
        "the share of the mass must be above 0 and below 1, such as 0.9, and not {share}"
    );
    ensure!(
        request.wanted == Wanted::default(),
        InvalidOption,
        "a share of the mass asks for the lowest modes, and for no other end, target or interval"
    );
    let (a, kept) = (own_a.as_ref().map_or(a, |a| a), request.kept.or(Some(&given)));
    inertias.search(share, count, &mut |count, start| {
        // A new binding, which may borrow the start.
        let request: Request<'_> = request.lend();
        solve(a, count, Request { mass, start: start.or(request.start), kept, ..request }).map(finish)
    })
}
