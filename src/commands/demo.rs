use std::fmt;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;
use futures_util::StreamExt;
use serde::Serialize;
use treepir_client::{Client, Config, Entry, Hash, LeafIndex, Trust};
use treepir_replica_server::{Identity, Server, ServerOptions, Source, Store};

use super::inspect::Summary;
use crate::args::StoreArgs;
use crate::failure::{Exit, Failure};
use crate::output;
use crate::signals::stop_signal;

/// Build a tree, start replicas on loopback, and fetch proofs from them
#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  treepir demo\n  treepir demo --leaves 1000000 --replicas 4")]
pub struct Demo {
    /// Take the leaves from a source, as `build` does
    #[arg(long, value_name = "SOURCE", conflicts_with = "leaves")]
    from: Option<PathBuf>,

    /// Make up this many entries
    #[arg(long, value_name = "N", default_value_t = 1 << 20)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=1 << 28))]
    leaves: u64,

    /// The replicas to start
    #[arg(long, value_name = "L", default_value_t = 3)]
    #[arg(value_parser = clap::value_parser!(u16).range(2..=256))]
    replicas: u16,

    /// The proofs to ask for at once
    #[arg(long, value_name = "C", default_value_t = 512)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    clients: u16,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    store: StoreArgs,
}

#[derive(Debug, Serialize)]
struct Report {
    #[serde(flatten)]
    store: Summary,
    kernel: String,
    index: LeafIndex,
    proof: Vec<Hash>,
    first_proof_ms: f64,
    proofs: usize,
    seconds: f64,
    proofs_per_second: f64,
    replicas: Vec<ReplicaLine>,
}

#[derive(Debug, Serialize)]
struct ReplicaLine {
    address: String,
    /// For the first proof.
    bytes_up: u64,
    bytes_down: u64,
    /// For all of them.
    bytes_received: u64,
    bytes_sent: u64,
    batch_sizes: Vec<usize>,
}

impl Demo {
    pub async fn run(self) -> Result<(), Failure> {
        let (json, stop) = (self.json, stop_signal()?);
        let folder = tempfile::Builder::new().prefix("treepir-demo").tempdir();
        let folder = folder.map_err(Failure::in_file(&std::env::temp_dir()))?;

        let report = tokio::select! {
            report = self.perform(folder.path()) => report?,
            () = stop => return Err(Failure::new(Exit::Interrupted, "interrupted")),
        };
        if json { output::json(&report) } else { output::line(report) }
    }

    async fn perform(self, folder: &Path) -> Result<Report, Failure> {
        let (path, options) = (folder.to_owned(), self.store.into_options()?);
        let build = tokio::task::spawn_blocking(move || {
            let kind = options.tree.unwrap_or_default();
            let made_up = |number: u64| kind.leaf_hash(format!("entry {number}").as_bytes());
            let source = match self.from {
                Some(location) => Source::new(location),
                None => Source::from_leaves((0..self.leaves).map(made_up).collect()),
            };
            Store::build(&path, &source, &options)
        });
        let store = build.await.map_err(Failure::usage)??;

        let mut servers = Vec::new();
        for _ in 0..self.replicas {
            let identity = Identity::generate().map_err(Failure::usage)?;
            let options = ServerOptions::new((Ipv4Addr::LOCALHOST, 0).into());
            servers.push(Server::start(store.clone(), &identity, options).await?);
        }
        fetch_proofs(&store, &servers, self.clients.into()).await
    }
}

async fn fetch_proofs(store: &Store, servers: &[Server], proofs: usize) -> Result<Report, Failure> {
    // Entries spread evenly over the tree.
    let entry = |number: usize| -> Result<Entry, Failure> {
        let index = LeafIndex(store.head().size.0 * number as u64 / proofs as u64);
        let leaf = store.leaf(index)?.ok_or_else(|| Failure::usage("the tree has no leaves"))?;
        Ok(Entry::from_leaf_hash(leaf).at(index))
    };
    let entries: Vec<Entry> = (0..proofs).map(entry).collect::<Result<_, _>>()?;
    let replicas = servers.iter().map(|server| server.address().clone().into()).collect();
    let config = Config::new(Trust::root(store.head().root.clone()), replicas);

    let started = Instant::now();
    let client = Client::connect(config).await?;
    let first = client.fetch(&entries[proofs * 5 / 8]).await?;
    let first_proof_ms = started.elapsed().as_secs_f64() * 1e3;

    let started = Instant::now();
    let tagged = futures_util::stream::iter(entries).map(|entry| ((), entry));
    let mut results = std::pin::pin!(client.audit(tagged, proofs));
    while let Some(((), result)) = results.next().await {
        result?;
    }
    let seconds = started.elapsed().as_secs_f64();

    let replicas = servers.iter().zip(&first.replicas).map(|(server, report)| {
        let stats = server.stats();
        let sizes =
            stats.batches.iter().flat_map(|(&size, &passes)| (0..passes).map(move |_| size));
        ReplicaLine {
            address: report.replica.address(),
            bytes_up: report.bytes_up,
            bytes_down: report.bytes_down,
            bytes_received: stats.bytes_received,
            bytes_sent: stats.bytes_sent,
            batch_sizes: sizes.collect(),
        }
    });

    Ok(Report {
        store: Summary::of(store)?,
        kernel: servers.first().map(Server::kernel).unwrap_or_default(),
        replicas: replicas.collect(),
        index: first.index,
        proof: first.proof,
        first_proof_ms,
        proofs,
        seconds,
        proofs_per_second: proofs as f64 / seconds,
    })
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LARGEST_SHOWN: usize = 6;

        writeln!(formatter, "{}\nkernel    {}\n", self.store, self.kernel)?;
        writeln!(
            formatter,
            "One proof: leaf {}, {} hashes, verified in {:.1} ms with the handshakes",
            self.index,
            self.proof.len(),
            self.first_proof_ms
        )?;
        for replica in &self.replicas {
            let (up, down) = (output::bytes(replica.bytes_up), output::bytes(replica.bytes_down));
            writeln!(formatter, "  {}  saw {up} of random shares, sent {down}", replica.address)?;
        }

        writeln!(
            formatter,
            "\n{} proofs at once: all verified in {:.2} s",
            self.proofs, self.seconds
        )?;
        for replica in &self.replicas {
            let largest = replica.batch_sizes.iter().rev().take(LARGEST_SHOWN);
            let largest: Vec<String> = largest.map(usize::to_string).collect();
            writeln!(
                formatter,
                "  {}  saw {}, sent {}; {} batches, largest {}",
                replica.address,
                output::bytes(replica.bytes_received),
                output::bytes(replica.bytes_sent),
                replica.batch_sizes.len(),
                largest.join(", ")
            )?;
        }

        write!(
            formatter,
            "\n{:.0} proofs per second, with the client and all {} replicas on this machine",
            self.proofs_per_second,
            self.replicas.len()
        )
    }
}
