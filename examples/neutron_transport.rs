//! The reflection of neutrons by a slab, as a function of its thickness t.
//!
//! For particles that arrive and leave at the direction cosines ω, invariant imbedding gives
//!
//! Ẋ = −(Δ − e qᵀ) X − X (Γ − q eᵀ) + e eᵀ + X q qᵀ X, with X(0) = 0.
//!
//! Here e is all ones, q is the quadrature weights over 2 ω, Δ = 1 / (c ω (1 + α)) and Γ = 1 / (c ω (1 − α)). A collision
//! yields c particles on average, and α is an angular shift.
//!
//! `cargo run --release --example neutron_transport`

use krylov_dre::{
    Complex, FnOperator, MatMut, NonsymmetricEquation, NonsymmetricSolution, Orientation, Prepared,
    PreparedSolve, Result, ShiftedSolve, Solver, System,
};

const DIRECTIONS: usize = 2000;

/// The cosines of a two-point Gauss rule on each of many equal parts of [0, 1]. Their weights are all equal.
fn cosines() -> Vec<f64> {
    let offset = |i: usize| if i.is_multiple_of(2) { -1.0 } else { 1.0 } / 3f64.sqrt();
    (0..DIRECTIONS).map(|i| ((i / 2 * 2 + 1) as f64 + offset(i)) / DIRECTIONS as f64).collect()
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// The matrix `column` `row`ᵀ − diag(`losses`), which is dense but never formed.
#[derive(Clone)]
struct Scattering {
    losses: Vec<f64>,
    column: Vec<f64>,
    row: Vec<f64>,
}

impl Scattering {
    fn transposed(&self) -> Self {
        Self { losses: self.losses.clone(), column: self.row.clone(), row: self.column.clone() }
    }

    fn apply(&self, x: &[f64], y: &mut [f64]) {
        let scattered = dot(&self.row, x);
        (0..x.len()).for_each(|i| y[i] = self.column[i] * scattered - self.losses[i] * x[i]);
    }

    fn operator(&self) -> FnOperator<'_> {
        let transposed = self.transposed();
        FnOperator::new(DIRECTIONS, |x, y| self.apply(x, y))
            .with_transpose(move |x, y| transposed.apply(x, y))
    }
}

impl ShiftedSolve for Scattering {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_>> {
        let mut shifted =
            if orientation == Orientation::Plain { self.clone() } else { self.transposed() };
        shifted.losses.iter_mut().for_each(|it| *it += shift.re);
        Ok(Box::new(shifted))
    }
}

/// Solves with the negative of the matrix, by the Sherman–Morrison formula.
impl PreparedSolve for Scattering {
    fn solve(&self, mut block: MatMut<'_, f64>, _: Option<MatMut<'_, f64>>) -> Result<()> {
        let divided =
            |x: &[f64]| Vec::from_iter(x.iter().zip(&self.losses).map(|(x, loss)| x / loss));
        let response = divided(&self.column);
        for j in 0..block.columns() {
            let x = block.column_mut(j);
            let direct = divided(x);
            let scattered = dot(&self.row, &direct) / (1.0 - dot(&self.row, &response));
            (0..x.len()).for_each(|i| x[i] = direct[i] + scattered * response[i]);
        }
        Ok(())
    }
}

fn slab(c: f64, alpha: f64, thickness: f64, q: &[f64]) -> Result<NonsymmetricSolution> {
    let e = vec![1.0; DIRECTIONS];
    let losses = |sign: f64| {
        cosines().iter().map(|omega| 1.0 / (c * omega * (1.0 + sign * alpha))).collect()
    };
    let a = Scattering { losses: losses(1.0), column: e.clone(), row: q.into() };
    let d = Scattering { losses: losses(-1.0), column: q.into(), row: e.clone() };
    let operators = [a.operator(), d.operator()];
    let [left, right] = [(&operators[0], &a), (&operators[1], &d)]
        .map(|(it, solve)| System::new(it).shifted_solve(solve));
    let equation = NonsymmetricEquation::new(left, right, &e[..], &e[..])
        .quadratic_factors(Vec::from_iter(q.iter().map(|it| -it)), q);
    Solver::new().solve_nonsymmetric(&equation, thickness)?.converged()
}

fn main() -> Result<()> {
    let q = Vec::from_iter(cosines().iter().map(|omega| 0.5 / (omega * DIRECTIONS as f64)));
    // The mean of e + X q over the directions.
    let mean = |solution: &NonsymmetricSolution, t: f64| -> Result<f64> {
        let (left, right) = solution.factors(t)?;
        let term = |j: usize| left.column(j).iter().sum::<f64>() * dot(right.column(j), &q);
        Ok(1.0 + (0..left.columns()).map(term).sum::<f64>() / DIRECTIONS as f64)
    };

    let shifted = slab(0.9, 0.3, 20.0, &q)?;
    println!("c = 0.9, α = 0.3: {} columns", shifted.report().columns);
    for thickness in [0.1, 1.0, 20.0] {
        println!(
            "  at the thickness {thickness:4}, the mean of e + X q is {:.7}",
            mean(&shifted, thickness)?
        );
    }

    // In a thick slab without a shift, e + X q is Chandrasekhar's H-function, whose mean is known.
    let (found, expected) =
        (mean(&slab(0.9, 0.0, 40.0, &q)?, 40.0)?, 2.0 / 0.9 * (1.0 - 0.1f64.sqrt()));
    println!("c = 0.9, α = 0: the mean is {found:.7}, and that of the H-function {expected:.7}");
    assert!((found - expected).abs() < 1e-7);

    // Where collisions multiply the particles, a slab of some thickness is critical, and reflects without bound.
    let error = slab(1.2, 0.0, 10.0, &q).expect_err("this slab is thicker than the critical one");
    let critical = error.escape_time().ok_or(error)?;
    println!("c = 1.2, α = 0: critical at {:.5} mean free paths", critical / 1.2);
    // The critical thickness of a bare slab with isotropic scattering, a standard benchmark of transport codes.
    assert!((critical / 1.2 - 2.578758).abs() < 1e-5);
    Ok(())
}
