//! Hazards composed at random on pencils with known spectra. Each run is right within its bounds, or
//! says that it fell short.

use crate::support::*;
use riemsolve::{Eigs, Engine, Precond, SparseMatrix};

/// A seeded stream of choices.
struct Dice(std::vec::IntoIter<f64>);

impl Dice {
    fn share(&mut self) -> f64 {
        self.0.next().unwrap()
    }

    fn below(&mut self, count: usize) -> usize {
        (self.share() * count as f64) as usize
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }
}

struct Case {
    a: SparseMatrix,
    b: SparseMatrix,
    values: Vec<f64>,
    /// How far the hazards may have moved the values, relatively.
    slack: f64,
    /// Whether double precision may be unable to settle it.
    hard: bool,
    story: String,
}

impl Case {
    /// A membrane that is held, or free.
    fn membrane(dice: &mut Dice, side: usize) -> Self {
        let (p, q, free) = (3 + dice.below(side), 2 + dice.below(side), dice.one_in(4));
        let line = |n| if free { path(n) } else { chain(n) };
        let value = |n: usize, j: usize| if free { chain_value(n - 1, j) } else { chain_value(n, j + 1) };
        let (along, across) = (line(p), line(q));
        let rows =
            along.triplets().flat_map(|(i, j, value)| (0..q).map(move |c| (i * q + c, j * q + c, value)));
        let columns =
            across.triplets().flat_map(|(i, j, value)| (0..p).map(move |r| (r * q + i, r * q + j, value)));
        let values = (0..p * q).map(|at| value(p, at / q) + value(q, at % q)).collect();
        let story = format!("{p} × {q}, free {free}");
        Self {
            a: matrix(p * q, rows.chain(columns)),
            b: identity(p * q),
            values,
            slack: 1e-12,
            hard: false,
            story,
        }
    }

    fn append(&mut self, a: SparseMatrix, b: SparseMatrix) {
        (self.a, self.b) = (direct_sum(&[self.a.clone(), a]), direct_sum(&[self.b.clone(), b]));
    }

    fn repeat(&mut self, copies: usize) {
        [self.a, self.b] = [&self.a, &self.b].map(|part| direct_sum(&vec![part.clone(); copies]));
        self.values = self.values.repeat(copies);
        self.story += &format!(", {copies} copies");
    }

    /// Two stiff rows with a soft mode near one of the lowest.
    fn local_mode(&mut self, dice: &mut Dice) {
        self.values.sort_by(f64::total_cmp);
        let (target, stiffness) =
            (self.values[dice.below(4)] * (0.5 + 0.49 * dice.share()), 4.0f64.powi(1 + dice.below(4) as i32));
        let coupling = stiffness - target;
        self.append(
            matrix(2, [(0, 0, stiffness), (1, 1, stiffness), (0, 1, coupling), (1, 0, coupling)]),
            identity(2),
        );
        self.values.extend([stiffness - coupling, stiffness + coupling]);
        self.story += &format!(", local mode {target:e} on {stiffness}");
    }

    fn penalty_rows(&mut self, dice: &mut Dice) {
        let (n, count, penalty) =
            (self.a.rows(), 1 + dice.below(self.a.rows().min(60)), 10f64.powi(20 + dice.below(11) as i32));
        self.append(identity(count).scaled(penalty), identity(count));
        self.a = sum(
            &self.a,
            -1.0,
            &matrix(n + count, (0..count).flat_map(|i| [(i, n + i, 1.0), (n + i, i, 1.0)])),
        );
        self.story += &format!(", {count} rows of {penalty:e}");
    }

    /// Hangs a massless unknown on the first by a spring, which moves no value.
    fn stiff_link(&mut self, dice: &mut Dice) {
        let (n, stiffness) = (self.a.rows(), 2f64.powi(dice.below(50) as i32));
        self.append(matrix(1, []), matrix(1, []));
        self.a = sum(&self.a, 1.0, &graph(n + 1, [(0, n, stiffness)]));
        self.hard |= stiffness > 1e6;
        self.story += &format!(", link of {stiffness:e}");
    }

    /// Splits an unknown into two, of which only the sum counts.
    fn null_motion(&mut self) {
        let n = self.a.rows();
        let both = move |i: usize| [Some(i), (i == 1).then_some(n)].into_iter().flatten();
        [self.a, self.b] = [&self.a, &self.b].map(|old| {
            matrix(
                n + 1,
                old.triplets()
                    .flat_map(|(i, j, value)| both(i).flat_map(move |p| both(j).map(move |q| (p, q, value)))),
            )
        });
        self.story += ", null motion";
    }

