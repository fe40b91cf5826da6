//! What the process asked of the device, written as JSON when it exits.

use std::collections::BTreeMap;

use crate::machine::Counts;

#[derive(Default)]
pub(super) struct Statistics {
    /// Every kernel that was loaded, so that those never launched show too.
    pub kernels: BTreeMap<String, KernelStatistics>,
    pub to_device: usize,
    pub to_host: usize,
    pub within_device: usize,
    /// Calls that block until the device has caught up, whether or not it had work left.
    pub waits: u64,
    /// Of device memory and of page-locked memory.
    pub allocations: u64,
}

#[derive(Default)]
pub(super) struct KernelStatistics {
    pub launches: u64,
    pub counts: Counts,
}

impl Statistics {
    fn to_json(&self, peak_memory: usize) -> String {
        // PTX names hold nothing that JSON must escape.
        let kernels = self.kernels.iter().map(|(name, KernelStatistics { launches, counts })| {
            let Counts { warp_instructions: warp, thread_instructions: thread } = counts;
            format!(r#"    "{name}": {{"launches": {launches}, "warp_instructions": {warp}, "thread_instructions": {thread}}}"#)
        });
        let kernels = kernels.collect::<Vec<_>>().join(",\n");
        let Self { to_device, to_host, within_device, waits, allocations, .. } = self;
        format!(
            r#"{{
  "bytes_to_device": {to_device},
  "bytes_to_host": {to_host},
  "bytes_within_device": {within_device},
  "peak_memory": {peak_memory},
  "waits": {waits},
  "allocations": {allocations},
  "kernels": {{
{kernels}
  }}
}}
"#
        )
    }
}

pub(super) fn write_at_exit() {
    unsafe extern "C" {
        safe fn atexit(callback: extern "C" fn()) -> std::ffi::c_int;
    }
    extern "C" fn write() {
        if let Some(driver) = super::lock().as_ref()
            && let Some(path) = &driver.statistics_file
            && let Err(error) =
                std::fs::write(path, driver.device.statistics.to_json(driver.device.memory.peak))
        {
            eprintln!("ptx-sim: cannot write PTX_SIM_STATS to {}: {error}", path.display());
        }
    }
    atexit(write);
}
