//! The sum of two `f64`, as a scalar.

use std::fmt;
use std::iter::Sum;
use std::ops::{AddAssign, DivAssign, MulAssign, Neg, RemAssign, SubAssign};

use num_derive::{Float, Num, NumCast, NumOps, One, ToPrimitive, Zero};
use twofloat::TwoFloat;

use crate::linalg::Scalar;
use crate::linalg::scalar::sealed::Sealed;

/// A double-double number. Its `/` has only the digits of `f64`, unless the divisor is a power of two;
/// [`reciprocal`](Self::reciprocal) has all.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    PartialOrd,
    Float,
    Num,
    NumCast,
    NumOps,
    One,
    ToPrimitive,
    Zero,
)]
pub(crate) struct Extended(pub TwoFloat);

impl Extended {
    /// 1 / self, by one step of Newton's method.
    pub fn reciprocal(self) -> Self {
        let guess = self.0.hi().recip();
        Self((1.0 - self.0 * guess) * guess + guess)
    }
}

impl Sealed for Extended {}

impl Scalar for Extended {
    const EPSILON: f64 = f64::EPSILON * f64::EPSILON;
    // It has the range of `f64`, which is what messages speak of.
    const NAME: &'static str = "f64";

    fn of(value: f64) -> Self {
        Self(value.into())
    }

    fn wide(self) -> f64 {
        self.0.hi()
    }
}

macro_rules! assignments {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Extended {
            fn $method(&mut self, other: Self) {
                self.0.$method(other.0);
            }
        }
    )*};
}

assignments!(AddAssign add_assign, SubAssign sub_assign, MulAssign mul_assign);
assignments!(DivAssign div_assign, RemAssign rem_assign);

impl Neg for Extended {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Sum for Extended {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, term| sum + term)
    }
}

impl fmt::Display for Extended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.wide(), f)
    }
}

impl fmt::LowerExp for Extended {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::LowerExp::fmt(&self.wide(), f)
    }
}
