//! The tuned CPU back end: AVX-512 IFMA where the processor has it, portable code elsewhere.

mod curve;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod planes;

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
