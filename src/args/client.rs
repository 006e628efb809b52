//! TRUST and REPLICAS: from the command line, and from a TOML file beneath it.

use std::path::PathBuf;

use clap::Args;
use serde::Deserialize;
use treepir_client::{Config, Replica, Root, Trust};

use super::{duration, read_toml, seconds};
use crate::failure::Failure;

#[derive(Debug, Default, Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Trust and replicas")]
pub struct ClientArgs {
    /// The trusted root; for a forest, its roots joined by commas
    #[arg(long, value_name = "HASH")]
    root: Option<Root>,

    /// A replica, as its `serve` prints it; give this once for each
    #[arg(long = "replica", value_name = "PIN@HOST:PORT")]
    #[serde(alias = "replica")]
    replicas: Vec<String>,

    /// How many replicas may collude without learning the entry [default: 1]
    #[arg(long, value_name = "T")]
    threshold: Option<usize>,

    /// The longest wait for a round of answers [default: 30]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<f64>,

    /// The least wait for the other replicas once enough have answered [default: 1.5]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    grace: Option<f64>,

    /// A TOML file with these options; the command line goes first
    #[arg(long, value_name = "FILE", env = "TREEPIR_CONFIG")]
    #[serde(skip)]
    config: Option<PathBuf>,
}

impl ClientArgs {
    pub fn into_config(self) -> Result<Config, Failure> {
        let file: Self = self.config.as_deref().map(read_toml).transpose()?.unwrap_or_default();

        let root = self.root.or(file.root);
        let root =
            root.ok_or_else(|| Failure::usage("say what to trust: give --root or --config"))?;

        let replicas = if self.replicas.is_empty() { file.replicas } else { self.replicas };
        let replicas: Vec<Replica> =
            replicas.iter().map(|text| text.parse()).collect::<Result<_, _>>()?;

        let mut config = Config::new(Trust::root(root), replicas);
        config.threshold = self.threshold.or(file.threshold).unwrap_or(config.threshold);
        if let Some(seconds) = self.timeout.or(file.timeout) {
            config.timeout = duration(seconds).map_err(Failure::usage)?;
        }
        if let Some(seconds) = self.grace.or(file.grace) {
            config.grace = duration(seconds).map_err(Failure::usage)?;
        }
        Ok(config)
    }
}
