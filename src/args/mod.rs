//! Groups of arguments that several commands share.

mod client;
mod entry;
mod keys;
mod log;
mod store;

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

pub use client::ClientArgs;
pub use entry::EntryArgs;
pub use keys::KeyArgs;
pub use log::LogArgs;
pub use store::StoreArgs;

use crate::failure::Failure;

/// The most bytes of a file of settings, keys or certificates.
const MAX_SMALL_FILE: u64 = 1 << 20;

pub fn read_small(path: &Path) -> Result<Vec<u8>, Failure> {
    treepir_text::read_bounded(path, MAX_SMALL_FILE).map_err(Failure::in_file(path))
}

pub fn read_text(path: &Path) -> Result<String, Failure> {
    Ok(treepir_text::decode(&read_small(path)?))
}

/// A checkpoint or a proof. If it does not parse, it gets a second try without the blanks that
/// editors add, and with the last line end that they drop.
pub fn read_note<T: FromStr<Err: Display>>(path: &Path) -> Result<T, Failure> {
    let text = read_text(path)?;
    let trimmed: String = text.trim().lines().flat_map(|line| [line.trim(), "\n"]).collect();
    text.parse().or_else(|_| trimmed.parse()).map_err(Failure::in_file(path))
}

pub fn read_toml<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T, Failure> {
    toml::from_str(&read_text(path)?).map_err(Failure::in_file(path))
}

/// The option `name`, in seconds that may have a fraction.
pub fn duration(name: &str, seconds: Option<f64>, default: Duration) -> Result<Duration, Failure> {
    match seconds {
        None => Ok(default),
        Some(seconds @ 0.001..=86_400.0) => Ok(Duration::from_secs_f64(seconds)),
        Some(other) => {
            Err(Failure::usage(format!("{name} is {other}; give seconds from 0.001 to 86400")))
        }
    }
}
