//! Keeps the large generic functions out of the builds of the crates that use the library.
//!
//! A generic function is compiled anew in each crate that calls it, which takes minutes for the solver.
//! Through a static pointer, its version for `f64` is compiled here, and only here.

/// The generic `$function` for the scalar `T` of the caller, as a pointer of the type `$pointer<T>`.
macro_rules! compiled_once {
    ($function:ident as $pointer:ident<$scalar:ty>) => {{
        static IN_F64: $pointer<f64> = $function::<f64>;
        // A branch that a constant rules out is not compiled.
        if const { <$scalar as $crate::linalg::Scalar>::EPSILON == f64::EPSILON } {
            let pointer: &dyn std::any::Any = &IN_F64;
            *pointer.downcast_ref::<$pointer<$scalar>>().expect("only f64 has this epsilon")
        } else {
            $function::<$scalar> as $pointer<$scalar>
        }
    }};
}

pub(crate) use compiled_once;
