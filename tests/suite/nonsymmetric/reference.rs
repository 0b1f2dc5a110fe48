//! The full-size equation, integrated by its Taylor series. That shares no formula with the solver.

use krylov_dre::Matrix;

use super::problems::Problem;
use crate::support::product;

const ORDER: usize = 24;

/// The share of the solution that the last two terms of a step may have.
const LAST_TERM: f64 = 1e-17;

/// The terms X₀, X₁, … of X(t + `step` s) = Σ Xⱼ sʲ.
fn series(problem: &Problem, x: &Matrix, constant: &Matrix, step: f64) -> Vec<Matrix> {
    let (n, m, [u, w]) = (x.rows(), x.columns(), &problem.quadratic);
    let (a, d) = (Vec::from_iter(problem.a.triplets()), Vec::from_iter(problem.d.triplets()));
    let (mut terms, mut lefts, mut rights) = (vec![x.clone()], Vec::new(), Vec::new());
    for j in 0..ORDER {
        lefts.extend_from_slice(product(&terms[j], u).as_slice());
        rights.splice(0..0, product(&w.transpose(), &terms[j]).transpose().into_vec());
        // Σᵢ (Xᵢ U)(Wᵀ Xⱼ₋ᵢ)
        let width = (j + 1) * u.columns();
        let square = product(
            &Matrix::from_vec(n, width, lefts.clone()),
            &Matrix::from_vec(m, width, rights.clone()).transpose(),
        );
        let mut next = if j == 0 { constant.clone() } else { Matrix::zeros(n, m) };
        for column in 0..m {
            let (from, to) = (terms[j].column(column), next.column_mut(column));
            a.iter().for_each(|&(i, k, value)| to[i] += value * from[k]);
        }
        for &(k, column, value) in &d {
            next.column_mut(column)
                .iter_mut()
                .zip(terms[j].column(k))
                .for_each(|(to, from)| *to += value * from);
        }
        let factor = step / (j + 1) as f64;
        next.as_mut_slice()
            .iter_mut()
            .zip(square.as_slice())
            .for_each(|(to, less)| *to = factor * (*to - less));
        terms.push(next);
    }
    terms
}

/// X at the rising `times`, or else the time at which it escapes.
pub fn reference(problem: &Problem, times: &[f64]) -> Result<Vec<Matrix>, f64> {
    let [constant, mut x] =
        [&problem.source, &problem.initial].map(|it| product(&it[0], &it[1].transpose()));
    let (mut time, mut step, mut values) = (0.0, 1e-9 * problem.horizon, Vec::new());
    for &end in times {
        while time < end {
            let terms = series(problem, &x, &constant, step);
            let size = terms[0].norm().max(terms[1].norm());
            let reach = |j: usize| (LAST_TERM * size / terms[j].norm()).powf(1.0 / j as f64);
            let natural = reach(ORDER).min(reach(ORDER - 1)).min(4.0);
            let share = natural.min((end - time) / step);
            x = Matrix::zeros(x.rows(), x.columns());
            for term in terms.iter().rev() {
                x.as_mut_slice()
                    .iter_mut()
                    .zip(term.as_slice())
                    .for_each(|(sum, it)| *sum = *sum * share + it);
            }
            time = if share < natural { end } else { time + share * step };
            step *= natural;
            if step < 1e-12 * time {
                return Err(time);
            }
        }
        values.push(x.clone());
    }
    Ok(values)
}
