//! The faer backend.

mod dense;
mod matrices;
mod sparse;

use std::marker::PhantomData;

/// The kernels of [faer](https://docs.rs/faer), with vector instructions chosen at run time.
///
/// They run on the calling thread, whatever faer's global parallelism is. Only the sparse factorisations
/// of [`LinearSolver::Backend`](crate::LinearSolver::Backend) follow that setting.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faer<T = f64>(PhantomData<T>);

dense_kernels!(Faer<f32>, "faer", sparse::solver);
dense_kernels!(Faer<f64>, "faer", sparse::solver);
