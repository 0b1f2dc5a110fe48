//! Double-double arithmetic, which has about 32 digits. It serves small matrices and single sums.

mod kernels;
mod number;

pub(crate) use number::Extended;
