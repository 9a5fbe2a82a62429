//! Runs the `riemsolve` program in a folder of its own.

// Each test program uses its own part of this.
#![allow(dead_code)]

use riemsolve::{Block, SparseMatrix, io};
use serde_json::Value;
use std::path::PathBuf;
use std::process::{Command, Output};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_riemsolve");

pub struct Folder(tempfile::TempDir);

pub struct Run {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl Run {
    /// The one object on standard output, of a run that must have ended with `status`.
    #[track_caller]
    pub fn json(&self, status: i32) -> Value {
        assert_eq!(self.status, Some(status), "{}{}", self.out, self.err);
        serde_json::from_str(&self.out).unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, words: &str) {
        assert!(
            self.status == Some(2) && self.out.is_empty() && self.err.contains(words),
            "{:?}: {}{}",
            self.status,
            self.out,
            self.err
        );
    }
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn matrix(self, name: &str, matrix: &SparseMatrix) -> Self {
        io::write_matrix(self.path(name), matrix).unwrap();
        self
    }

    pub fn block(self, name: &str, block: &Block) -> Self {
        io::write_block(self.path(name), block).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Block {
        io::read_block(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `command` with the words of `line` as further arguments, set to run here.
    pub fn prepare(&self, mut command: Command, line: &str) -> Command {
        command.args(line.split_whitespace()).current_dir(self.0.path());
        // Servers in tests are on this machine.
        command.env("NO_PROXY", "*").env("no_proxy", "*");
        command
    }

    pub fn run(&self, line: &str) -> Run {
        self.prepare(Command::new(PROGRAM), line).output().unwrap().into()
    }
}
