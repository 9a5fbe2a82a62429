//! `riemsolve lyap`, and what `heat` shares with it.

use crate::model::read_upright;
use crate::options::{Blocks, Shared, name_files};
use crate::plot::{self, Chart, Panel};
use crate::summary::{Around, Summary};
use crate::world::World;
use crate::{Success, console};
use riemsolve::{Block, Lyapunov, LyapunovFactor, Result, SparseMatrix};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::time::Instant;

#[derive(clap::Args)]
pub struct Arguments {
    /// The definite matrix A; if it is negative, A X B + B X A + F Fᵀ = 0 is solved
    #[arg(value_name = "A")]
    matrix: PathBuf,
    /// The positive definite matrix B [default: the identity]
    #[arg(long, value_name = "B")]
    mass: Option<PathBuf>,
    /// The n × p matrix F; a p × n output matrix is transposed
    #[arg(long, value_name = "F")]
    rhs: PathBuf,
    #[command(flatten)]
    solver: Solver,
}

#[derive(clap::Args)]
pub struct Solver {
    /// Find the best factor of this rank, whatever its residual
    #[arg(long, value_name = "R", conflicts_with = "max_rank")]
    rank: Option<usize>,
    /// Let the rank adapt up to this
    #[arg(long, value_name = "R")]
    max_rank: Option<usize>,
    /// Write the factor Y here
    #[arg(long, value_name = "Y.mtx")]
    factor: Option<PathBuf>,
    #[command(flatten)]
    pub shared: Shared,
}

/// A finished solve, and its times.
pub struct Solved {
    pub gramian: LyapunovFactor,
    around: Around,
}

impl Solver {
    pub fn check_outputs(&self, world: &World) -> Result<()> {
        world.check_outputs(&[&self.factor, &self.shared.plot])
    }

    /// `started` is when reading began.
    pub fn solve(
        &self,
        (a, b): (&SparseMatrix, &Option<SparseMatrix>),
        sources: &Block,
        blocks: &Blocks,
        started: Instant,
    ) -> Result<Solved> {
        let (read, started) = (started.elapsed().as_secs_f64(), Instant::now());
        let mut request = self.shared.request(b.as_ref().map(|b| b as _), blocks);
        (request.rank, request.max_rank) = (self.rank, self.max_rank);
        let solver = Lyapunov::new(a, sources).request(request);
        let gramian = solver.observer(console::observer(self.shared.tolerance(), "columns")).solve()?;
        Ok(Solved { gramian, around: Around { read, setup: 0.0, work: started.elapsed().as_secs_f64() } })
    }

    /// Writes and prints the result, with a command's own keys and lines. `pictures` gives further rows of
    /// panels, for the eigenvectors of X from their values at the rows `samples`.
    pub fn report(
        &self,
        world: &World,
        solved: &Solved,
        (mut own, lines): (Value, String),
        samples: &[usize],
        pictures: impl FnOnce(&Block) -> Vec<Vec<Panel>>,
    ) -> Result<Success> {
        let gramian = &solved.gramian;
        let (summary, rank) = (
            Summary { status: gramian.status, report: &gramian.report, around: solved.around },
            gramian.factor.cols(),
        );
        (own["rank"], own["residual"]) = (json!(rank), json!(gramian.residual));
        summary.print_notes();
        let object = summary.json(Some(world), own);
        let text = format!(
            "rank            {rank}\nresidual        {:.3e}\n{}{lines}",
            gramian.residual,
            summary.text()
        );
        // The result is printed even if a file then cannot be written.
        let written = self.factor.as_ref().map_or(Ok(()), |path| world.write_block(path, &gramian.factor));
        world.once(|| console::print(&if self.shared.json { object.to_string() } else { text }))?;
        if let Some(path) = &self.shared.plot {
            let (values, vectors) = world.sampled_modes(gramian, samples)?;
            let decay = Chart::new("Eigenvalues of X", "index", "eigenvalue")
                .logarithmic()
                .dots("", (1..).map(f64::from).zip(values));
            let (first, more) =
                ([plot::convergence(&gramian.report), Panel::Chart(decay)], pictures(&vectors));
            world.once(|| {
                plot::save(
                    path,
                    &[&first[..]].into_iter().chain(more.iter().map(Vec::as_slice)).collect::<Vec<_>>(),
                )
            })?;
        }
        written.map(|()| gramian.status.is_success())
    }
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (solver, started) = (&arguments.solver, Instant::now());
    solver.check_outputs(world)?;
    let (a, b) = world.read_real_pencil(&arguments.matrix, arguments.mass.as_deref())?;
    let n = a.rows();
    let (sources, transposed) = read_upright(world, &arguments.rhs, ("F", false), n)?;
    if transposed {
        console::note(&format!("note: F is {} × {n}, an output matrix, so it is transposed", sources.cols()));
    }
    let blocks = solver.shared.read_blocks(world, n, false)?;
    let solved = solver.solve((&a, &b), &sources, &blocks, started).map_err(|error| {
        name_files(error, &arguments.matrix, arguments.mass.as_deref().map(|path| ("B", path)))
    })?;
    if solved.gramian.negated {
        console::note("note: A is negative definite, so the equation solved is A X B + B X A + F Fᵀ = 0");
    }
    let own = json!({"negated": solved.gramian.negated, "transposed": transposed});
    solver.report(world, &solved, (own, String::new()), &[], |_| Vec::new())
}
