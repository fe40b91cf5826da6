//! The choice between the vector and the portable kernels.

/// Which kernels run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Path {
    /// AVX-512 F, BW, DQ, VL, IFMA and VBMI. Only [`Path::detect`] may construct this: the
    /// `unsafe` calls into vector code rely on it.
    #[cfg(target_arch = "x86_64")]
    Ifma,
    Portable,
}

impl Path {
    /// The fastest path that this processor can run.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512ifma")
            && is_x86_feature_detected!("avx512vbmi")
        {
            return Self::Ifma;
        }
        Self::Portable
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
            $crate::backend::cpu::Path::Portable => {
                $crate::backend::cpu::portable::$module::$function($($argument),*)
            }
        }
    };
}
pub(super) use kernel;
