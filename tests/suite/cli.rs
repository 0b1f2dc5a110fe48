//! The program, run as a user runs it.

mod commands;
mod endings;
mod feedback;
mod files;
mod nonsymmetric;
#[cfg(target_os = "linux")]
mod process;
mod refusals;
mod schedules;
mod shared;
mod structures;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use krylov_dre::io::{self, SavedResult};
use krylov_dre::{SparseMatrix, models};
use serde_json::Value;
use tempfile::TempDir;

/// A folder that the program runs in.
struct Desk(TempDir);

impl Desk {
    /// With these files, whose text has `;` between rows.
    fn with(files: &[(&str, &str)]) -> Self {
        let desk = Self(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| desk.write(name, &text.replace(';', "\n")));
        desk
    }

    /// With ẋ = u and y = x in the folder `m`, for which P(t) = tanh(T − t).
    fn integrator() -> Self {
        Self::with(&[("m/A.txt", "0"), ("m/B.txt", "1"), ("m/C.txt", "1")])
    }

    /// With a heated plate of `side`² states in the folder `m`.
    fn plate(side: usize) -> Self {
        let (desk, plate) = (Self::with(&[]), models::heat::<f64>(side).unwrap());
        desk.write_matrix("m/A.mtx", plate.a());
        desk.write_matrix("m/E.mtx", plate.mass().unwrap());
        desk.write_matrix("m/B.mtx", &plate.b().into());
        desk.write_matrix("m/C.mtx", &plate.c().into());
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn write_matrix(&self, name: &str, matrix: &SparseMatrix) {
        let mut text = String::from("%%MatrixMarket matrix coordinate real general\n");
        text += &format!("{} {} {}\n", matrix.rows(), matrix.columns(), matrix.nonzeros());
        matrix.triplets().for_each(|(i, j, x)| text += &format!("{} {} {x:e}\n", i + 1, j + 1));
        self.write(name, &text);
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The names at the top of the folder, hidden ones included.
    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dre"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    /// Runs `line`, which must end with `status`. Gives stdout and stderr.
    #[track_caller]
    fn run(&self, line: &str, status: i32) -> (String, String) {
        ended(self.command(line).output().unwrap(), line, status)
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"), 0).0).unwrap()
    }

    /// Runs `line`, which must succeed, and opens its result.
    #[track_caller]
    fn result(&self, line: &str) -> SavedResult {
        self.run(line, 0);
        self.load("result.npz")
    }

    fn load(&self, name: &str) -> SavedResult {
        io::load(self.path(name)).unwrap()
    }

    /// `line` must exit with 2, name the `cause`, and write nothing.
    #[track_caller]
    fn refuses(&self, line: &str, cause: &str) {
        let (before, (out, error)) = (self.names(), self.run(line, 2));
        assert!(error.contains(cause), "dre {line}: no {cause:?} in {error}");
        assert_eq!((out.as_str(), self.names()), ("", before), "dre {line}");
    }
}

#[track_caller]
fn ended(output: Output, line: &str, status: i32) -> (String, String) {
    let [out, error] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(output.status.code(), Some(status), "dre {line}: {error}");
    (out, error)
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The largest distance between the gains of two results, relative to the largest gain.
fn gain_distance(result: &SavedResult, expected: &SavedResult) -> f64 {
    assert_eq!(result.times(), expected.times());
    let pair = |&time: &f64| (result.gain(time).unwrap(), expected.gain(time).unwrap());
    crate::support::relative_error(result.times().iter().map(pair))
}
