//! The steel profile with one basis for the whole horizon.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::plot::{Axis, Panel};
use krylov_dre::{DenseKernels, Result};

use crate::output::{Table, plot};
use crate::rail::Rail;
use crate::{Algorithm, Options};

pub fn convergence_1357(options: &Options) -> Result<()> {
    convergence(options, 1357, 10.0, 30)
}

pub fn convergence_5177(options: &Options) -> Result<()> {
    convergence(options, 5177, 5.0, 38)
}

/// The error and its a posteriori estimate, for up to `most` blocks.
fn convergence(options: &Options, states: usize, horizon: f64, most: usize) -> Result<()> {
    let rail = Rail::load(options, states)?;
    let (reference, norm) = rail.reference(horizon, 1)?.at(horizon)?;
    println!("‖X({horizon})‖ = {norm:.2}\n");
    let mut table = Table::new(&["columns", "error", "estimate"]);
    rail.with_equation(|equation| {
        for k in (2..=most).step_by(2) {
            let x = Algorithm::new(k).solve(equation, horizon)?;
            table.push(&[x.columns() as f64, x.distance(&reference)?, x.estimate()]);
        }
        Ok(())
    })?;
    let (name, title) = (format!("convergence{states}"), format!("n = {states}, T = {horizon}"));
    table.save(options, &name)?;
    let panel = Panel::new(title, Axis::counts("columns"), Axis::log("spectral norm"));
    plot(options, &name, [panel.series(table.series(1).markers()).series(table.series(2).dashed())])
}

/// The polynomial space, the rational one with all poles at 1, and the best of each rank.
pub fn spaces(options: &Options) -> Result<()> {
    const HORIZON: f64 = 20.0;
    let rail = Rail::load(options, 1357)?;
    let (reference, _) = rail.reference(HORIZON, 1)?.at(HORIZON)?;
    let roots = <DefaultBackend>::singular_values(reference.view())?;
    let mut table = Table::new(&["columns", "polynomial", "rational", "best of that rank"]);
    rail.with_equation(|equation| {
        for k in (2..=40).step_by(2) {
            let polynomial = Algorithm::new(k).solve(equation, HORIZON)?;
            // Further on, the error is that of the reference.
            let rational = match k {
                ..=20 => {
                    Algorithm::new(k).poles([1.0]).solve(equation, HORIZON)?.distance(&reference)?
                }
                _ => f64::NAN,
            };
            let columns = polynomial.columns();
            let best = roots.get(columns).map_or(f64::NAN, |root| root * root);
            table.push(&[columns as f64, polynomial.distance(&reference)?, rational, best]);
        }
        Ok(())
    })?;
    table.save(options, "spaces")?;
    let panel = Panel::new("n = 1357, T = 20", Axis::counts("columns"), Axis::log("error"));
    plot(
        options,
        "spaces",
        [(1..=3).fold(panel, |panel, j| panel.series(table.series(j).markers()))],
    )
}

/// The seconds of the Krylov iteration and of the projected equation, as the least of five runs.
pub fn timings(options: &Options) -> Result<()> {
    const PAPER: [(usize, f64, f64); 4] =
        [(10, 0.046, 0.037), (20, 0.16, 0.091), (30, 0.31, 0.20), (40, 0.49, 0.44)];
    let mut table = Table::new(&["k", "Krylov", "paper", "small equation", "paper"]);
    Rail::load(options, 1357)?.with_equation(|equation| {
        for (k, paper_krylov, paper_small) in PAPER {
            let (mut krylov, mut small) = (f64::INFINITY, f64::INFINITY);
            for _ in 0..5 {
                let timings = *Algorithm::new(k).solve(equation, 10.0)?.timings();
                krylov = krylov.min(timings.generation + timings.orthogonalization);
                small = small.min(timings.small_equation);
            }
            table.push(&[k as f64, krylov, paper_krylov, small, paper_small]);
        }
        Ok(())
    })?;
    table.save(options, "timings")
}
