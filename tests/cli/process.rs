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
