//! What the methods that cross a panel are asked for.

/// How closely the equation is to be followed.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    pub accuracy: f64,
    /// Whether this is a check of an earlier integration. It then takes other steps, and one more point on each
    /// panel of maps.
    pub check: bool,
    /// Whether the solution is wanted between the stops too.
    pub sampled: bool,
}
