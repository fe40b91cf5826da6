//! Tests every kernel against known answers, and finds the one that fails.

use std::time::Duration;

use super::{Cuda, EMBEDDED_PTX, known_answers};
use crate::backend::self_test::{self, Case};
use crate::{Error, Result};

impl Cuda {
    /// The time of each case of the self-test. An error names the kernel to blame.
    pub fn examine(&self) -> Result<Vec<(&'static str, Duration)>> {
        self.device.examine(|| {
            known_answers::check_arithmetic(&self.device)?;
            self_test::cases().iter().map(|case| Ok((case.name, self.try_case(case)?))).collect()
        })
    }

    fn try_case(&self, case: &Case<Self>) -> Result<Duration> {
        let before = self.device.launches_by_kernel();
        if let Some(time) = case.time(self)? {
            return Ok(time);
        }
        let after = self.device.launches_by_kernel().into_iter();
        let launched = after.filter(|(kernel, count)| *count > before[kernel]);
        Err(self.blame(case, &Vec::from_iter(launched.map(|(kernel, _)| kernel))))
    }

    /// Tries each of the `suspects` among the embedded kernels. If those are at fault too, all are named.
    fn blame(&self, case: &Case<Self>, suspects: &[&str]) -> Error {
        let fails_alone = |kernel: &&str| {
            self.device.isolate(kernel, EMBEDDED_PTX).is_ok()
                && !matches!(case.time(self), Ok(Some(_)))
        };
        let culprits = Vec::from_iter(suspects.iter().copied().filter(fails_alone));
        let culprit = match &culprits[..] {
            [kernel] => format!("kernel `{kernel}`"),
            [] => format!("{}, which runs `{}`", case.name, suspects.join("`, `")),
            several => format!("{}, which runs `{}`", case.name, several.join("`, `")),
        };
        known_answers::wrong_answer(&self.device, &culprit)
    }
}
