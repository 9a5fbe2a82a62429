//! Random pencils, questions and starts against dense solves. Every one is well posed, so with default options every
//! run must succeed and be right. `RIEMSOLVE_CAMPAIGN=0..20000` names the seeds of a longer run.

use crate::support::*;
use faer::{Mat, Side};
use riemsolve::{Block, Eigs, Precond, SparseMatrix, Which};

struct Dice(std::vec::IntoIter<f64>);

impl Dice {
    fn unit(&mut self) -> f64 {
        self.0.next().unwrap()
    }

    fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize % count
    }

    fn among<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn numbers(&mut self, count: usize, make: impl Fn(f64) -> f64) -> Vec<f64> {
        (0..count).map(|_| make(self.unit())).collect()
    }

    /// A connected graph: a chain, a grid, a tree with hubs, or a star. The weights span so many `decades`.
    fn edges(&mut self, n: usize, decades: f64) -> Entries {
        let (shape, side) = (self.below(4), n.isqrt());
        let mut edges = Entries::new();
        for i in 1..n {
            let others = match shape {
                0 => vec![i - 1],
                1 => [(i % side > 0).then(|| i - 1), i.checked_sub(side)].into_iter().flatten().collect(),
                2 => vec![(i as f64 * self.unit().powi(3)) as usize],
                _ => vec![0],
            };
            edges.extend(others.into_iter().map(|j| (i, j, 10f64.powf(decades * self.unit()))));
        }
        edges
    }

    fn laplacian(&mut self, n: usize, decades: f64, ground: f64) -> SparseMatrix {
        sum(&graph(n, self.edges(n, decades)), ground, &matrix(n, [(0, 0, 1.0)]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Plain,
    Clusters,
    Parts,
    ZeroDiagonal,
    FewValues,
    Indefinite,
    Massless,
    Multipliers,
    Buckling,
    TiedBuckling,
    Fixed,
}

use Kind::*;

const KINDS: [Kind; 11] = [
    Plain,
    Clusters,
    Parts,
    ZeroDiagonal,
    FewValues,
    Indefinite,
    Massless,
    Multipliers,
    Buckling,
    TiedBuckling,
    Fixed,
];

struct Problem {
    a: SparseMatrix,
    b: SparseMatrix,
    fixed: Vec<usize>,
    /// The finite eigenvalues, ascending, each with the dense solve's own error.
    values: Vec<(f64, f64)>,
}

/// The eigenvalues of (a, b) for a definite b.
fn dense_values(a: &Mat<f64>, b: &Mat<f64>) -> Vec<f64> {
    let eigen = b.self_adjoint_eigen(Side::Lower).unwrap();
    let root = Mat::from_fn(b.nrows(), b.nrows(), |i, j| eigen.U()[(i, j)] / eigen.S()[j].sqrt());
    (root.transpose() * a * &root).self_adjoint_eigenvalues(Side::Lower).unwrap()
}

fn stiffness(dice: &mut Dice, kind: Kind, n: usize) -> SparseMatrix {
    let (decades, copies) = (dice.among(&[0.0, 0.0, 0.5, 3.0]), dice.among(&[2, 7, 20, 50]));
    match kind {
        Clusters => {
            let (part, gaps) = (dice.laplacian(2 + n / copies, decades, 1.0), dice.among(&[0.0, 1.0]));
            direct_sum(&Vec::from_iter(
                dice.numbers(copies, |u| 1.0 + gaps * 1e-3f64.powf(1.0 + 2.3 * u))
                    .iter()
                    .map(|&by| part.scaled(by)),
            ))
        }
        Parts => direct_sum(&Vec::from_iter(
            (0..copies).map(|at| dice.laplacian(2 + (at % 3 + 1) * n / copies / 2, decades, (at % 2) as f64)),
        )),
        ZeroDiagonal => matrix(
            n,
            dice.edges(n, decades.min(0.5)).into_iter().flat_map(|(i, j, w)| [(i, j, w), (j, i, w)]),
        ),
        FewValues => {
            let distinct = dice.numbers(copies, |u| 2.0 * u - 0.7);
            diagonal((0..n).map(|i| distinct[if i < copies { i } else { dice.below(copies.isqrt()) }]))
        }
        Indefinite => {
            let offset = dice.among(&[-100.0, -2.0, 0.0, 1000.0]);
            sum(&dice.laplacian(n, decades, 1.0), 1.0, &diagonal(dice.numbers(n, |u| offset + 4.0 * u)))
        }
        _ => dice.laplacian(n, decades, 1.0),
    }
}

fn problem(dice: &mut Dice, kind: Kind) -> Problem {
    let size = 60 + (340.0 * dice.unit().powi(2)) as usize;
    let a = stiffness(dice, kind, size);
    let (n, buckling) = (a.rows(), matches!(kind, Buckling | TiedBuckling));
    let lumped = diagonal(dice.numbers(n, |u| 10f64.powf(2.0 * u - 1.0)));
    let mut b = match dice.below(3) {
        _ if buckling => sum(&dice.laplacian(n, 0.5, 0.0), -1.0, &lumped),
        _ if matches!(kind, Clusters | FewValues) => identity(n),
        0 => identity(n),
        1 => lumped,
        _ => sum(&lumped, 0.1, &path(n)),
    };
    // Each listed unknown is held, or has no mass, or is tied to the first unknown.
    let listed = Vec::from_iter((1..n).filter(|_| dice.unit() < if kind == Massless { 0.5 } else { 0.05 }));
    let kept = Vec::from_iter((0..n).filter(|i| !listed.contains(i)));
    let (is_tied, full) = (matches!(kind, Multipliers | TiedBuckling), dense(&a));
    let mut basis = Mat::<f64>::identity(n, n);
    if is_tied || matches!(kind, Massless | Fixed) {
        basis = Mat::from_fn(n, kept.len(), |i, j| {
            f64::from(i == kept[j] || (is_tied && j == 0 && listed.contains(&i)))
        });
    }
    if kind == Massless {
        use faer::linalg::solvers::Solve;
        b = matrix(n, b.triplets().filter(|(i, j, _)| !listed.contains(i) && !listed.contains(j)));
        let part = |cols: &[usize]| Mat::from_fn(listed.len(), cols.len(), |i, j| full[(listed[i], cols[j])]);
        let followers = part(&listed).partial_piv_lu().solve(part(&kept));
        (0..listed.len())
            .for_each(|i| (0..kept.len()).for_each(|j| basis[(listed[i], j)] = -followers[(i, j)]));
    }
    let [small_a, small_b] = [&full, &dense(&b)].map(|side| basis.transpose() * side * &basis);
    let found = if buckling { dense_values(&small_b, &small_a) } else { dense_values(&small_a, &small_b) };
    let error =
        if buckling { 1e-9 } else { 1e-12 } * found.iter().fold(0.0, |most, value| value.abs().max(most));
    let mut values = Vec::from_iter(
        found
            .iter()
            .map(|&value| if buckling { (value.recip(), error / value.powi(2)) } else { (value, error) }),
    );
    values.sort_by(|a, b| a.0.total_cmp(&b.0));

    let ties = if is_tied { &listed[..] } else { &[] };
    let couplings = ties
        .iter()
        .zip(n..)
        .flat_map(|(&i, row)| [(i, row, 1.0), (row, i, 1.0), (0, row, -1.0), (row, 0, -1.0)]);
    let (a, b) =
        (matrix(n + ties.len(), a.triplets().chain(couplings)), matrix(n + ties.len(), b.triplets()));
    // Powers of two change the units exactly.
    let range = dice.among(&[0.0, 0.0, 0.0, 10.0, 50.0]);
    let units = dice.numbers(a.rows(), |u| (range * (u - 0.5)).round().exp2());
    Problem {
        a: rescaled(&a, &units),
        b: rescaled(&b, &units),
        fixed: if kind == Fixed { listed } else { Vec::new() },
        values,
    }
}

enum Fault {
    /// An error, or a status that says so.
    Short(String),
    /// A success with a wrong answer.
    Wrong(String),
}

/// What is wrong with one seed's run.
fn fault(seed: u64, precond: Precond) -> Option<Fault> {
    let dice = &mut Dice(uniform(20_000, seed).into_iter());
    let kind = dice.among(&KINDS);
    let (Problem { a, b, fixed, values }, buckling) =
        (problem(dice, kind), matches!(kind, Buckling | TiedBuckling));
    let (k, at) = (
        dice.among(&[1, 2, 3, 6, 10, 25, 60]).min(values.len() / 4),
        dice.below(values.len() - 1) / dice.among(&[1, 1, 50]),
    );
    let questions = if buckling || matches!(kind, Massless | Multipliers) { 3 } else { 5 };
    let (question, target) = (
        dice.below(questions),
        dice.among(&[0.0, values[at].0, 0.7 * values[at].0 + 0.3 * values[at + 1].0]),
    );
    // An interval's ends lie in clear gaps.
    let is_gap = |&j: &usize| {
        values[j].0 - values[j - 1].0 > 1e-6 * values[j].0.abs() + 1e3 * (values[j].1 + values[j - 1].1)
    };
    let end = |j: usize| {
        (1..=j.min(values.len() - 1))
            .rfind(is_gap)
            .map_or(-1e3 * (1.0 + values[0].0.abs()), |j| 0.5 * (values[j].0 + values[j - 1].0))
    };
    let (low, high) = (end(at), end(at + k));
    let rank = |value: f64| match question {
        0 if buckling && value < 0.0 => f64::INFINITY,
        0 | 2 => value,
        1 => (value - target).abs(),
        3 => -value,
        _ => -value.abs(),
    };
    let solver = |k: usize| {
        let solver = Eigs::new(&a, k).mass(&b).fixed(&fixed).seed(seed).precond(precond);
        let solver = if buckling { solver.buckling() } else { solver };
        match question {
            0 => solver,
            1 => solver.near(target),
            2 => solver.between(low, high),
            3 => solver.which(Which::Largest),
            _ => solver.which(Which::Magnitude),
        }
    };
    let mut expected =
        Vec::from_iter(values.iter().map(|&(value, error)| (rank(value), error + 1e-15 * target.abs())));
    expected.sort_by(|a, b| a.0.total_cmp(&b.0));
    match question {
        2 => expected.retain(|(value, _)| (low..=high).contains(value)),
        _ => expected.truncate(k + 2),
    }
    // Too few load factors may be positive or clear of infinity, and then the question is not well posed.
    let is_vague =
        |&(rank, error): &(f64, f64)| rank.is_infinite() || error > 1e-4 * (rank.abs() + target.abs());
    if buckling && (expected.iter().any(is_vague) || (question == 2 && low < values[0].0)) {
        return None;
    }
    expected.truncate(if question == 2 { usize::MAX } else { k });

    let run = || {
        // A warm start that lacks the best pairs.
        let start = match dice.among(&[0, 0, 1, 2]) {
            skipped @ 1.. if question != 2 => {
                let earlier = solver(k + 2).solve()?;
                let mut order = Vec::from_iter(0..k + 2);
                order.sort_by(|&i, &j| rank(earlier.values[i]).total_cmp(&rank(earlier.values[j])));
                columns(&earlier.vectors, order.into_iter().skip(skipped).take(k))
            }
            _ => Block::zeros(a.rows(), 0),
        };
        let count = if question == 2 { solver(k).precond(Precond::Auto).count(low, high)? } else { k };
        let solver = if start.cols() > 0 { solver(k).start(&start) } else { solver(k) };
        Ok::<_, riemsolve::Error>((solver.solve()?, count, start.cols()))
    };
    let what = format!("seed {seed}: {kind:?}, {} rows, question {question}, k = {k}", a.rows());
    let (pairs, count, warm) = match { run }() {
        Ok(found) => found,
        Err(error) => return Some(Fault::Short(format!("{what}: {error}"))),
    };
    let mut found =
        Vec::from_iter(pairs.values.iter().zip(&pairs.errors).map(|(&value, &error)| (rank(value), error)));
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    let what = format!("{what}, {warm} given, {}", pairs.report.method);
    if !pairs.status.is_success() {
        return Some(Fault::Short(format!("{what}: {} {:?}", pairs.status, pairs.report.notes)));
    }
    let gram =
        to_faer(&pairs.vectors).transpose() * product(Some(if buckling { &a } else { &b }), &pairs.vectors);
    let miss =
        found.iter().zip(&expected).position(|(found, right)| (found.0 - right.0).abs() > found.1 + right.1);
    let complaint = match miss {
        _ if found.len() != expected.len() || count != expected.len() => {
            format!("{} pairs and a count of {count}, not {}", found.len(), expected.len())
        }
        Some(j) => format!("pair {j} is {:?}, not {:?}", found[j], expected[j]),
        None if (gram - Mat::<f64>::identity(count, count)).norm_max() > 1e-6 => {
            "the vectors are not orthonormal".into()
        }
        None => return None,
    };
    Some(Fault::Wrong(format!("{what}: {complaint}")))
}

/// The number of runs, and what those that fell short said. None may be wrong.
fn campaign(default_seeds: &str, precond: fn(u64) -> Precond) -> (usize, Vec<String>) {
    let named = std::env::var("RIEMSOLVE_CAMPAIGN").unwrap_or_else(|_| default_seeds.into());
    let [first, end] =
        <[&str; 2]>::from(named.split_once("..").unwrap()).map(|seed| seed.parse::<u64>().unwrap());
    let workers = rayon::current_num_threads();
    let share = |worker: usize| {
        let seeds = (first..end).skip(worker).step_by(workers);
        on_threads(1, || Vec::from_iter(seeds.filter_map(|seed| fault(seed, precond(seed)))))
    };
    let (mut short, mut wrong) = (Vec::new(), Vec::new());
    std::thread::scope(|scope| {
        let running = Vec::from_iter((0..workers).map(|worker| scope.spawn(move || share(worker))));
        for fault in running.into_iter().flat_map(|worker| worker.join().unwrap()) {
            match fault {
                Fault::Short(text) => short.push(text),
                Fault::Wrong(text) => wrong.push(text),
            }
        }
    });
    assert!(wrong.is_empty(), "{} are wrong:\n{}", wrong.len(), wrong.join("\n"));
    ((end - first) as usize, short)
}

#[test]
fn random_questions_are_all_answered_rightly() {
    let (_, short) = campaign("0..300", |_| Precond::Auto);
    assert!(short.is_empty(), "{} fell short:\n{}", short.len(), short.join("\n"));
}

#[test]
fn without_a_factor_most_are_answered_and_none_wrongly() {
    let (runs, short) =
        campaign("0..100", |seed| [Precond::Multigrid, Precond::Jacobi][seed as usize / 2 % 2]);
    // Nearly all of those have Lagrange multipliers.
    assert!(short.len() <= runs / 6, "{} of {runs} fell short:\n{}", short.len(), short.join("\n"));
}
