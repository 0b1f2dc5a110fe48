//! The nalgebra backend.

mod blocked;
mod dense;
mod francis;
mod matrices;

use std::marker::PhantomData;

/// The kernels of [nalgebra](https://docs.rs/nalgebra).
#[derive(Clone, Copy, Debug, Default)]
pub struct Nalgebra<T = f64>(PhantomData<T>);

dense_kernels!(Nalgebra<f32>, "nalgebra");
dense_kernels!(Nalgebra<f64>, "nalgebra");

trait Real: crate::Scalar + nalgebra::RealField {}
impl<T: crate::Scalar + nalgebra::RealField> Real for T {}
