//! The steel profile in many time steps, with a rank cut after each.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::paper::Cut;
use krylov_dre::plot::{Axis, Panel, Series};
use krylov_dre::{DenseKernels, Result};

use crate::output::{Table, plot};
use crate::rail::Rail;
use crate::{Algorithm, Options};

/// Ten steps to T = 10, where one ε is the tolerance of the estimate and the threshold of the cut.
pub fn tolerances(options: &Options) -> Result<()> {
    // ε, and the paper's columns with time steps and without.
    const PAPER: [[f64; 3]; 4] =
        [[1e-2, 60.0, 112.0], [1e-4, 76.0, 147.0], [1e-6, 112.0, 175.0], [1e-8, 160.0, 203.0]];
    let rail = Rail::load(options, 1357)?;
    let reference = rail.reference(10.0, 10)?;
    let mut errors = Panel::new("Error", Axis::linear("time"), Axis::log("spectral norm"));
    let mut ranks = Panel::new("Rank after the cut", Axis::linear("time"), Axis::counts("rank"));
    let mut stepped = Table::new(&["ε", "error", "accumulated estimate", "rank"]);
    let mut widths = Table::new(&[
        "ε",
        "time steps",
        "blocks",
        "paper",
        "one step",
        "blocks",
        "paper",
        "blocks of 7",
    ]);
    for [tolerance, paper_stepped, paper_single] in PAPER {
        let algorithm = Algorithm::new(60).tolerance(tolerance);
        let (mut error, mut rank, mut widest) = (vec![], vec![], (0, 0));
        let (last, single) = rail.with_equation(|equation| {
            let last = algorithm.march(equation, 10.0, 10, Cut::Absolute(tolerance), |x| {
                error.push((x.time(), x.distance(&reference.at(x.time())?.0)?));
                rank.push((x.time(), x.factor().columns() as f64));
                widest = widest.max((x.columns(), x.blocks()));
                Ok(())
            })?;
            Ok((last, algorithm.solve(equation, 10.0)?))
        })?;
        if [&last, &single].iter().any(|x| x.tolerance_met() != Some(true)) {
            println!("The estimate did not reach {tolerance:e}.\n");
        }
        stepped.push(&[tolerance, error[9].1, last.accumulated_estimate(), rank[9].1]);
        widths.push(&[
            tolerance,
            widest.0 as f64,
            widest.1 as f64,
            paper_stepped,
            single.columns() as f64,
            single.blocks() as f64,
            paper_single,
            paper_single / 7.0,
        ]);
        errors = errors.series(Series::new(format!("ε = {tolerance:e}"), error).markers());
        ranks = ranks.series(Series::new(format!("ε = {tolerance:e}"), rank).markers());
    }
    stepped.save(options, "tolerances")?;
    widths.save(options, "columns")?;
    plot(options, "tolerances", [errors, ranks])
}

pub fn long_1357(options: &Options) -> Result<()> {
    long(options, 1357, 4500.0, 900, 4)
}

pub fn long_5177(options: &Options) -> Result<()> {
    long(options, 5177, 2000.0, 1000, 6)
}

/// A run at rank 40, with a row of the table at fifty times. `blocks` are enough for the cuts to
/// outweigh the Krylov error, which is what the paper asks of its k = 20.
fn long(options: &Options, states: usize, horizon: f64, steps: usize, blocks: usize) -> Result<()> {
    const ROWS: usize = 50;
    let rail = Rail::load(options, states)?;
    let reference = rail.reference(horizon, ROWS)?;
    let mut table = Table::new(&[
        "time",
        "error",
        "sum of cuts",
        "cut",
        "Krylov estimate",
        "relative error",
        "best of rank 40",
    ]);
    let algorithm = Algorithm::new(options.blocks.unwrap_or(blocks)).first_step_blocks(32);
    let (mut taken, mut cut_dominates) = (0, 0);
    let last = rail.with_equation(|equation| {
        algorithm.march(equation, horizon, steps, Cut::Rank(40), |x| {
            taken += 1;
            cut_dominates += usize::from(x.cut() > x.estimate());
            if taken % (steps / ROWS) == 0 {
                let (exact, norm) = reference.at(x.time())?;
                let (error, cuts) = (x.distance(&exact)?, x.accumulated_cuts());
                let roots = <DefaultBackend>::singular_values(exact.view())?;
                let best = roots.get(40).map_or(f64::NAN, |root| root * root / norm);
                let row = [x.time(), error, cuts, x.cut(), x.estimate(), error / norm, best];
                table.push(&row);
            }
            Ok(())
        })
    })?;
    let name = format!("long{states}");
    table.save(options, &name)?;
    println!(
        "The cut is above the Krylov estimate in {cut_dominates} of {steps} steps, and their sums are \
         {:.2e} and {:.2e}.\n",
        last.accumulated_cuts(),
        last.accumulated_estimate() - last.accumulated_cuts()
    );
    let panel = |title: &str, y| Panel::new(title, Axis::linear("time"), Axis::log(y));
    let relative = panel(&format!("n = {states}, rank 40"), "relative error")
        .series(table.series(5))
        .series(table.series(6).dashed());
    let parts = panel("The error and its sources", "spectral norm");
    plot(options, &name, [relative, (1..=4).fold(parts, |parts, j| parts.series(table.series(j)))])
}
