use std::path::PathBuf;

use clap::Args;
use treepir_replica_server::{Source, Store};

use super::inspect::Summary;
use crate::args::StoreArgs;
use crate::failure::Failure;

/// Build a store from a source of leaves, or append to it
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  treepir build leaf-hashes.txt --out store\n  \
    treepir build https://log.example/2026h1 --log-key log.pem --by-hash --out store")]
pub struct Build {
    /// A text file of leaf hashes, a .bin file of raw hashes, a block as JSON, a log's folder or
    /// URL, or - for standard input
    source: PathBuf,

    /// The store's folder
    #[arg(long, value_name = "STORE")]
    out: PathBuf,

    /// Start the store again, even if the source does not extend it
    #[arg(long)]
    replace: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    store: StoreArgs,
}

impl Build {
    pub fn run(self) -> Result<(), Failure> {
        let mut options = self.store.into_options()?;
        options.replace = self.replace;

        let store = Store::build(&self.out, &Source::new(&self.source), &options)?;
        drop(options);
        Summary::of(&store)?.print(self.json)
    }
}
