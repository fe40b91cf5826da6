//! `zkdl doctor`.

use serde_json::json;
use zkdl::Result;

use crate::args::DeviceArg;
use crate::machine;
use crate::output::Outcome;
use crate::progress::Bar;

pub fn doctor(device: &DeviceArg) -> Result<Outcome> {
    let (mut outcome, _spinner) = (Outcome::default(), Bar::spinner("Testing"));
    let checks = match machine::device(device, &mut outcome)?.self_test() {
        Ok(checks) => checks,
        Err(error) => return Ok(outcome.failing(&error)),
    };
    outcome.line("");
    for (name, time) in &checks {
        outcome.line(format_args!("{name:30}ok {:10.3} ms", 1e3 * time.as_secs_f64()));
    }
    outcome.line("");
    outcome.line("Every answer is right. The inputs are tiny, so the times are mostly overhead.");
    let as_json = |(name, time): &(_, std::time::Duration)| json!({ "name": name, "seconds": time.as_secs_f64() });
    outcome.field("checks", Vec::from_iter(checks.iter().map(as_json)));
    Ok(outcome)
}
