//! The loop.

use super::{ErrorEstimator, Estimated, ProjectedProblem, ProjectionSpace, SizeSchedule, Small};
use crate::Result;
use crate::monitor::{Monitor, Shortfall};

/// How the loop ended.
pub(crate) struct Run<Y, E> {
    /// The best solution. There is none if the projected equation broke down on every basis.
    pub best: Option<Estimated<Y, E>>,
    /// Why it misses the tolerance, if it does.
    pub shortfall: Option<Shortfall>,
}

/// Grows `space` until the Galerkin solution of `problem` meets `tolerance`.
pub(crate) fn galerkin<
    S: ProjectionSpace,
    P: ProjectedProblem<S>,
    E: ErrorEstimator<S, P::Solution>,
>(
    problem: &mut P,
    space: &mut S,
    mut estimator: E,
    sizes: &impl SizeSchedule,
    tolerance: f64,
    monitor: &Monitor<'_>,
) -> Result<Run<P::Solution, E::Errors>> {
    let (mut best, mut size) = (None::<Estimated<_, _>>, sizes.first(space.columns()));
    let shortfall = loop {
        space.extend_to(size)?;
        let Small::Solved(solution) = problem.solve(space)? else {
            // Projection can make a stable model unstable. A larger basis may cure that.
            space.recover()?;
            size = sizes.after(space.columns(), None);
            match monitor.stop().or(space.limit()) {
                None => continue,
                reason => break reason,
            }
        };
        let latest = estimator.estimate(solution, space)?;
        let (solution, state) = (latest.solution.clone(), latest.convergence);
        monitor.report(space.columns(), state.error)?;
        if state.error <= tolerance {
            return Ok(Run { best: Some(latest), shortfall: None });
        }
        if best.as_ref().is_none_or(|best| estimator.prefers(state.error, best.convergence.error)) {
            best = Some(latest);
        }
        if let Some(reason) = monitor.stop().or(space.limit()).or(estimator.stagnation()) {
            break Some(reason);
        }
        size = sizes.after(space.columns(), Some(state));
        if !problem.guide(space, &solution, state)? {
            break Some(Shortfall::Rounding);
        }
    };
    Ok(Run { best, shortfall })
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;
    use crate::galerkin::Convergence;
    use crate::linalg::Rows;

    /// A space of so many columns, with room for four.
    struct Counted(usize);

    impl ProjectionSpace for Counted {
        fn columns(&self) -> usize {
            self.0
        }

        fn extend_to(&mut self, columns: usize) -> Result<()> {
            self.0 = columns;
            Ok(())
        }

        fn recover(&mut self) -> Result<()> {
            Ok(())
        }

        fn limit(&self) -> Option<Shortfall> {
            (self.0 == 4).then_some(Shortfall::ColumnLimit)
        }
    }

    /// The error at each size, where NaN is a breakdown and infinity leaves no direction to add.
    #[derive(Clone, Copy)]
    struct Script([f64; 4]);

    impl ProjectedProblem<Counted> for Script {
        type Solution = usize;

        fn solve(&mut self, &Counted(k): &Counted) -> Result<Small<usize>> {
            Ok(if self.0[k - 1].is_nan() { Small::Breakdown } else { Small::Solved(k) })
        }

        fn guide(&self, _: &mut Counted, _: &usize, state: Convergence) -> Result<bool> {
            Ok(state.error.is_finite())
        }
    }

    impl ErrorEstimator<Counted, usize> for Script {
        type Errors = ();

        fn estimate(&mut self, k: usize, _: &Counted) -> Result<Estimated<usize, ()>> {
            let convergence = Convergence { error: self.0[k - 1], rate: 0.0, stalled: false };
            Ok(Estimated { solution: Rc::new(k), errors: (), convergence })
        }

        fn prefers(&self, later: f64, earlier: f64) -> bool {
            later < earlier
        }
    }

    impl SizeSchedule for Script {
        fn first(&self, columns: usize) -> usize {
            columns
        }

        fn after(&self, columns: usize, _: Option<Convergence>) -> usize {
            columns + 1
        }
    }

    #[test]
    fn the_loop_ends_with_the_first_solution_that_will_do_or_else_with_the_best() {
        let (broken, limit) = (f64::NAN, Some(Shortfall::ColumnLimit));
        for (errors, best, shortfall) in [
            ([3.0, 0.5, 0.1, 0.1], Some(2), None),
            ([3.0, broken, broken, 0.5], Some(4), None),
            ([3.0, 2.0, 5.0, broken], Some(2), limit),
            ([broken; 4], None, limit),
            ([3.0, f64::INFINITY, 0.1, 0.1], Some(1), Some(Shortfall::Rounding)),
        ] {
            let (script, rows) = (Script(errors), Rows::new(None));
            let monitor = Monitor::new(None, &rows);
            let run =
                galerkin(&mut { script }, &mut Counted(1), script, &script, 1.0, &monitor).unwrap();
            assert_eq!(
                (run.best.map(|it| *it.solution), run.shortfall),
                (best, shortfall),
                "{errors:?}"
            );
        }
    }
}
