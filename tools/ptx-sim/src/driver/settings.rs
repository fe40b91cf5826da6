//! The environment variables, read once by `cuInit`.

use std::path::PathBuf;

use crate::error::{Result, fail};

pub(super) struct Settings {
    pub shuffle: Option<u64>,
    pub memory: usize,
    pub statistics: Option<PathBuf>,
}

impl Settings {
    pub fn from_environment() -> Result<Self> {
        // As with the real driver, a list that does not start with a device hides them all.
        if std::env::var("CUDA_VISIBLE_DEVICES")
            .is_ok_and(|list| list.split(',').next() != Some("0"))
        {
            fail!(NoDevice, "CUDA_VISIBLE_DEVICES hides the simulated device");
        }
        Ok(Self {
            shuffle: number("PTX_SIM_SHUFFLE")?,
            memory: number("PTX_SIM_MEMORY")?.unwrap_or(16 << 30) as usize,
            statistics: std::env::var_os("PTX_SIM_STATS")
                .filter(|path| !path.is_empty())
                .map(PathBuf::from),
        })
    }
}

fn number(name: &str) -> Result<Option<u64>> {
    let Some(text) = std::env::var_os(name).filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    match text.to_string_lossy().parse() {
        Ok(value) => Ok(Some(value)),
        Err(_) => fail!(InvalidValue, "{name} must be a whole number, not {text:?}"),
    }
}
