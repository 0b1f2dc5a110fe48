//! Progress reports, and cancellation.

use std::ops::ControlFlow;

/// The state of a running solve.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The columns of the present basis.
    pub columns: usize,
    /// The latest estimate of the relative error on this basis; infinite before there is one.
    pub estimate: f64,
    /// The estimate at which this basis is done.
    pub target: f64,
    /// The share of the horizon that earlier time steps have covered.
    pub covered: f64,
}

/// Watches a solve. The library itself never prints.
///
/// A closure from `&Progress` to `ControlFlow<()>` is an observer.
pub trait Observer {
    /// Called after each block and each error estimate, on the thread that called the solver.
    ///
    /// `ControlFlow::Break` cancels: the solver returns the best result on the basis that it has,
    /// as [`Outcome::Unconverged`](crate::Outcome::Unconverged).
    fn observe(&self, _progress: &Progress) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl<F: Fn(&Progress) -> ControlFlow<()>> Observer for F {
    fn observe(&self, progress: &Progress) -> ControlFlow<()> {
        self(progress)
    }
}
