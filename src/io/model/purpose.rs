//! The matrices of each problem, and what else a user may take to be part of it.

use super::shapes::{Role, Side};

/// The problem that a model is read for. `docs/cli.md` lists the matrices of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// An [`Lqr`](crate::Lqr): A, B, C, D, E, R, Z, Q, N and QF.
    Lqr,
    /// The same, and the initial state x0.
    Simulate,
    /// A [`Kalman`](crate::Kalman) filter: A, C, G, E, W, V, Z and P0. If there is no G, take B for it.
    Kalman,
    /// The same to run on data: also the known input B, D and the first estimate x0.
    Estimate,
    /// An [`Lqg`](crate::Lqg): those of a simulation, and G, W, V, P0 and the measurements Cm.
    Lqg,
    /// An [`Equation`](crate::Equation): A, C, E, Z, B and S.
    Solve,
    /// A [`NonsymmetricEquation`](crate::NonsymmetricEquation): A, D, and the pairs of factors C and G, U and W, Z and Y.
    SolveNonsymmetric,
    /// The matrices of all these, whether or not they fit.
    #[doc(hidden)]
    Description,
}

/// A matrix that a problem has no use for though its user may think so, and what to tell them.
pub(super) type Unused = (&'static str, &'static str);

pub(super) const FIRST_ORDER: [Role; 2] = [
    Role::required("A", Side::States, Side::States),
    Role::optional("E", Side::States, Side::States),
];

pub(super) const SECOND_ORDER: [Role; 5] = [
    Role::required("M", Side::Freedoms, Side::Freedoms),
    Role::required("K", Side::Freedoms, Side::Freedoms),
    Role::optional("damping", Side::Freedoms, Side::Freedoms),
    Role::required("Cp", Side::Outputs, Side::Freedoms),
    Role::required("Cv", Side::Outputs, Side::Freedoms),
];

const REGULATOR: [Role; 8] = [
    Role::required("B", Side::Forces, Side::Inputs),
    Role::required("C", Side::Outputs, Side::Forces),
    Role::optional("D", Side::Outputs, Side::Inputs),
    Role::weight("R", Side::Inputs),
    Role::optional("Z", Side::States, Side::Any),
    Role::weight("Q", Side::States),
    Role::optional("N", Side::States, Side::Inputs),
    Role::weight("QF", Side::States),
];

const INITIAL_STATE: Role = Role::required("x0", Side::States, Side::One);

const FILTER: [Role; 6] = [
    Role::required("C", Side::Outputs, Side::Forces),
    Role::optional("G", Side::Forces, Side::Inputs),
    Role::weight("W", Side::Inputs),
    Role::weight("V", Side::Outputs),
    Role::optional("Z", Side::States, Side::Any),
    Role::weight("P0", Side::States),
];

const KNOWN_INPUT: Role = Role::optional("B", Side::Forces, Side::Any);
const ON_DATA: [Role; 2] =
    [Role::optional("D", Side::Outputs, Side::Any), Role::optional("x0", Side::States, Side::One)];

const NOISES: [Role; 6] = [
    Role::optional("G", Side::Forces, Side::Any),
    Role::optional("Cm", Side::Any, Side::Forces),
    Role::optional("W", Side::Any, Side::Any),
    Role::optional("V", Side::Any, Side::Any),
    Role::weight("P0", Side::States),
    ON_DATA[1],
];

const EQUATION: [Role; 4] = [
    Role::required("C", Side::Forces, Side::Any),
    Role::optional("Z", Side::States, Side::Any),
    Role::optional("B", Side::States, Side::Any),
    Role::optional("S", Side::States, Side::States),
];

/// Each pair of factors of the non-symmetric equation.
pub(super) const FACTORS: [[Role; 2]; 3] = [
    [
        Role::required("C", Side::States, Side::Any),
        Role::required("G", Side::RightStates, Side::Any),
    ],
    [
        Role::optional("U", Side::RightStates, Side::Any),
        Role::optional("W", Side::States, Side::Any),
    ],
    [
        Role::optional("Z", Side::States, Side::Any),
        Role::optional("Y", Side::RightStates, Side::Any),
    ],
];

