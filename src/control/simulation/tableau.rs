//! The implicit half of Kennedy and Carpenter's pair `ARK4(3)6L[2]SA`: order 4, stage order 2 and
//! L-stable. Its first stage is the start of the step, and its last is the end.

pub const STAGES: usize = 6;

/// The diagonal entry γ.
pub const DIAGONAL: f64 = 0.25;

pub const NODES: [f64; STAGES] = [0.0, 0.5, 83.0 / 250.0, 31.0 / 50.0, 17.0 / 20.0, 1.0];

pub const WEIGHTS: [f64; STAGES] =
    [82889.0 / 524892.0, 0.0, 15625.0 / 83664.0, 69875.0 / 102672.0, -2260.0 / 8211.0, DIAGONAL];

/// The weights of the method of order 3 on the same stages.
pub const EMBEDDED: [f64; STAGES] = [
    4586570599.0 / 29645900160.0,
    0.0,
    178811875.0 / 945068544.0,
    814220225.0 / 1159782912.0,
    -3700637.0 / 11593932.0,
    61727.0 / 225920.0,
];

/// The entries left of the diagonal, by rows.
pub const BELOW: [&[f64]; STAGES] = [
    &[],
    &[DIAGONAL],
    &[8611.0 / 62500.0, -1743.0 / 31250.0],
    &[5012029.0 / 34652500.0, -654441.0 / 2922500.0, 174375.0 / 388108.0],
    &[
        15267082809.0 / 155376265600.0,
        -71443401.0 / 120774400.0,
        730878875.0 / 902184768.0,
        2285395.0 / 8070912.0,
    ],
    WEIGHTS.split_at(STAGES - 1).0,
];

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    fn moment(weights: &[f64], power: i32) -> f64 {
        weights.iter().zip(NODES).map(|(weight, node)| weight * node.powi(power)).sum()
    }

    #[test]
    fn the_coefficients_meet_the_order_conditions() {
        let stage = |i: usize, power| moment(BELOW[i], power) + DIAGONAL * NODES[i].powi(power);
        for (i, node) in NODES.into_iter().enumerate().skip(1) {
            assert_abs_diff_eq!(stage(i, 0), node, epsilon = 1e-15);
            assert_abs_diff_eq!(stage(i, 1), node * node / 2.0, epsilon = 1e-15);
        }
        // With stage order 2, only the quadratures and one more condition of order 4 are left.
        for (weights, order) in [(WEIGHTS, 4), (EMBEDDED, 3)] {
            for power in 0..order {
                let exact = f64::from(power + 1).recip();
                assert_abs_diff_eq!(moment(&weights, power), exact, epsilon = 1e-15);
            }
        }
        let last: f64 = (1..STAGES).map(|i| WEIGHTS[i] * stage(i, 2)).sum();
        assert_abs_diff_eq!(last, 1.0 / 12.0, epsilon = 1e-15);
    }
}
