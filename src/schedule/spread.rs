//! Times at which the weights of A and E are spread over all the values that they take together.

use super::signals::Signals;

/// Points are added until no weights lie further from one than this, in units of the range of each weight.
/// Guards accuracy.
const GAP: f64 = 0.05;

/// The gap at a kink or a jump counts so many times, since a symmetric model grows fastest at one of those.
/// Guards accuracy.
const CORNER: f64 = 4.0;

/// The whole horizon counts as this gap. That adds no point, but spreads them in time where the weights leave a choice.
const HORIZON_GAP: f64 = 0.01;

/// The most points, with the known ones. Saves time.
const MAX_POINTS: usize = 32;

/// A stretch is searched at so many times for each degree of its polynomials, and all together at about the second
/// number. Saves time.
const CANDIDATES: (usize, usize) = (32, 4096);

/// A time, and the values of the signals there.
pub(crate) type Point = (f64, Vec<f64>);

/// Points on the path of the `varying` signals. Each is the furthest from those before it, and from the `known` ones.
pub(super) fn spread(signals: &Signals, varying: &[usize], known: &[Point]) -> Vec<Point> {
    let candidates = candidates(signals);
    let range = |&signal: &usize| {
        let values = candidates.iter().map(|(point, _)| point.1[signal]);
        values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)
    };
    let ranges = Vec::from_iter(varying.iter().map(|it| range(it).max(f64::MIN_POSITIVE)));
    let distance = |a: &Point, b: &Point| {
        let gaps = varying.iter().zip(&ranges).map(|(&it, range)| (a.1[it] - b.1[it]) / range);
        let of_time = HORIZON_GAP * (a.0 - b.0) / signals.horizon();
        gaps.chain([of_time]).map(|it| it * it).sum::<f64>().sqrt()
    };
    let (mut points, mut gaps) = (known.to_vec(), vec![f64::INFINITY; candidates.len()]);
    for index in 0..MAX_POINTS {
        if index == points.len() {
            match gaps.iter().zip(&candidates).max_by(|a, b| a.0.total_cmp(b.0)) {
                Some((&gap, (furthest, _))) if gap > GAP => points.push(furthest.clone()),
                _ => break,
            }
        }
        for (gap, (candidate, factor)) in gaps.iter_mut().zip(&candidates) {
            *gap = gap.min(factor * distance(candidate, &points[index]));
        }
    }
    points.split_off(known.len())
}

/// Evenly spaced points in each stretch, with the factor on their gaps.
fn candidates(signals: &Signals) -> Vec<(Point, f64)> {
    let (most, mut found) = ((CANDIDATES.1 / signals.stretches.len()).max(2), Vec::new());
    for stretch in &signals.stretches {
        let parts = (CANDIDATES.0 * (stretch.values.rows() - 1)).clamp(1, most);
        for part in 0..=parts {
            let time = stretch.start + stretch.length() * part as f64 / parts as f64;
            let factor = if part == 0 || part == parts { CORNER } else { 1.0 };
            found.push(((time, stretch.at(time)), factor));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;
    use crate::schedule::signals::Stretch;

    /// The points beside the first and the last row of a table, whose rows are at the times 0, 1, 2 and so on.
    fn spread_over(rows: &[Vec<f64>]) -> Vec<Point> {
        let (last, width) = (rows.len() - 1, rows[0].len());
        let stretch = |at: usize| Stretch {
            start: at as f64,
            end: at as f64 + 1.0,
            values: Matrix::from_fn(2, width, |i, j| rows[at + i][j]),
        };
        let signals = Signals::new((0..last).map(stretch).collect(), rows[last].clone());
        let ends = [0, last].map(|at| (at as f64, rows[at].clone()));
        spread(&signals, &Vec::from_iter(0..width), &ends)
    }

    #[test]
    fn a_ramp_is_cut_evenly_whatever_its_size() {
        for size in [1e-9, 1.0, 1e9] {
            let mut times =
                Vec::from_iter(spread_over(&[vec![0.0], vec![size]]).iter().map(|it| it.0));
            times.sort_by(f64::total_cmp);
            assert_eq!(times, Vec::from_iter((1..16).map(|it| f64::from(it) / 16.0)));
        }
    }

    #[test]
    fn a_row_at_which_no_weight_is_extreme_is_a_point() {
        let points = spread_over(&[vec![1.0, 0.0], vec![0.9, 0.9], vec![0.0, 1.0]]);
        assert_eq!(points[0], (1.0, vec![0.9, 0.9]));
    }

    #[test]
    fn a_long_sequence_of_matrices_is_covered_in_time() {
        let row = |at: usize| Vec::from_iter((0..100).map(|it| f64::from(it == at)));
        let points = spread_over(&Vec::from_iter((0..100).map(row)));
        assert_eq!(points.len(), MAX_POINTS - 2);
        for time in 5..95 {
            assert!(points.iter().any(|it| (it.0 - f64::from(time)).abs() <= 4.0), "{time}");
        }
    }
}
