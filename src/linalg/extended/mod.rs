//! Double-double arithmetic, which has about 32 digits. Only the projected equation uses it.

mod kernels;
mod number;

pub(crate) use number::Extended;
