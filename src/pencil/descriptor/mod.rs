//! Models whose E is singular.
//!
//! At infinity, (s E − A)⁻¹ = … + s M₁ + M₀ + E⁻ / s + …. Then Π = E⁻ E projects on the finite eigenspace,
//! where the model is ẋ = E⁻ A x + E⁻ B u, and the rest of the state is M₀ B u + M₁ B u̇ + ….
//!
//! [`offsets`] finds the structure from the pattern, and [`dependencies`] what the pattern hides.
//! [`reformed`] rewrites the equations until nothing is hidden, and [`laurent`] then gives the
//! coefficients. [`supplied`] takes E⁻ from the user instead. [`finite_part`] is the pencil.

mod dependencies;
mod equations;
mod finite_part;
mod inverse;
mod laurent;
mod norms;
mod offsets;
mod reformed;
mod supplied;

pub(super) use finite_part::Descriptor;
pub(super) use laurent::Laurent;
pub(super) use reformed::Reformed;
pub(super) use supplied::Supplied;
