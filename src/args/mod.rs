//! Groups of arguments that several commands share.

mod client;
pub mod config_file;
mod entry;
mod keys;
mod layout;
mod log;
mod store;

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

pub use client::ClientArgs;
pub use entry::EntryArgs;
pub use keys::KeyArgs;
pub use layout::LayoutArgs;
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

/// For `value_parser`: seconds, which may have a fraction.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.001..=86_400.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("expected seconds from 0.001 to 86400"),
    }
}