const RIGHT_COEFFICIENT: Role = Role::required("D", Side::RightStates, Side::RightStates);

const TERMINAL_WEIGHT: &str = "if it is the terminal weight, give it as --QF";

const BESIDE_REGULATOR: [Unused; 6] = [
    ("S", "if it is the cross weight, give it as --N"),
    ("L0", "for the terminal cost of M-M.E.S.S., give Eᵀ L0 √D0 as --Z"),
    ("Qy", "if it weighs the outputs, give √Qy C as --C"),
    ("Qu", "if it weighs the inputs, give it as --R"),
    ("PT", TERMINAL_WEIGHT),
    ("Pf", TERMINAL_WEIGHT),
];

pub(super) const PROCESS_NOISE: &str =
    "if it is the intensity of the process noise, give it as --W";
pub(super) const MEASUREMENT_NOISE: &str =
    "if it is the intensity of the measurement noise, give it as --V";
const CORRELATION: &str = "the two noises are taken to be independent";

const BESIDE_FILTER: [Unused; 7] = [
    ("D", "the process noise is taken not to reach the measurements directly"),
    ("Q", PROCESS_NOISE),
    ("R", MEASUREMENT_NOISE),
    ("Rinv", "if it is the inverse of a noise's intensity, give that as --W or --V"),
    ("N", CORRELATION),
    ("QF", "if it is the initial covariance, give it as --P0"),
    ("L0", "for the initial value of M-M.E.S.S., give L0 √D0 as --Z"),
];

const NOISE_NAMES: [Unused; 5] = [
    ("Qn", PROCESS_NOISE),
    ("Qw", PROCESS_NOISE),
    ("Rn", MEASUREMENT_NOISE),
    ("Rv", MEASUREMENT_NOISE),
    ("Nn", CORRELATION),
];

const CONTROL: &str = "it belongs to the control problem, which `dre lqr` solves";

const BESIDE_EQUATION: [Unused; 6] = [
    ("D", CONTROL),
    ("Q", CONTROL),
    ("R", CONTROL),
    ("Rinv", CONTROL),
    ("N", CONTROL),
    ("QF", CONTROL),
];

impl Purpose {
    /// Its matrices apart from the dynamics. A filter has its noise input from B if that is `standing_in`.
    pub(super) fn roles(self, standing_in: bool) -> Vec<Role> {
        let of_noise = |role: Role| match role.name {
            "G" if standing_in => Role { name: "B", ..REGULATOR[0] },
            _ => role,
        };
        match self {
            Self::Lqr => REGULATOR.into(),
            Self::Simulate => [&REGULATOR[..], &[INITIAL_STATE]].concat(),
            Self::Kalman => FILTER.map(of_noise).into(),
            Self::Estimate if standing_in => [&FILTER.map(of_noise)[..], &ON_DATA].concat(),
            Self::Estimate => [&FILTER[..], &[KNOWN_INPUT], &ON_DATA].concat(),
            Self::Lqg => [&REGULATOR[..], &NOISES].concat(),
            Self::Solve => EQUATION.into(),
            Self::SolveNonsymmetric => [&[RIGHT_COEFFICIENT], FACTORS.as_flattened()].concat(),
            Self::Description => {
                let others = ["S", "G", "W", "V", "P0", "x0"];
                let others = others.map(|name| Role::optional(name, Side::Any, Side::Any));
                [&REGULATOR[..], &others].concat()
            }
        }
    }

    pub(super) fn unused(self) -> Vec<Unused> {
        match self {
            Self::Lqr | Self::Simulate => BESIDE_REGULATOR.into(),
            Self::Kalman | Self::Estimate => [&BESIDE_FILTER[..], &NOISE_NAMES].concat(),
            Self::Lqg => [&BESIDE_REGULATOR[..], &NOISE_NAMES].concat(),
            Self::Solve => BESIDE_EQUATION.into(),
            Self::SolveNonsymmetric | Self::Description => Vec::new(),
        }
    }

    pub(super) fn is_regulator(self) -> bool {
        matches!(self, Self::Lqr | Self::Simulate | Self::Lqg)
    }

    pub(super) fn has_noise(self) -> bool {
        matches!(self, Self::Kalman | Self::Estimate | Self::Lqg)
    }
}
