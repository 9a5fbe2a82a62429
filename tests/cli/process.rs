//! Signals, pipes and resource limits.

use crate::command::{Folder, PROGRAM, Run, numbers};
use crate::support::*;
use std::process::{Command, Stdio};

#[test]
fn ctrl_c_writes_the_best_result_and_a_restart_finishes() {
    let folder = Folder::new().matrix("A.mtx", &chain(200_000));
    // This would take hours.
    let line = "eigs A.mtx -k 2 --precond none --inner-steps 1 --max-iter 100000000 --vectors X.mtx --json";
    let mut child = folder.prepare(Command::new(PROGRAM), line).stdout(Stdio::piped()).spawn().unwrap();
    let catches_interrupts = |id: u32| {
        let status = std::fs::read_to_string(format!("/proc/{id}/status")).unwrap();
        // SIGTERM's handler is installed last.
        status
            .lines()
            .find_map(|line| line.strip_prefix("SigCgt:"))
            .is_some_and(|mask| u64::from_str_radix(mask.trim(), 16).unwrap() & 1 << 14 != 0)
    };
    while child.try_wait().unwrap().is_none() && !catches_interrupts(child.id()) {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    assert!(
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    assert_eq!(Run::from(child.wait_with_output().unwrap()).json(3)["status"], "interrupted");
    let resumed = folder.run("eigs A.mtx -k 2 --start X.mtx --json").json(0);
    assert_values(&numbers(&resumed["eigenvalues"]), &chain_values(200_000, 2), 1e-6);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = Folder::new().matrix("A.mtx", &chain(50));
    for line in ["eigs A.mtx", "info A.mtx --json", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run = Run::from(folder.prepare(Command::new(PROGRAM), line).stdout(writer).output().unwrap());
        assert_eq!((run.status, run.err.as_str()), (Some(0), ""));
    }
}

#[test]
fn a_limit_on_address_space_gives_a_refusal_with_the_amount() {
    let folder = Folder::new().matrix("A.mtx", &chain(300_000));
    for line in ["eigs A.mtx -k 200 --threads 2", "heat --dim 3 --size 120 --threads 2"] {
        let mut shell = Command::new("sh");
        shell.args(["-c", "ulimit -v 600000; exec \"$0\" \"$@\"", PROGRAM]);
        Run::from(folder.prepare(shell, line).output().unwrap()).assert_refused("GB of memory, and");
    }
}

fn in_shell(folder: &Folder, script: &str) -> Run {
    let mut shell = Command::new("sh");
    shell.args(["-c", script, PROGRAM]);
    folder.prepare(shell, "").output().unwrap().into()
}

#[test]
fn standard_output_and_descriptors_are_added_to_and_never_replaced() {
    let folder = Folder::new().matrix("A.mtx", &chain(5));
    for (target, redirection) in [
        ("/dev/stdout", ">> log"),
        ("log", ">> log"),
        ("/dev/fd/3", "3>> log >> log"),
        ("/dev/fd/4", "4>> log"),
    ] {
        let run = in_shell(
            &folder,
            &format!("echo earlier > log; \"$0\" eigs A.mtx --vectors {target} {redirection}"),
        );
        let log = folder.text("log") + &run.out;
        assert!(
            run.status == Some(0) && log.starts_with("earlier\n%%MatrixMarket") && log.contains("converged"),
            "{target}: {log}"
        );
    }
    in_shell(&folder, "\"$0\" eigs A.mtx --vectors /dev/stdout > log");
    assert!(folder.text("log").starts_with("%%MatrixMarket") && folder.text("log").contains("converged"));
}

#[test]
fn links_are_followed_even_to_a_file_that_is_not_there() {
    let folder = Folder::new().matrix("A.mtx", &chain(5));
    let run = in_shell(
        &folder,
        "mkdir far; ln -s X.mtx far/second; ln -s far/second first; ln -s loop loop; \"$0\" eigs A.mtx --vectors first",
    );
    assert!(
        run.status == Some(0) && folder.path("first").is_symlink() && folder.read("far/X.mtx").rows() == 5
    );
    folder.run("eigs A.mtx --vectors loop").assert_refused("cannot be written");
}

#[test]
fn a_signal_during_verification_keeps_the_finished_result() {
    // The solve takes a moment, and the factor of this cube most of a minute.
    let cube = riemsolve::gallery::laplacian(&[70; 3]).unwrap();
    let folder = Folder::new().matrix("A.mtx", &cube.a);
    let line = "eigs A.mtx -k 1 --verify --vectors X.npy --threads 1 --json";
    let mut child = folder.prepare(Command::new(PROGRAM), line).stdout(Stdio::piped()).spawn().unwrap();
    while child.try_wait().unwrap().is_none() && !folder.path("X.npy").exists() {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    assert_eq!(in_shell(&folder, &format!("kill -TERM {}", child.id())).status, Some(0));
    let result = Run::from(child.wait_with_output().unwrap()).json(3);
    assert!(
        result["status"] == "interrupted"
            && result["verified"] == false
            && folder.read("X.npy").rows() == 343_000
    );
    assert_values(&numbers(&result["eigenvalues"]), &cube.eigenvalues(1).unwrap(), 1e-8);
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_schedulers_rank_does_not_silence_a_build_without_mpi() {
    let folder = Folder::new().matrix("A.mtx", &chain(5));
    assert_eq!(in_shell(&folder, "PMIX_RANK=1 \"$0\" eigs A.mtx --json").json(0)["status"], "converged");
    in_shell(&folder, "PMI_RANK=1 PMI_SIZE=2 \"$0\" eigs A.mtx").assert_refused("without the `mpi` feature");
}
