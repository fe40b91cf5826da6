//! The choice between the vector and the portable kernels.

/// Which kernels run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// AVX-512 F, BW, DQ, VL, IFMA and VBMI. Only [`Path::available`] may construct this: the
    /// `unsafe` calls into vector code rely on it.
    #[cfg(target_arch = "x86_64")]
    Ifma,
    /// The first four of those, and what `Avx2` has, on the same terms.
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// AVX2 and FMA, on the same terms.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Portable,
}

impl Path {
    /// The paths that this processor can run, fastest first.
    pub fn available() -> Vec<Self> {
        let mut paths = vec![Self::Portable];
        #[cfg(target_arch = "x86_64")]
        {
            macro_rules! has {
                ($($feature:tt),*) => { $(is_x86_feature_detected!($feature))&&* };
            }
            let steps = [
                (Self::Avx2, has!("avx2", "fma")),
                (Self::Avx512, has!("avx512f", "avx512bw", "avx512dq", "avx512vl")),
                (Self::Ifma, has!("avx512ifma", "avx512vbmi")),
            ];
            paths.extend(steps.into_iter().map_while(|(path, has)| has.then_some(path)));
        }
        paths.reverse();
        paths
    }

    /// The fastest path that this processor can run.
    pub fn detect() -> Self {
        Self::available()[0]
    }

    /// Runs `work`, compiled for this path's instructions as far as it is inlined.
    #[inline(always)]
    pub fn vectorised<R>(self, work: impl FnOnce() -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
        fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,fma")]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        match self {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the path proves the features.
            Self::Ifma | Self::Avx512 => unsafe { with_avx512(work) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Self::Avx2 => unsafe { with_avx2(work) },
            Self::Portable => work(),
        }
    }

    /// The value of `ZKDL_CPU` that asks for this path, and its name for people to read.
    pub fn names(self) -> (&'static str, &'static str) {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Ifma => ("ifma", "CPU (AVX-512 IFMA)"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => ("avx512", "CPU (AVX-512)"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => ("avx2", "CPU (AVX2)"),
            Self::Portable => ("portable", "CPU (portable)"),
        }
    }
}

/// Calls the function of this name in `vector` or in `portable`. The portable one says what both do.
macro_rules! kernel {
    ($path:expr, $module:ident::$function:ident $arguments:tt) => {
        match $path {
            #[cfg(target_arch = "x86_64")]
            $crate::backend::cpu::Path::Ifma => kernel!(@ Avx512<true>, $module::$function $arguments),
            #[cfg(target_arch = "x86_64")]
            $crate::backend::cpu::Path::Avx512 => kernel!(@ Avx512<false>, $module::$function $arguments),
            #[cfg(target_arch = "x86_64")]
            $crate::backend::cpu::Path::Avx2 => kernel!(@ Avx2, $module::$function $arguments),
            $crate::backend::cpu::Path::Portable => {
                $crate::backend::cpu::portable::$module::$function $arguments
            }
        }
    };
    (@ $vector:ident $(<$ifma:literal>)?, $module:ident::$function:ident $arguments:tt) => {{
        use $crate::backend::cpu::vector::{self, Vector};
        type Chosen = vector::$vector $(<$ifma>)?;
        Chosen::run(
            #[inline(always)]
            || vector::$module::$function::<Chosen> $arguments,
        )
    }};
}
pub(super) use kernel;
