//! A regulator for 3-D heat conduction, with the states spread over MPI ranks.
//!
//! ```text
//! cargo build --release --features mpi --example distributed
//! mpirun -n 2 target/release/examples/distributed --side 64 --space rational
//! ```
//!
//! Up to a side of 16, each result is checked against a serial solve with the assembled matrix.

mod slab;

use std::cell::Cell;
use std::ops::ControlFlow;
use std::process::ExitCode;

use krylov_dre::backends::{DefaultBackend, Mpi};
use krylov_dre::{Communicator, Controller, DenseKernels, Lqr, Progress, Solver, Space, System};
use mpi::topology::SimpleCommunicator;
use slab::{Laplacian, Slab};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "options: --side N (4 to 2000), --horizon T, --tol TOL, \
                     --space polynomial|rational|preconditioned";

/// The name, the space, and whether a factorisation of each slab preconditions the inner solves.
type Method = (&'static str, Space, bool);

const METHODS: [Method; 3] = [
    ("polynomial", Space::Polynomial, false),
    ("rational", Space::Rational, false),
    ("preconditioned", Space::Rational, true),
];

struct Options {
    side: usize,
    horizon: f64,
    tolerance: f64,
    methods: Vec<Method>,
}

fn options() -> Option<Options> {
    let mut options = Options { side: 13, horizon: 1.0, tolerance: 1e-6, methods: METHODS.into() };
    let mut arguments = std::env::args().skip(1);
    while let Some(flag) = arguments.next() {
        let value = arguments.next()?;
        match flag.as_str() {
            "--side" => options.side = value.parse().ok().filter(|n| (4..=2000).contains(n))?,
            "--horizon" => options.horizon = value.parse().ok()?,
            "--tol" => options.tolerance = value.parse().ok()?,
            "--space" => options.methods = vec![METHODS.into_iter().find(|m| m.0 == value)?],
            _ => return None,
        }
    }
    Some(options)
}

/// Counts the all-reduces, and the numbers in them. A program that does not passes `Mpi` itself.
struct Counted<'a> {
    ranks: &'a dyn Communicator,
    traffic: Cell<(usize, usize)>,
}

impl Communicator for Counted<'_> {
    fn rank(&self) -> usize {
        self.ranks.rank()
    }

    fn ranks(&self) -> usize {
        self.ranks.ranks()
    }

    fn sum(&self, values: &mut [f64]) {
        self.traffic.update(|(calls, numbers)| (calls + 1, numbers + values.len()));
        self.ranks.sum(values);
    }
}

/// Every rank's `value`.
fn from_each(ranks: &dyn Communicator, value: f64) -> Vec<f64> {
    let mut values = vec![0.0; ranks.ranks()];
    values[ranks.rank()] = value;
    ranks.sum(&mut values);
    values
}

/// The most memory that this process has held, in MB. Only Linux tells.
fn peak_memory() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib: f64 = status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kib * 1024e-6)
}

/// Solves by one method, and prints what that cost.
fn solve(world: &SimpleCommunicator, options: &Options, method: Method) -> Result<Controller> {
    let ((name, space, preconditioned), ranks) = (method, Mpi::new(world));
    let slab = Slab::new(options.side, ranks.rank(), ranks.ranks());
    let a = Laplacian { slab: &slab, world, messages: Cell::new(0) };
    let counted = Counted { ranks: &ranks, traffic: Cell::default() };
    let mut system = System::new(&a).distributed(&counted);
    let local;
    if preconditioned {
        local = <DefaultBackend>::sparse_solver(slab.diagonal_block()?, None)?;
        system = system.preconditioner(&*local);
    }

    let reports = Cell::new(0);
    let count = |_: &Progress| {
        reports.update(|reports| reports + 1);
        ControlFlow::Continue(())
    };
    let solver =
        Solver::new().tolerance(options.tolerance).space(space).threads(1).observer(&count);
    let controller =
        solver.lqr(&Lqr::new(system, slab.b(), slab.c()), options.horizon)?.converged()?;

    let memory = from_each(&ranks, peak_memory().unwrap_or(f64::NAN));
    let halos = from_each(&ranks, a.messages.get() as f64);
    if ranks.rank() == 0 {
        let (report, (sums, numbers)) = (controller.report(), counted.traffic.get());
        let (time, estimates) = (report.timings, report.history.len());
        println!("{name}: {} states on {} ranks", options.side.pow(3), ranks.ranks());
        println!("  estimate     {:.1e}", report.error_estimate);
        println!("  basis        {} columns, {} time steps", report.columns, report.steps);
        println!("  work         {} blocks, {estimates} estimates", reports.get() - estimates);
        println!(
            "  seconds      {:.2}, {:.2} on the small equation",
            time.total, time.small_equation
        );
        println!("  peak MB      {memory:.0?}");
        println!("  all-reduces  {sums}, with {numbers} numbers");
        println!("  halo sends   {halos:.0?}");
    }
    Ok(controller)
}

/// Compares each rank's columns of the gains with those of a serial solve.
fn check(ranks: &dyn Communicator, options: &Options, found: &Controller) -> Result<()> {
    let cube = Slab::new(options.side, 0, 1);
    let a = cube.diagonal_block()?;
    let solver = Solver::new().tolerance(0.1 * options.tolerance).threads(1);
    let serial = solver.lqr(&Lqr::new(&a, cube.b(), cube.c()), options.horizon)?.into_best();
    let own = Slab::new(options.side, ranks.rank(), ranks.ranks()).states();
    let (mut gap, mut scale) = (0.0f64, 0.0f64);
    for &time in serial.times() {
        let (whole, part) = (serial.gain(time)?, found.gain(time)?);
        let expected = &whole.as_slice()[own.start * whole.rows()..own.end * whole.rows()];
        let mut square = [part.as_slice().iter().zip(expected).map(|(x, y)| (x - y).powi(2)).sum()];
        ranks.sum(&mut square);
        // `max` would pass over a NaN.
        gap = if square[0].is_nan() { f64::INFINITY } else { gap.max(square[0].sqrt()) };
        scale = scale.max(whole.norm());
    }
    if ranks.rank() == 0 {
        println!("  off serial   {:.1e}", gap / scale);
    }
    // With two inputs, Frobenius norms are within √2 of the spectral ones that the tolerance bounds.
    if gap > 1.6 * options.tolerance * scale {
        return Err("the distributed and the serial gains differ".into());
    }
    Ok(())
}

fn run(world: &SimpleCommunicator) -> Result<()> {
    let options = options().ok_or(USAGE)?;
    for &method in &options.methods {
        let controller = solve(world, &options, method)?;
        if options.side <= 16 {
            check(&Mpi::new(world), &options, &controller)?;
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    let universe = mpi::initialize().expect("MPI starts once");
    let world = universe.world();
    // The solver ends all ranks with the same error, so one of them reports it.
    let Err(error) = run(&world) else { return ExitCode::SUCCESS };
    if Mpi::new(&world).rank() == 0 {
        eprintln!("error: {error}");
    }
    ExitCode::FAILURE
}
