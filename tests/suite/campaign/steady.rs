//! The stabilising solution of Mᵀ X + X M + Q − X B R⁻¹ Bᵀ X = 0 by Kleinman's iteration, which converges to
//! it from any stabilising gain, and fails at once from any other.

use super::arithmetic::Dense;

/// A mode that outlasts so many doublings decays by less than any rounding.
const MOST_DOUBLINGS: usize = 150;
const MOST_STEPS: usize = 12;

/// X with Mᵀ X + X M + Q = 0 by Smith's doubling of the Cayley transform F, unless M is unstable.
fn lyapunov<const WIDE: bool>(m: &Dense<WIDE>, q: &Dense<WIDE>) -> Option<Dense<WIDE>> {
    let shift = m.norm();
    let divisor = m.scaled(-1.0, 1.0).shifted(shift);
    // In F − I, slow rates keep their digits.
    let mut change = divisor.solve(m).scaled(2.0, 1.0).flushed();
    let left = divisor.transpose();
    let mut x = left.solve(&left.solve(q).transpose()).scaled(2.0 * shift, 1.0).symmetrised();
    for _ in 0..MOST_DOUBLINGS {
        let f = change.shifted(1.0);
        x = (&x + &(&f.transpose() * &(&x * &f))).symmetrised().flushed();
        match f.norm() {
            size if size <= 1e-3 * Dense::<WIDE>::EPSILON.sqrt() => return Some(x),
            size if size < 1e100 => {
                change = (&change.scaled(2.0, 1.0) + &(&change * &change)).flushed()
            }
            _ => return None,
        }
    }
    None
}

/// X from the gain `k`, and how far it is from having converged. That is NaN unless `k` stabilises.
pub fn newton<const WIDE: bool>(
    [m, b, q, r]: [&Dense<WIDE>; 4],
    to_gain: &Dense<WIDE>,
    mut k: Dense<WIDE>,
) -> (Dense<WIDE>, f64) {
    let (mut x, mut last) = (q.scaled(f64::NAN, 1.0), f64::INFINITY);
    for step in 0..MOST_STEPS {
        let Some(next) = lyapunov(&(m - &(b * &k)), &(q + &(&k.transpose() * &(r * &k)))) else {
            return (x, if step == 0 { f64::NAN } else { f64::INFINITY });
        };
        let gain = to_gain * &next;
        let change =
            if gain.norm() > 0.0 { (&gain - &k).norm() / gain.norm() } else { k.norm().min(1.0) };
        (x, k) = (next, gain);
        // The error of X is of second order in that of the gain before.
        if change <= 1e-9 || (step > 1 && change > last / 3.0) {
            return (x, change);
        }
        last = change;
    }
    (x, f64::INFINITY)
}
