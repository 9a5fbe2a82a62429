//! The runs that the manual shows must print what it shows.

use crate::command::{PROGRAM, Run};
use std::process::Command;

/// Compares two lines word by word. Times, counts of iterations, bounds and residuals depend on the processor.
#[track_caller]
fn assert_alike(shown: &str, printed: &str) {
    let [shown, printed] = [shown, printed].map(|line| Vec::from_iter(line.split_whitespace()));
    assert_eq!(shown.len(), printed.len(), "{shown:?} and {printed:?}");
    let is_pair = shown.len() > 2 && shown[0].parse::<usize>().is_ok() && shown[2].contains('e');
    // A complex value takes two columns.
    let error = if shown.len() == 8 { 3 } else { 2 };
    for (at, (word, other)) in shown.iter().zip(&printed).enumerate() {
        match (word.parse::<f64>(), other.parse::<f64>()) {
            (Ok(_), Ok(_)) if matches!(shown[0], "seconds" | "iterations") => {}
            (Ok(small), Ok(also)) if is_pair && (error..error + 2).contains(&at) => {
                let limit =
                    if at == error { 1e-6 * shown[error - 1].parse::<f64>().unwrap().abs() } else { 1e-8 };
                assert!(small <= limit && also <= limit, "{printed:?}");
            }
            (Ok(number), Ok(also)) => assert!((number - also).abs() <= 1e-6 * number.abs(), "{printed:?}"),
            _ => assert_eq!(word, other),
        }
    }
}

#[test]
fn the_runs_in_the_manual_print_what_it_shows() {
    let pages = [
        (include_str!("../../README.md"), 1),
        (include_str!("../../docs/tutorial.md"), 4),
        (include_str!("../../docs/general.md"), 1),
    ];
    for (page, count) in pages {
        let runs = Vec::from_iter(page.split("```console\n$ riemsolve ").skip(1));
        assert_eq!(runs.len(), count);
        for run in runs {
            let (arguments, shown) = run.split("```").next().unwrap().split_once('\n').unwrap();
            let run = Run::from(Command::new(PROGRAM).args(arguments.split_whitespace()).output().unwrap());
            assert_eq!(
                (run.status, run.out.lines().count()),
                (Some(0), shown.lines().count()),
                "{}",
                run.out
            );
            shown.lines().zip(run.out.lines()).for_each(|(shown, printed)| assert_alike(shown, printed));
        }
    }
}
