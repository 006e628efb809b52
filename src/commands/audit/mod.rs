mod input;
mod outcome;
mod tally;

use std::path::PathBuf;

use clap::Args;
use futures_util::StreamExt;
use treepir_client::Client;

use crate::args::ClientArgs;
use crate::failure::Failure;
use crate::{output, terminal};
use input::Input;
use outcome::Outcome;
use tally::Tally;

/// Fetch and verify the proofs of a list of entries, many at a time
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  treepir audit --config replicas.toml entries.csv")]
pub struct Audit {
    /// A file with lines INDEX,LEAF_HASH (or LEAF_HASH, if the store has --by-hash), or - for standard input
    list: PathBuf,

    /// The queries to keep in flight
    #[arg(long, value_name = "C", default_value_t = 256)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    concurrency: u16,

    /// Print a line of JSON for each entry, instead of CSV
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    client: ClientArgs,
}

impl Audit {
    pub async fn run(self) -> Result<(), Failure> {
        let config = self.client.to_config()?;
        let mut input = Input::open(&self.list)?;
        let bar = terminal::progress("entries", input.count());

        let client = Client::connect(config).await?;
        input.check_indices(client.finds_by_hash())?;
        let mut tally = Tally::new(&client.replicas());
        if !self.json {
            output::line(Outcome::CSV_HEADER)?;
        }

        let (entries, reader) = input.stream();
        let mut results = std::pin::pin!(client.audit(entries, self.concurrency.into()));
        while let Some((item, result)) = results.next().await {
            tally.count(&result);
            let outcome = Outcome::new(item, &result);
            if self.json { output::json(&outcome) } else { output::line(outcome.csv()) }?;
            bar.inc(1);
        }

        drop(bar);
        client.close().await;
        terminal::say(&tally);
        reader.finish()?;
        tally.verdict()
    }
}
