//! The real number types that the solver runs in.

use std::fmt::{Debug, Display, LowerExp};
use std::iter::Sum;

use num_traits::{Float, NumAssign};

pub(super) mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

/// `f32` or `f64`. Every threshold in the solver derives from [`Scalar::EPSILON`].
///
/// Times and tolerances are `f64` whatever the scalar.
pub trait Scalar:
    sealed::Sealed
    + Float
    + NumAssign
    + Sum
    + Default
    + Debug
    + Display
    + LowerExp
    + Send
    + Sync
    + 'static
{
    /// The distance from 1 to the next number of this type.
    const EPSILON: f64;
    /// The type's name, for messages.
    const NAME: &'static str;

    /// The nearest number of this type.
    fn of(value: f64) -> Self;

    /// The same number as an `f64`.
    fn wide(self) -> f64;
}

macro_rules! scalar {
    ($type:ident) => {
        impl Scalar for $type {
            const EPSILON: f64 = $type::EPSILON as f64;
            const NAME: &'static str = stringify!($type);

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $type
            }

            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
        }
    };
}

scalar!(f32);
scalar!(f64);

/// The power of two at or below `size`, kept where it and its reciprocal are normal in `T`.
/// Scaling by it does not round.
pub(crate) fn power_of_two<T: Scalar>(size: f64) -> f64 {
    let least = T::min_positive_value().wide();
    f64::from_bits(size.clamp(least, least.recip()).to_bits() & f64::INFINITY.to_bits())
}
