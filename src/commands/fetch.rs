use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use serde_json::{Value, json};
use treepir_client::{Client, Entry, Hash, Inclusion, LeafIndex, ReplicaReport};

use crate::args::ClientArgs;
use crate::failure::Failure;
use crate::{output, terminal};

/// The most bytes of an `--entry`; a Bitcoin transaction can fill a block of 4 MB.
const MAX_ENTRY_BYTES: u64 = 64 << 20;

/// Fetch and verify one proof, privately
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("what").required(true))]
#[command(after_help = "Example:\n  treepir fetch --root ROOT --replica PIN@a.example:4433 \
    --replica PIN@b.example:4433 \\\n    --index 5 --leaf-hash HASH")]
pub struct Fetch {
    /// The entry's leaf hash
    #[arg(long, value_name = "HASH", group = "what")]
    leaf_hash: Option<Hash>,

    /// A file with the entry's exact bytes
    #[arg(long, value_name = "FILE", group = "what")]
    entry: Option<PathBuf>,

    /// The entry's place in the tree, from 0
    #[arg(long, value_name = "I")]
    index: Option<u64>,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    client: ClientArgs,
}

pub fn read_entry(path: &Path) -> Result<Vec<u8>, Failure> {
    treepir_text::read_bounded(path, MAX_ENTRY_BYTES).map_err(Failure::in_file(path))
}

impl Fetch {
    pub async fn run(self) -> Result<(), Failure> {
        let entry = self.entry()?;
        let config = self.client.into_config()?;

        // The connections close before anything is printed, whatever the result.
        let fetched = async {
            let client = Client::connect(config).await?;
            let result = client.fetch(&entry).await;
            client.close().await;
            result
        };

        match fetched.await {
            Ok(inclusion) => print(&inclusion, self.json),
            Err(error) => {
                if self.json && !error.replicas().is_empty() {
                    let replicas = replicas_json(error.replicas());
                    output::json(&json!({ "error": error.to_string(), "replicas": replicas }))?;
                }
                Err(error.into())
            }
        }
    }

    fn entry(&self) -> Result<Entry, Failure> {
        let entry = match (self.leaf_hash, &self.entry) {
            (Some(hash), _) => Entry::from_leaf_hash(hash),
            (None, Some(path)) => Entry::from_bytes(read_entry(path)?),
            (None, None) => return Err(Failure::usage("give --leaf-hash or --entry")),
        };

        Ok(match self.index {
            Some(index) => entry.at(LeafIndex(index)),
            None => entry,
        })
    }
}

fn print(inclusion: &Inclusion, json: bool) -> Result<(), Failure> {
    let Inclusion { index, head, proof, replicas, .. } = inclusion;
    terminal::warn_of(replicas);
    if json {
        return output::json(&json!({
            "index": index,
            "leaf_hash": inclusion.leaf_hash,
            "tree": head.kind,
            "tree_size": head.size,
            "root": head.root,
            "proof": proof,
            "replicas": replicas_json(replicas),
        }));
    }

    output::write(|out| {
        writeln!(out, "included  leaf {index} of {}", head.size)?;
        writeln!(out, "root      {}", head.root)?;
        for (step, hash) in proof.iter().enumerate() {
            writeln!(out, "{:<9} {hash}", if step == 0 { "proof" } else { "" })?;
        }
        for report in replicas {
            let (up, down) = (output::bytes(report.bytes_up), output::bytes(report.bytes_down));
            let address = report.replica.address();
            writeln!(out, "replica   {address} {}, {up} up, {down} down", report.status)?;
        }
        Ok(())
    })
}

pub fn replicas_json(replicas: &[ReplicaReport]) -> Vec<Value> {
    let one = |report: &ReplicaReport| {
        json!({
            "address": report.replica.address(),
            "status": report.status.to_string(),
            "bytes_up": report.bytes_up,
            "bytes_down": report.bytes_down,
            "detail": report.detail,
        })
    };
    replicas.iter().map(one).collect()
}
