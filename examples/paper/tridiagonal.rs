//! The two small examples, with A = 100 · tridiag(1, −2, 1) of order 400.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::paper::{Bound, Bounds};
use krylov_dre::plot::{Axis, Panel};
use krylov_dre::{Equation, Matrix, Result, SparseMatrix};

use crate::output::{Table, plot};
use crate::{Algorithm, Options, reference_solver};

const N: usize = 400;

fn random_unit_vector(random: &mut fastrand::Rng) -> Matrix {
    let vector = Matrix::from_fn(N, 1, |_, _| random.f64() - 0.5);
    let length = vector.norm();
    Matrix::from_fn(N, 1, |i, _| vector[(i, 0)] / length)
}

fn exact(equation: &Equation<'_>, time: f64) -> Result<Matrix> {
    reference_solver().solve(equation, time)?.converged()?.at(time)?.factor()
}

pub fn run(options: &Options) -> Result<()> {
    let neighbours = (1..N).flat_map(|i| [(i - 1, i, 100.0), (i, i - 1, 100.0)]);
    let a = SparseMatrix::from_triplets(N, N, (0..N).map(|i| (i, i, -200.0)).chain(neighbours))?;
    let mut random = fastrand::Rng::with_seed(1);
    let [z, c, b] = [(); 3].map(|()| random_unit_vector(&mut random));
    let lyapunov = Equation::new(&a, c).initial_factor(z);
    let riccati = lyapunov.clone().quadratic_factor(b);

    let (time, reference) = (0.05, exact(&lyapunov, 0.05)?);
    let bounds = Bounds::estimate::<DefaultBackend>(&lyapunov)?.negative_semidefinite();
    let mut a_priori = Table::new(&["k", "error", "refined bound", "Lyapunov bound"]);
    for k in 1..=20 {
        let error = Algorithm::new(k).solve(&lyapunov, time)?.distance(&reference)?;
        let refined = bounds.refined(k, time)?.map_or(f64::NAN, Bound::value);
        a_priori.push(&[k as f64, error, refined, bounds.lyapunov(k, time)?.value()]);
    }
    a_priori.save(options, "tridiagonal-bound")?;

    let (time, reference) = (0.1, exact(&riccati, 0.1)?);
    let mut a_posteriori = Table::new(&["k", "error", "estimate"]);
    for k in 1..=28 {
        let x = Algorithm::new(k).solve(&riccati, time)?;
        a_posteriori.push(&[k as f64, x.distance(&reference)?, x.estimate()]);
    }
    a_posteriori.save(options, "tridiagonal-estimate")?;

    let panel = |title, table: &Table| {
        Panel::new(title, Axis::counts("blocks k"), Axis::log("spectral norm"))
            .series(table.series(1).markers())
            .series(table.series(2).dashed())
    };
    let panels = [panel("Lyapunov, t = 0.05", &a_priori), panel("Riccati, t = 0.1", &a_posteriori)];
    plot(options, "tridiagonal", panels)
}