    /// By powers of two, which round nothing.
    fn rescale(&mut self, dice: &mut Dice) {
        let (octaves, unit) = ([0.0, 6.0, 30.0][dice.below(3)], 2f64.powi(dice.below(120) as i32 - 60));
        let seed = dice.below(1000) as u64;
        let rows: Vec<f64> =
            uniform(self.a.rows(), seed).iter().map(|u| (u * octaves).round().exp2()).collect();
        (self.a, self.b) = (rescaled(&self.a, &rows).scaled(unit), rescaled(&self.b, &rows));
        self.values.iter_mut().for_each(|value| *value *= unit);
        self.story += &format!(", rows over {octaves} octaves, unit {unit:e}");
    }

    fn composed(dice: &mut Dice, side: usize) -> Self {
        let mut case = Self::membrane(dice, side);
        let hazards: [fn(&mut Self, &mut Dice); 7] = [
            |case, dice| case.repeat(2 + dice.below((1200 / case.a.rows()).min(12))),
            Self::local_mode,
            Self::penalty_rows,
            Self::stiff_link,
            |case, _| case.null_motion(),
            |case, _| {
                case.append(matrix(2, []), matrix(2, []));
                case.story += ", empty rows";
            },
            Self::rescale,
        ];
        for hazard in hazards {
            if dice.one_in(3) {
                hazard(&mut case, dice);
            }
        }
        case.values.sort_by(f64::total_cmp);
        case
    }
}

/// Whether the run succeeded, if it is honest.
fn run(seed: u64) -> Result<bool, String> {
    let dice = &mut Dice(uniform(64, seed).into_iter());
    let kind =
        [Precond::Auto, Precond::Cholesky, Precond::Multigrid, Precond::Jacobi, Precond::None][dice.below(5)];
    // Without a strong preconditioner, large cases would only add time.
    let side = if matches!(kind, Precond::Jacobi | Precond::None) { 10 } else { 30 };
    let Case { a, b, values, slack, hard, story } = Case::composed(dice, side);
    let (k, tolerance) =
        (1 + dice.below(values.len().min(8)), [1e-8, 1e-8, 1e-12, 1e-5, 1e-3, 1e-2][dice.below(6)]);
    let engine = if dice.one_in(3) { Engine::Lobpcg } else { Engine::Auto };
    let story = format!("seed {seed}: {story}; {kind:?}, {engine:?}, k = {k}, tolerance {tolerance:e}");
    let solver = Eigs::new(&a, k)
        .mass(&b)
        .precond(kind)
        .engine(engine)
        .tolerance(tolerance)
        .max_iterations(if kind == Precond::None { 20 } else { 100 })
        .seed(seed);
    let pairs = solver.solve().map_err(|error| format!("{story}: {error}"))?;
    if !pairs.status.is_success() {
        if !hard && kind != Precond::None {
            println!("{story}: {} {:?}", pairs.status, pairs.report.notes);
        }
        return Ok(hard || kind == Precond::None);
    }
    let largest = values[k - 1].max(1e-2 * values[values.len() / 2]);
    for (j, exact) in values[..k].iter().enumerate() {
        let (value, error) = (pairs.values[j], pairs.errors[j]);
        let small = error <= (100.0 * tolerance).max(1e-3) * if *exact == 0.0 { largest } else { *exact };
        if (value - exact).abs() > error + slack * exact || !small {
            return Err(format!("{story}: value {j} is {value:e} ± {error:e}, and not {exact:e}"));
        }
    }
    Ok(true)
}

#[test]
fn every_run_is_right_or_says_so() {
    let cases = seeded(150).cases as usize;
    let half = |first| on_threads(1, || (first..cases as u64).step_by(2).map(run).collect::<Vec<_>>());
    let outcomes = std::thread::scope(|scope| {
        let odd = scope.spawn(|| half(1));
        [half(0), odd.join().unwrap()].concat()
    });
    let wrong: Vec<&str> =
        outcomes.iter().filter_map(|outcome| Some(outcome.as_ref().err()?.as_str())).collect();
    let short = outcomes.iter().filter(|outcome| **outcome == Ok(false)).count();
    println!("{cases} cases: {} wrong, and {short} solvable ones fell short", wrong.len());
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(short <= cases / 50, "{short} solvable cases fell short");
}
