mod input;
mod outcome;
mod results;
mod tally;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::path::PathBuf;

use clap::Args;
use futures_util::StreamExt;
use indicatif::ProgressBar;
use treepir_client::{Client, Error, Inclusion};

use crate::args::ClientArgs;
use crate::failure::{Exit, Failure};
use crate::files::ProofFile;
use crate::terminal;
use input::{Input, Item};
use outcome::{Outcome, Verdict};
use results::Results;
use tally::Tally;

/// The audit stops once this many entries in a row have had too few replicas.
const MAX_OUTAGE: u64 = 512;

/// Fetch and verify the proofs of many entries, many at a time
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  treepir audit --config replicas.toml entries.csv\n  \
    treepir audit --config replicas.toml certificates/ --out results.csv --resume --proofs proofs")]
pub struct Audit {
    /// A file with lines INDEX,LEAF_HASH (or LEAF_HASH, if the store has --by-hash), a folder of
    /// certificates, or - for standard input
    list: PathBuf,

    /// Issuers' certificates, for those in the folder that come without theirs
    #[arg(long, value_name = "FILE")]
    issuer: Option<PathBuf>,

    /// The queries to keep in flight
    #[arg(long, value_name = "C", default_value_t = 256)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    concurrency: u16,

    /// Write a line of JSON for each entry, instead of CSV
    #[arg(long)]
    json: bool,

    /// Write the results to a new file, as JSON if it ends in .jsonl
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// If that file exists, go on after the entries that it has
    #[arg(long, requires = "out")]
    resume: bool,

    /// Save each proof here, as INDEX.tlog-proof
    #[arg(long, value_name = "FOLDER")]
    proofs: Option<PathBuf>,

    #[command(flatten)]
    client: ClientArgs,
}

/// Where each entry's outcome goes.
struct Recorder {
    results: Results,
    proofs: Option<PathBuf>,
    tally: Tally,
    bar: ProgressBar,
    outage: u64,
}

impl Audit {
    pub async fn run(self) -> Result<(), Failure> {
        let config = self.client.to_config()?;
        let mut input = Input::open(&self.list, self.issuer.clone(), config.trust.clone())?;
        let mut results = Results::open(self.out.as_deref(), self.json, self.resume)?;

        let client = Client::connect(config).await?;
        input.check_indices(client.finds_by_hash())?;
        let (bar, mut tally) =
            (terminal::progress("entries", input.count()), Tally::new(&client.replicas()));
        let (mut items, reader) = input.stream();
        if let Err(failure) = results.catch_up(&mut items, &mut tally).await {
            drop(items);
            return reader.finish().and(Err(failure));
        }
        bar.set_position(tally.entries());

        // An item without an entry is not fetched, and waits here for its turn in the output.
        let waiting: RefCell<VecDeque<Item>> = RefCell::default();
        let entries = items.filter_map(|item| {
            let entry = item.entry.clone().ok();
            waiting.borrow_mut().push_back(item);
            std::future::ready(entry.map(|entry| ((), entry)))
        });

        let mut recorder = Recorder { results, proofs: self.proofs, tally, bar, outage: 0 };
        let mut fetched = std::pin::pin!(client.audit(entries, self.concurrency.into()));
        while let Some(((), result)) = fetched.next().await {
            let due = waiting
                .borrow()
                .iter()
                .position(|item| item.entry.is_ok())
                .map_or(0, |place| place + 1);
            waiting
                .borrow_mut()
                .drain(..due)
                .try_for_each(|item| recorder.record(&item, Some(&result)))?;
        }
        waiting.borrow().iter().try_for_each(|item| recorder.record(item, None))?;

        recorder.bar.finish_and_clear();
        client.close().await;
        terminal::say(&recorder.tally);
        reader.finish()?;
        recorder.tally.verdict()
    }
}

impl Recorder {
    fn record(
        &mut self,
        item: &Item,
        fetched: Option<&Result<Inclusion, Error>>,
    ) -> Result<(), Failure> {
        let fetched = fetched.filter(|_| item.entry.is_ok());
        fetched.inspect(|result| self.tally.warn_of(result));

        // The proof goes first, so that an entry with a line always has its file.
        if let (Some(folder), Some(Ok(inclusion))) = (&self.proofs, fetched) {
            std::fs::create_dir_all(folder).map_err(Failure::in_file(folder))?;
            ProofFile::prepare(&folder.join(format!("{}.tlog-proof", inclusion.index)))?
                .write(inclusion)?;
        }

        let outcome = Outcome::new(item, fetched);
        self.results.write(&outcome)?;
        self.tally.count(outcome.verdict);
        self.bar.inc(1);

        self.outage = if outcome.verdict == Verdict::TooFewReplicas { self.outage + 1 } else { 0 };
        if self.outage >= MAX_OUTAGE {
            let message = "stopped, as the replicas do not answer; see `treepir status`, and with --out go on by --resume";
            return Err(Failure::new(Exit::Unavailable, message));
        }
        Ok(())
    }
}
