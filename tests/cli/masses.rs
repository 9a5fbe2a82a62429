//! Effective masses on the command line, beside those that CalculiX 2.20 printed.

use crate::command::{Folder, numbers};
use crate::support::*;
use riemsolve::Block;

const DECK: &str = include_str!("../samples/calculix/hook.inp");
const PRINTED: &str = include_str!("../samples/calculix/hook.dat");
const SOLVE: &str = "eigs hook.sti.gz --mass hook.mas.gz";

/// The lines of numbers under a `title`.
fn table(text: &str, title: &str) -> Vec<Vec<f64>> {
    let row = |line: &str| {
        let row: Option<Vec<f64>> =
            line.replace(',', " ").split_whitespace().map(|word| word.parse().ok()).collect();
        row.filter(|row| !row.is_empty())
    };
    text.split(title)
        .nth(1)
        .unwrap()
        .lines()
        .map(row)
        .skip_while(Option::is_none)
        .map_while(|row| row)
        .collect()
}

fn hook() -> Folder {
    let folder = Folder::new();
    for name in ["hook.sti.gz", "hook.mas.gz", "hook.dof"] {
        std::fs::copy(format!("tests/samples/calculix/{name}"), folder.path(name)).unwrap();
    }
    // The first four nodes are clamped, so the matrices do not have them.
    let nodes = &table(DECK, "*NODE")[4..];
    folder.block("points.mtx", &Block::from_fn(nodes.len(), 3, |i, axis| nodes[i][1 + axis]))
}

#[test]
fn effective_masses_match_those_of_calculix() {
    let found =
        hook().run(&format!("{SOLVE} --participation --coordinates points.mtx --verify --json")).json(0);
    let totals = numbers(&found["total_masses"]);
    assert_values(&totals, &table(PRINTED, "T O T A L   E F F")[0], 1e-6);
    let printed = table(PRINTED, "M O D A L   M A S S");
    assert_eq!(printed.len(), 6);
    for (mode, printed) in printed.iter().enumerate() {
        for ((share, total), mass) in
            numbers(&found["effective_masses"][mode]).iter().zip(&totals).zip(&printed[1..])
        {
            assert!((share * total / mass - 1.0).abs() < 1e-5, "mode {mode}: {} and {mass}", share * total);
        }
    }
}

#[test]
fn the_table_has_running_totals_and_ends_at_the_share() {
    // CalculiX's sums pass 90% along x at the third mode, and along z at the fifth. Along y they stay at 87.5%.
    let run = hook().run(&format!("{SOLVE} --mass-share 0.85"));
    let rows = table(&run.out, "sum\n");
    assert_eq!((run.status, rows.len()), (Some(0), 5));
    assert_eq!(rows[4], [5.0, 0.82, 95.48, 0.0, 87.5, 41.6, 95.87]);
}

#[test]
fn abaqus_names_its_own_directions() {
    // Node 7 moves along y alone, on a spring of 1, and node 9 along x and y, on springs of 2 and 3.
    let folder = Folder::new();
    std::fs::write(folder.path("k.mtx"), "7,2, 7,2, 1.0\n9,1, 9,1, 2.0\n9,2, 9,2, 3.0\n").unwrap();
    let found = folder.run("eigs k.mtx -k 3 --participation --json").json(0);
    assert_eq!(found["directions"], serde_json::json!(["x", "y"]));
    for (mode, expected) in [[0.0, 0.5], [1.0, 0.0], [0.0, 0.5]].iter().enumerate() {
        let shares = numbers(&found["effective_masses"][mode]);
        assert!(shares.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12), "{shares:?}");
    }
}

#[test]
fn directions_that_cannot_be_known_are_refused() {
    let folder = hook().matrix("a.mtx", &chain(30));
    folder.run("eigs a.mtx --participation").assert_refused("--unknowns-per-node");
    std::fs::write(folder.path("hook.dof"), "101.1\n101,2\n").unwrap();
    folder.run(&format!("{SOLVE} --participation")).assert_refused("hook.dof: line 2");
    std::fs::write(folder.path("hook.dof"), "101.1\n").unwrap();
    folder.run(&format!("{SOLVE} --participation")).assert_refused("A has 71 rows");
    std::fs::remove_file(folder.path("hook.dof")).unwrap();
    folder.run(&format!("{SOLVE} --participation")).assert_refused("shows no nodes");
}
