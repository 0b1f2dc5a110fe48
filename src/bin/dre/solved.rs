//! One view of the three kinds of result.

use krylov_dre::io::Savable;
use krylov_dre::{Controller, Filter, Report, Result, Snapshot, Solution};

pub trait Solved {
    /// What the solution is called.
    const NAME: &str;
    /// Whether the equation runs from the horizon back to 0.
    const BACKWARDS: bool;

    fn report(&self) -> &Report;
    fn times(&self) -> &[f64];
    fn value(&self, time: f64) -> Result<Snapshot<'_>>;
    fn gain_norm(&self, time: f64) -> Result<f64>;
    fn savable(&self) -> Savable<'_, f64>;
}

macro_rules! solved {
    ($type:ident, $value:ident, $name:literal, backwards: $backwards:literal) => {
        impl Solved for $type {
            const NAME: &str = $name;
            const BACKWARDS: bool = $backwards;

            fn report(&self) -> &Report {
                $type::report(self)
            }

            fn times(&self) -> &[f64] {
                $type::times(self)
            }

            fn value(&self, time: f64) -> Result<Snapshot<'_>> {
                self.$value(time)
            }

            fn gain_norm(&self, time: f64) -> Result<f64> {
                $type::gain_norm(self, time)
            }

            fn savable(&self) -> Savable<'_, f64> {
                self.into()
            }
        }
    };
}

solved!(Controller, cost_to_go, "P", backwards: true);
solved!(Filter, covariance, "P", backwards: false);
solved!(Solution, at, "X", backwards: false);
