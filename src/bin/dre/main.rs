//! The program `dre`. `docs/cli.md` is its reference.

#[cfg(not(any(feature = "faer", feature = "nalgebra")))]
compile_error!("the program needs a backend; add the feature `faer` or `nalgebra`");

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod arguments;
mod charts;
mod command_line;
mod commands;
mod console;
mod failure;
mod matrices;
mod model;
mod run;
mod schedule;
mod signals;
mod solved;
mod structure;
mod summary;
mod table;
mod values;

use arguments::Backend;
use clap::Parser;
use command_line::{Arguments, Command};
use failure::Failure;
use krylov_dre::{DenseKernels, backends};

fn main() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    allocator::keep_freed_memory();
    let command = Arguments::parse().command;
    signals::watch();
    let outcome = match command.backend() {
        #[cfg(feature = "faer")]
        Backend::Faer => dispatch::<backends::Faer<f64>>(&command),
        #[cfg(feature = "nalgebra")]
        Backend::Nalgebra => dispatch::<backends::Nalgebra<f64>>(&command),
    };
    if let Err(failure) = outcome {
        console::error(&failure.message);
        std::process::exit(failure.status as i32);
    }
}

fn dispatch<B: DenseKernels<Scalar = f64>>(command: &Command) -> Result<(), Failure> {
    match command {
        Command::Lqr(arguments) => commands::lqr::<B>(arguments),
        Command::Simulate(arguments) => commands::simulate::<B>(arguments),
        Command::Kalman(arguments) => commands::kalman::<B>(arguments),
        Command::Lqg(arguments) => commands::lqg::<B>(arguments),
        Command::Solve(arguments) => commands::solve::<B>(arguments),
        Command::SolveNonsymmetric(arguments) => commands::solve_nonsymmetric::<B>(arguments),
        Command::Paper(arguments) => commands::paper::<B>(arguments),
        Command::Info(arguments) => commands::info::<B>(arguments),
        Command::Convert(arguments) => commands::convert(arguments),
        Command::Demo(arguments) => commands::demo::<B>(arguments),
    }
}
