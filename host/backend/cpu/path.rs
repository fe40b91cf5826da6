//! The choice between the vector and the portable kernels.

/// Which kernels run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// AVX-512 F, BW, DQ, VL, IFMA and VBMI. Only [`Path::available`] may construct this: the
    /// `unsafe` calls into vector code rely on it.
    #[cfg(target_arch = "x86_64")]
    Ifma,
    /// AVX2 and FMA, on the same terms.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Portable,
}

impl Path {
    /// The paths that this processor can run, fastest first.
    pub fn available() -> Vec<Self> {
        let mut paths = Vec::new();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512ifma")
            && is_x86_feature_detected!("avx512vbmi")
        {
            paths.push(Self::Ifma);
        }
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            paths.push(Self::Avx2);
        }
        paths.push(Self::Portable);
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
            Self::Ifma => unsafe { with_avx512(work) },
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
            Self::Avx2 => ("avx2", "CPU (AVX2)"),
            Self::Portable => ("portable", "CPU (portable)"),
        }
    }
}

/// Calls the function of this name in `avx512` or in `portable`. The portable one says what both do.
macro_rules! kernel {
    ($path:expr, $module:ident::$function:ident($($argument:expr),*)) => {
        match $path {
            #[cfg(target_arch = "x86_64")]
            $crate::backend::cpu::Path::Ifma => {
                // SAFETY: the path proves the features.
                unsafe { $crate::backend::cpu::avx512::$module::$function($($argument),*) }
            }
            _ => $crate::backend::cpu::portable::$module::$function($($argument),*),
        }
    };
}
pub(super) use kernel;
