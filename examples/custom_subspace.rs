//! A projection space of your own: the extended Krylov space, of powers of F and of F⁻¹.
//!
//! The generator only proposes directions. The solver orthogonalises, projects, and stops at the
//! tolerance.
//!
//! `cargo run --release --example custom_subspace`

use krylov_dre::{Complex, Expansion, Lqr, Matrix, Result, Solver, SubspaceGenerator, models};

/// Multiplies the latest block by F⁻¹ and by F, in turn.
#[derive(Default)]
struct Extended {
    inverse: bool,
}

impl SubspaceGenerator for Extended {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_>) -> Result<Matrix> {
        self.inverse = expansion.is_first() || !self.inverse;
        let latest = expansion.latest().to_matrix();
        if self.inverse {
            // The solver keeps the one factorisation that this takes.
            expansion.resolve(Complex::from(0.0), latest.view())
        } else {
            expansion.apply(latest.view())
        }
    }
}

fn main() -> Result<()> {
    let model = models::convection_diffusion::<f64>(40)?;
    let problem = Lqr::new(model.a(), model.b(), model.c());
    let custom = Solver::new().generator(Extended::default()).lqr(&problem, 1.0)?.converged()?;
    let built_in = Solver::new().lqr(&problem, 1.0)?.converged()?;
    for (name, report) in [("extended", custom.report()), ("built in", built_in.report())] {
        println!("{name}: {} columns, factorisations: {}", report.columns, report.factorizations);
    }

    let (gain, expected) = (custom.gain(0.0)?, built_in.gain(0.0)?);
    let gap = Matrix::from_fn(gain.rows(), gain.columns(), |i, j| gain[(i, j)] - expected[(i, j)]);
    println!("the gains at t = 0 differ by {:.1e}", gap.norm() / expected.norm());
    assert!(gap.norm() <= 2e-8 * expected.norm());
    Ok(())
}
