//! TRUST and REPLICAS: from the command line, and from a TOML file beneath it.

use std::path::{Path, PathBuf};

use clap::Args;
use serde::Deserialize;
use treepir_client::{Config, Randomness, Replica, Root, TreeSize, Trust};

use super::keys::Strings;
use super::{KeyArgs, duration, read_toml};
use crate::failure::Failure;

#[derive(Debug, Args)]
#[command(next_help_heading = "Trust and replicas")]
pub struct ClientArgs {
    /// The trusted root; for a forest, its roots joined by commas
    #[arg(long, value_name = "HASH")]
    root: Option<Root>,

    /// The size of the tree with that root, if the replicas have grown past it
    #[arg(long, value_name = "N")]
    size: Option<u64>,

    #[command(flatten)]
    keys: KeyArgs,

    /// A replica, as its `serve` prints it; give this once for each, with its hosts joined by commas
    #[arg(long = "replica", value_name = "PIN@HOST:PORT")]
    replicas: Vec<String>,

    /// How many replicas may collude without learning the entry [default: 1]
    #[arg(long, value_name = "T")]
    threshold: Option<usize>,

    /// Take the newest tree that this many replicas can serve [default: T + 1]
    #[arg(long, value_name = "N")]
    quorum: Option<usize>,

    /// How often an audit looks for a newer tree [default: 10]
    #[arg(long, value_name = "SECONDS")]
    refresh: Option<f64>,

    /// The longest wait for a round of answers [default: 30]
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<f64>,

    /// The least wait for the other replicas once enough have answered [default: 1.5]
    #[arg(long, value_name = "SECONDS")]
    grace: Option<f64>,

    /// Draw every bit of the shares from the operating system, not from ChaCha20
    #[arg(long)]
    os_random: bool,

    /// A TOML file with these options; the command line goes first
    #[arg(long, value_name = "FILE", env = "TREEPIR_CONFIG")]
    config: Option<PathBuf>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    root: Option<Root>,
    #[serde(alias = "log-key", alias = "log_keys")]
    log_key: Strings,
    #[serde(alias = "witness-key", alias = "witness_keys")]
    witness_key: Strings,
    #[serde(alias = "witness-quorum")]
    witness_quorum: Option<usize>,
    origin: Option<String>,
    #[serde(alias = "replica")]
    replicas: Strings,
    size: Option<u64>,
    quorum: Option<usize>,
    refresh: Option<f64>,
    threshold: Option<usize>,
    timeout: Option<f64>,
    grace: Option<f64>,
    #[serde(alias = "os-random")]
    os_random: bool,
}

impl ClientArgs {
    pub fn to_config(&self) -> Result<Config, Failure> {
        let file: File = self.config.as_deref().map(read_toml).transpose()?.unwrap_or_default();
        let path = self.config.as_deref().unwrap_or(Path::new(""));
        let keys = self.keys.clone().or(KeyArgs {
            log_key: file.log_key.into_keys(path),
            witness_key: file.witness_key.into_keys(path),
            witness_quorum: file.witness_quorum,
            origin: file.origin,
        });

        let root = self.root.clone().or(file.root);
        let trust = match (keys.policy()?, root.clone()) {
            (Some(policy), root) => root.into_iter().fold(Trust::log(policy), Trust::with_root),
            (None, Some(root)) => Trust::root(root),
            (None, None) => {
                return Err(Failure::usage(
                    "say what to trust: give --root, --log-key or --config",
                ));
            }
        };

        let trust = match (root, self.size.or(file.size)) {
            (Some(root), Some(size)) => trust.with_earlier_tree(root, TreeSize(size)),
            (None, Some(_)) => return Err(Failure::usage("--size goes with --root")),
            (_, None) => trust,
        };

        let replicas =
            if self.replicas.is_empty() { &file.replicas.into_vec() } else { &self.replicas };
        let replicas: Vec<Replica> =
            replicas.iter().map(|text| text.parse()).collect::<Result<_, _>>()?;

        let mut config = Config::new(trust, replicas);
        config.threshold = self.threshold.or(file.threshold).unwrap_or(config.threshold);
        config.quorum = self.quorum.or(file.quorum).unwrap_or(config.quorum);
        config.refresh = duration("refresh", self.refresh.or(file.refresh), config.refresh)?;
        config.timeout = duration("timeout", self.timeout.or(file.timeout), config.timeout)?;
        config.grace = duration("grace", self.grace.or(file.grace), config.grace)?;
        if self.os_random || file.os_random {
            config.randomness = Randomness::OperatingSystem;
        }
        Ok(config)
    }
}
