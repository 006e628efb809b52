//! How a log is read.

use std::num::NonZeroUsize;

use clap::Args;
use treepir_replica_server::LogOptions;

use super::KeyArgs;
use crate::failure::Failure;

#[derive(Debug, Args)]
#[command(next_help_heading = "Logs")]
pub struct LogArgs {
    #[command(flatten)]
    keys: KeyArgs,

    /// Take a log without checking who signed it
    #[arg(long, conflicts_with = "log_key")]
    no_log_key: bool,

    /// The requests to keep in flight [default: 8]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=64))]
    downloads: Option<u8>,

    /// How often to try a failed request again [default: 6]
    #[arg(long, value_name = "N")]
    retries: Option<u8>,
}

impl LogArgs {
    pub fn to_options(&self) -> Result<LogOptions, Failure> {
        let mut options = LogOptions::default();
        (options.policy, options.unverified) = (self.keys.policy()?, self.no_log_key);

        let downloads = self.downloads.and_then(|count| NonZeroUsize::new(count.into()));
        options.downloads = downloads.unwrap_or(options.downloads);
        options.retries = self.retries.map_or(options.retries, u32::from);
        Ok(options)
    }
}
