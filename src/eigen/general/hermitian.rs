//! A pencil that is Hermitian, perhaps only after balancing, goes to the Hermitian engines.

use super::conclusion::{Answer, FINEST};
use super::context::Context;
use super::judge::Pairs;
use super::problem::Problem;
use super::selection::Selection;
use crate::dense::{Scalars, ascending, max_abs};
use crate::eigen::convergence::MethodUsed;
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::{Eigenpairs, Eigs};
use crate::operator::General;
use crate::request::Options;
use crate::{
    Block, Complex64, ComplexBlock, ComplexMatrix, ErrorKind, Field, Operator, Report, Request, Result,
    SparseMatrix, Status, Wanted, Which,
};
use std::ops::ControlFlow;

pub(super) fn applies(problem: &Problem<'_>, selection: &Selection<'_>) -> bool {
    problem.degree() == 1 && selection.ranking.is_none() && problem.terms.iter().all(|term| term.is_hermitian)
}

/// The pairs, and the run that found them. `None` if those engines refuse the pencil, as for an indefinite B.
fn solve(
    problem: &Problem<'_>,
    selection: &Selection<'_>,
    options: &mut Options<'_>,
    (start, tolerance): (&Block, f64),
) -> Result<Option<(Pairs, Eigenpairs)>> {
    let stored = |term: &General<'_>| {
        let form = SparseMatrix { csr: term.entries()?.csr.clone() };
        Some(if term.scalars == Scalars::Real {
            Field::Real(form)
        } else {
            Field::Complex(ComplexMatrix { form })
        })
    };
    let matrices = [0, 1].map(|at| stored(&problem.terms[at]));
    let [a, mass] = [0, 1].map(|at| {
        matrices[at].as_ref().map(|matrix| matrix as &dyn Operator).or(problem.terms[at].closure())
    });
    let Some(a) = a else { return Ok(None) };
    let wanted = match (selection.target, selection.side()) {
        (Some(target), _) => Wanted::Near(target.re),
        (_, Some(side)) => Wanted::End(if side > 0.0 { Which::Largest } else { Which::Smallest }),
        _ => Wanted::End(Which::Magnitude),
    };
    let (mut monitor, quotient) = (
        options.monitor.lend(),
        problem.terms[0].closure().filter(|_| mass.is_none() && selection.target.is_none()),
    );
    let observer = move |progress: &_| {
        if monitor.record(*progress) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let request = Request {
        mass,
        wanted,
        quotient,
        tolerance: Some(tolerance),
        max_iterations: options.settings.max_iterations,
        memory_budget: options.preferences.memory,
        precond: options.preferences.kind,
        start: Some(start).filter(|start| start.cols() > 0),
        seed: options.settings.seed,
        observer: Some(Box::new(observer)),
        space: Some(problem.space().clone()),
        ..Request::default()
    };
    let mut found = match Eigs::new(a, selection.count).request(request).solve() {
        Err(error) if !matches!(error.kind(), ErrorKind::Callback | ErrorKind::NotFinite) => return Ok(None),
        found => found?,
    };
    let values = Vec::from_iter(found.values.iter().map(|&value| Complex64::from(value)));
    let order = ascending(&Vec::from_iter(values.iter().map(|&value| selection.rank(value))));
    let vectors = std::mem::take(&mut found.vectors).select(order.iter().copied());
    let right = if problem.is_complex() { vectors } else { ComplexBlock::from(&vectors).0 };
    let values = order.into_iter().map(|at| values[at]).collect();
    Ok(Some((Pairs { values, left: right.clone(), right, ..Pairs::default() }, found)))
}

impl Context<'_> {
    pub(super) fn by_hermitian_engines(&mut self, turn: Turn) -> Result<Outcome<Answer>> {
        let mut start = turn.start.clone();
        if !self.problem.is_complex() {
            start.reshape(start.rows() / 2, 2 * start.cols());
        }
        let found = solve(
            &self.problem,
            &self.selection,
            &mut self.options,
            (&start, turn.aim().max(10.0 * FINEST)),
        )?;
        let Some((mut pairs, run)) =
            found.filter(|(_, run)| !matches!(run.status, Status::Stalled | Status::PrecisionLimit))
        else {
            return Ok(Outcome::HandOn(turn.start));
        };
        self.problem.stats.take_in(&run.report);
        self.problem.measure(&mut pairs)?;
        // Those engines' own bounds are sharper.
        pairs.errors = pairs.errors.iter().map(|error| error.min(max_abs(&run.errors))).collect();
        let how = if self.balance.is_some() {
            "a diagonal scaling makes the pencil Hermitian"
        } else {
            "the pencil is Hermitian"
        };
        let Report { method: name, preconditioner, reason, .. } = run.report;
        let method = MethodUsed {
            name,
            preconditioner,
            reason: format!("{how}; {reason}"),
            factored: false,
            counted: false,
        };
        let was_balanced = self.balance.is_some();
        let outcome = self.conclude(
            pairs,
            Some(run.status).filter(|status| !status.is_success()),
            method,
            &Turn { has_fallback: true, ..turn },
        )?;
        // Without its balance, the pencil is no longer Hermitian.
        Ok(if was_balanced && self.balance.is_none() { Outcome::HandOn(Block::default()) } else { outcome })
    }
}
