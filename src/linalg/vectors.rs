//! Loops that are compiled for each instruction set, of which the processor's is chosen at run time.

use super::Scalar;

/// Speed only: x86 processors with vectors of this many bytes have a fused multiply-add.
const FUSED_FROM: usize = 32;

/// The instruction set that the running code was compiled for; a constant after inlining.
#[derive(Clone, Copy)]
pub(crate) struct Vectors {
    pub(crate) bytes: usize,
}

impl Vectors {
    /// Runs `work` with the processor's instruction set. Only what is inlined into it gains.
    #[inline(always)]
    pub(crate) fn run<R>(work: impl FnOnce(Self) -> R) -> R {
        struct Work<F>(F);
        impl<R, F: FnOnce(Vectors) -> R> pulp::WithSimd for Work<F> {
            type Output = R;

            #[inline(always)]
            fn with_simd<S: pulp::Simd>(self, _: S) -> R {
                self.0(Vectors { bytes: size_of::<S::f64s>() })
            }
        }
        pulp::Arch::new().dispatch(Work(work))
    }

    /// c − a b, fused only where that is an instruction.
    #[inline(always)]
    pub(crate) fn less<T: Scalar>(self, c: T, a: T, b: T) -> T {
        if self.bytes >= FUSED_FROM || cfg!(target_arch = "aarch64") {
            (-a).mul_add(b, c)
        } else {
            c - a * b
        }
    }
}

/// Speed only: the bytes of a cache line, which an aligned vector never straddles.
const CACHE_LINE: usize = 64;

/// `len` zeros that start on a cache line, kept in `buffer`.
pub(crate) fn aligned_zeros<T: Scalar>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    let padded = len + CACHE_LINE / size_of::<T>();
    if buffer.len() < padded {
        *buffer = Vec::new();
        *buffer = vec![T::zero(); padded];
    } else {
        buffer[..padded].fill(T::zero());
    }
    let offset = buffer.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
    &mut buffer[offset..][..len]
}
