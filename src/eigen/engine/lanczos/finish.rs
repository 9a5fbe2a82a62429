//! Takes the pairs that a recurrence has estimated to the judge, on fresh products.

use crate::eigen::engine::Context;
use crate::eigen::judge::{Judge, State};
use crate::eigen::probes::is_orthonormal;
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::residuals::{Grams, Residuals};
use crate::eigen::start;
use crate::{Block, Result};

/// The residuals' norms, and the residuals of the listed `columns`.
fn measure(problem: &Problem<'_>, pairs: &Pairs, columns: &[usize]) -> Result<(Residuals, Block)> {
    let mut vectors = Block::default();
    let residuals = Residuals::measure(
        problem,
        pairs,
        Grams::of_ritz(pairs),
        columns,
        &mut vectors,
        &mut Block::default(),
    )?;
    Ok((residuals, vectors))
}

/// Makes them as many as are wanted, orthonormal and ascending, unless they are. Returns whether they were.
fn tidy(context: &mut Context<'_>, pairs: &mut Pairs) -> Result<bool> {
    let Context { problem, preconditioner, random, .. } = context;
    let fine = pairs.len() == problem.count
        && pairs.values.is_sorted()
        && is_orthonormal(problem.pencil, &pairs.vectors, random, &mut Block::default())?;
    if !fine {
        *pairs = start::filled(
            problem,
            preconditioner,
            random,
            std::mem::take(&mut pairs.vectors),
            problem.count,
            problem.count,
        )?;
    }
    Ok(fine)
}

/// A step of inverse iteration on the `open` columns, which removes what the recurrence has added to them.
fn refine(
    context: &mut Context<'_>,
    pairs: &mut Pairs,
    residuals: &mut Residuals,
    open: &[usize],
) -> Result<()> {
    let Context { problem, preconditioner, random, .. } = context;
    let mut part = Pairs {
        values: open.iter().map(|&j| pairs.values[j]).collect(),
        vectors: pairs.vectors.select(open.iter().copied()),
    };
    let (_, mut z) = measure(problem, &part, &Vec::from_iter(0..open.len()))?;
    preconditioner.apply(&vec![preconditioner.base(); open.len()], &mut z)?;
    // The step amplifies the lower modes, which are known.
    z.add_product(&pairs.vectors, &problem.pencil.mass_gram(&[pairs.vectors.view()], &z)?.scaled(-1.0));
    part.vectors.add_scaled(-1.0, &z);
    part = start::filled(problem, preconditioner, random, part.vectors, open.len(), open.len())?;
    pairs
        .vectors
        .update_rows(|i, row| part.vectors.row(i).iter().enumerate().for_each(|(at, &x)| row[open[at]] = x));
    let (new, _) = measure(problem, &part, &[])?;
    for (at, &j) in open.iter().enumerate() {
        pairs.values[j] = part.values[at];
        (residuals.norms[j], residuals.images[j], residuals.lengths[j]) =
            (new.norms[at], new.images[at], new.lengths[at]);
    }
    if !tidy(context, pairs)? {
        *residuals = measure(&context.problem, pairs, &[])?.0;
    }
    Ok(())
}

/// Pairs that had `converged` by their estimates are refined once if they need it.
pub(super) fn finish(context: &mut Context<'_>, mut pairs: Pairs, converged: bool) -> Result<(Pairs, Judge)> {
    let (pencil, count, tolerance) =
        (context.problem.pencil, context.problem.count, context.settings.tolerance);
    let examine = |pairs: &Pairs, residuals: &Residuals, refined: bool| {
        let mut judge = Judge::after_direct_method(tolerance, count, refined);
        judge.examine(pencil, pairs, residuals, &vec![0.0; count]).map(|()| judge)
    };
    if !converged {
        pairs.values.clear();
    }
    tidy(context, &mut pairs)?;
    context.problem.polish(&mut pairs);
    let (mut residuals, _) = measure(&context.problem, &pairs, &[])?;
    let mut judge = examine(&pairs, &residuals, false)?;
    if converged && judge.status().is_none() {
        let open: Vec<usize> = (0..count).filter(|&j| judge.states[j] == State::Open).collect();
        refine(context, &mut pairs, &mut residuals, &open)?;
        judge = examine(&pairs, &residuals, true)?;
    }
    Ok((pairs, judge))
}
