//! The faer backend.

mod dense;
mod matrices;

use std::marker::PhantomData;

/// The kernels of [faer](https://docs.rs/faer), with vector instructions chosen at run time.
///
/// They run on the calling thread, whatever faer's global parallelism is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faer<T = f64>(PhantomData<T>);

dense_kernels!(Faer<f32>, "faer");
dense_kernels!(Faer<f64>, "faer");
