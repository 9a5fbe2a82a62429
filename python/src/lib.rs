//! The extension behind the Python package `riemsolve`. That package checks and converts all arguments.

#![warn(clippy::undocumented_unsafe_blocks)]

mod arrays;
mod bridge;
mod control;
mod operands;
mod options;
mod results;

use arrays::{Array, Given};
use bridge::Bridge;
use operands::{Attached, Described, Operand};
use options::{Options, Prepared, begin, block, choose, configured, optional};
use pyo3::prelude::*;
use results::{Factor, Outcome, Run, Spectrum};
use riemsolve::{Eigs, Engine, Lyapunov, Status, Svd, Verification, Which};
use std::sync::{Arc, Mutex};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Question {
    k: usize,
    which: String,
    near: Option<f64>,
    between: Option<(f64, f64)>,
    buckling: bool,
    deflate: Option<Given>,
    engine: String,
    verify: bool,
    quotient_width: usize,
}

#[derive(Clone, Copy)]
enum Task {
    Solve,
    Refine,
    Count,
    Prepare,
}

const TASKS: &[(&str, Task)] =
    &[("solve", Task::Solve), ("refine", Task::Refine), ("count", Task::Count), ("prepare", Task::Prepare)];

fn prepared(prepared: riemsolve::Prepared) -> Outcome {
    Outcome::Prepared(Prepared(Arc::new(Mutex::new(prepared))))
}

struct Eigenproblem {
    /// A, B and B⁻¹A.
    operands: (Operand, Option<Operand>, Option<Operand>),
    question: Question,
    which: Which,
    engine: Engine,
    options: Options,
}

impl Eigenproblem {
    fn is_complex(&self) -> bool {
        self.operands.0.is_complex() || self.operands.1.as_ref().is_some_and(Operand::is_complex)
    }

    fn with_solver<R>(&self, bridge: &Bridge, work: impl FnOnce(Eigs<'_>) -> R) -> R {
        let (Self { operands: (a, b, quotient), question, .. }, complex) = (self, self.is_complex());
        let (a, [b, quotient]) =
            (Attached(a, bridge), [b, quotient].map(|side| side.as_ref().map(|side| Attached(side, bridge))));
        configured!(
            solver = Eigs::new(&a, question.k).which(self.which).engine(self.engine),
            &self.options,
            bridge,
            complex
        );
        optional!(solver; mass: &b, deflate: block(&question.deflate), near: question.near);
        if let Some(quotient) = &quotient {
            solver = solver.quotient(quotient, question.quotient_width);
        }
        if let Some((low, high)) = question.between {
            solver = solver.between(low, high);
        }
        work(if question.buckling { solver.buckling() } else { solver })
    }

    fn run(&self, task: Task, bridge: &Bridge) -> riemsolve::Result<Outcome> {
        let (low, high) = self.question.between.unwrap_or_default();
        let mut pairs = match task {
            Task::Solve => self.with_solver(bridge, |solver| solver.solve())?,
            Task::Refine => self.with_solver(bridge, |solver| solver.refine())?,
            Task::Count => {
                return self.with_solver(bridge, |solver| solver.count(low, high)).map(Outcome::Count);
            }
            Task::Prepare => return self.with_solver(bridge, |solver| solver.prepare()).map(prepared),
        };
        let verify = || match pairs.status.is_success() {
            true => self.with_solver(bridge, |solver| solver.verify(&pairs.values)),
            false => Ok(Verification::Undecided("the values have not converged".into())),
        };
        let verification = self.question.verify.then(verify).transpose()?.map(|found| match found {
            Verification::Complete => (true, "no eigenvalue was skipped".into()),
            Verification::Skipped(count) => {
                pairs.status = Status::Stalled;
                (false, format!("{count} eigenvalues were skipped"))
            }
            Verification::Undecided(reason) => (false, format!("not proved: {reason}")),
            _ => (false, "not proved".into()),
        });
        let (blocks, run) =
            (vec![Array::new(pairs.vectors, self.is_complex())], Run::new(pairs.status, pairs.report));
        Ok(Outcome::Spectrum(Spectrum {
            values: pairs.values,
            errors: pairs.errors,
            residuals: pairs.residuals,
            blocks,
            verification,
            run,
        }))
    }
}

#[pyfunction]
fn eigs<'py>(
    task: &str,
    operands: (Described<'py>, Option<Described<'py>>, Option<Described<'py>>),
    question: Question,
    options: &Bound<'py, PyAny>,
) -> PyResult<Outcome> {
    let (task, (mut session, options)) = (choose("task", task, TASKS)?, begin(options)?);
    let which = choose(
        "which",
        &question.which,
        &[("smallest", Which::Smallest), ("largest", Which::Largest), ("magnitude", Which::Magnitude)],
    )?;
    let engine = choose(
        "engine",
        &question.engine,
        &[
            ("auto", Engine::Auto),
            ("chebyshev", Engine::Chebyshev),
            ("lanczos", Engine::Lanczos),
            ("lobpcg", Engine::Lobpcg),
        ],
    )?;
    let mut take = |side: Described<'py>| side.take(&mut session);
    let operands =
        (take(operands.0)?, operands.1.map(&mut take).transpose()?, operands.2.map(take).transpose()?);
    let problem = Eigenproblem { operands, question, which, engine, options };
    session.run(move |bridge| problem.run(task, bridge))
}

#[pyfunction]
fn svd<'py>(a: Described<'py>, k: usize, options: &Bound<'py, PyAny>) -> PyResult<Spectrum> {
    let (mut session, Options { numbers, observer, .. }) = begin(options)?;
    let a = a.take(&mut session)?;
    session.run(move |bridge| {
        let mut solver = Svd::new(a.rectangular(bridge), k).seed(numbers.seed);
        optional!(solver; tolerance: numbers.tol, max_iterations: numbers.max_iterations, memory_budget: numbers.memory, start: block(&numbers.start));
        let found = solver.observer(|progress| bridge.observe(observer, progress)).solve()?;
        let (blocks, run) = ([found.left, found.right].map(|side| Array::new(side, a.is_complex())).into(), Run::new(found.status, found.report));
        Ok(Spectrum { values: found.values, errors: found.errors, residuals: found.residuals, blocks, verification: None, run })
    })
}

#[pyfunction]
fn lyapunov<'py>(
    task: &str,
    operands: (Described<'py>, Option<Described<'py>>),
    sources: Given,
    ranks: (Option<usize>, Option<usize>),
    options: &Bound<'py, PyAny>,
) -> PyResult<Outcome> {
    let (task, (mut session, options)) = (choose("task", task, TASKS)?, begin(options)?);
    let (a, b) = (operands.0.take(&mut session)?, operands.1.map(|b| b.take(&mut session)).transpose()?);
    session.run(move |bridge| {
        let (a, b) = (Attached(&a, bridge), b.as_ref().map(|b| Attached(b, bridge)));
        configured!(solver = Lyapunov::new(&a, &sources.0), &options, bridge, false);
        optional!(solver; mass: &b, rank: ranks.0, max_rank: ranks.1);
        if let Task::Prepare = task {
            return solver.prepare().map(prepared);
        }
        let found = solver.solve()?;
        let (factor, run) = (Array::new(found.factor, false), Run::new(found.status, found.report));
        Ok(Outcome::Factor(Factor {
            factor,
            residual: found.residual,
            negated: found.negated,
            transposed: found.transposed,
            run,
        }))
    })
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{Prepared, bridge::Error, control::reduce, control::riccati, eigs, lyapunov, svd};
}
