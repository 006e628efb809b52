//! Groups of arguments that several commands share.

mod client;
mod store;

use std::path::Path;

pub use client::ClientArgs;
pub use store::StoreArgs;

use crate::failure::Failure;

/// The most bytes of a file of settings, keys or certificates.
const MAX_SMALL_FILE: u64 = 1 << 20;

pub fn read_small(path: &Path) -> Result<Vec<u8>, Failure> {
    treepir_text::read_bounded(path, MAX_SMALL_FILE).map_err(Failure::in_file(path))
}

pub fn read_toml<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T, Failure> {
    toml::from_str(&treepir_text::decode(&read_small(path)?)).map_err(Failure::in_file(path))
}

/// For `value_parser`: a positive number of seconds, which may have a fraction.
pub fn seconds(text: &str) -> Result<f64, String> {
    text.parse::<f64>().map_err(|error| error.to_string()).and_then(|value| {
        duration(value)?;
        Ok(value)
    })
}

pub fn duration(seconds: f64) -> Result<std::time::Duration, String> {
    if !(0.001..=86_400.0).contains(&seconds) {
        return Err(format!("{seconds} is not a number of seconds from 0.001 to 86400"));
    }
    Ok(std::time::Duration::from_secs_f64(seconds))
}
