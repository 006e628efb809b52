use std::io::IsTerminal;
use std::net::{SocketAddr, ToSocketAddrs};
use std::num::{NonZeroU32, NonZeroUsize};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use treepir_replica_server::{
    Follow, Identity, Server, ServerOptions, Source, Store, load_or_create_key,
};

use crate::args::{LogArgs, duration};
use crate::failure::Failure;
use crate::output;

/// Run a replica
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  treepir serve store --listen 0.0.0.0:4433 --key replica.key")]
pub struct Serve {
    /// The store's folder
    store: PathBuf,

    /// The UDP address to listen on; port 0 picks a free one
    #[arg(long, value_name = "ADDR")]
    listen: String,

    /// The replica's private key, created if missing; without it, the key lasts for this run
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,

    /// The threads that compute answers [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// Load only these color classes; "A-" also takes every color that the tree gains
    #[arg(long, value_name = "A-B", value_parser = parse_colors)]
    colors: Option<Range<u8>>,

    /// Also answer for trees with up to this many leaves fewer [default: 262144]
    #[arg(long, value_name = "LEAVES")]
    window: Option<u64>,

    /// Append from this source while serving
    #[arg(long, value_name = "SOURCE")]
    follow: Option<PathBuf>,

    /// The pause between polls; without --follow, picks up what `build` appends [default: 30]
    #[arg(long, value_name = "SECONDS")]
    poll: Option<f64>,

    /// The most queries in one pass [default: 512]
    #[arg(long, value_name = "N")]
    max_batch: Option<NonZeroUsize>,

    /// The most queries in progress [default: 4096]
    #[arg(long, value_name = "N")]
    max_queries: Option<NonZeroUsize>,

    /// The most memory for their shares and answers [default: 200]
    #[arg(long, value_name = "MIB")]
    max_buffered: Option<NonZeroU32>,

    /// The most connections [default: 1024]
    #[arg(long, value_name = "N")]
    max_connections: Option<NonZeroUsize>,

    /// The most connections from one IPv4 address or IPv6 /64 [default: 256]
    #[arg(long, value_name = "N")]
    max_peer_connections: Option<NonZeroUsize>,

    /// The most verbose messages to log: error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: Level,

    #[command(flatten)]
    log: LogArgs,
}

impl Serve {
    pub async fn run(self) -> Result<(), Failure> {
        let log = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_ansi(std::io::stderr().is_terminal());
        let ours = Targets::new().with_target("treepir", self.log_level);
        tracing_subscriber::registry().with(log).with(ours).init();

        let mut options = ServerOptions::new(resolve(&self.listen)?);
        options.threads = self.threads.and_then(|threads| NonZeroUsize::new(threads.into()));
        options.max_batch = self.max_batch.unwrap_or(options.max_batch);
        options.max_queries = self.max_queries.unwrap_or(options.max_queries);
        options.max_connections = self.max_connections.unwrap_or(options.max_connections);
        options.max_peer_connections =
            self.max_peer_connections.unwrap_or(options.max_peer_connections);
        let buffered = self
            .max_buffered
            .and_then(|mebibytes| NonZeroUsize::new((mebibytes.get() as usize) << 20));
        options.max_buffered_bytes = buffered.unwrap_or(options.max_buffered_bytes);

        options.holding.sub_databases = self.colors.clone();
        options.holding.window = self.window.unwrap_or(options.holding.window);
        if self.follow.is_some() || self.poll.is_some() {
            let mut follow = Follow::new(duration("poll", self.poll, Duration::from_secs(30))?);
            follow.source = self.follow.as_ref().map(Source::new);
            follow.build.log = self.log.into_options()?;
            options.follow = Some(follow);
        }

        let store = Store::open(&self.store)?;
        let identity = identity(self.key.as_deref(), &self.store)?;

        let mut stop = std::pin::pin!(stop_signal()?);
        let head = store.head().clone();
        let server = tokio::select! {
            server = Server::start(store, &identity, options) => server?,
            () = &mut stop => return Ok(()),
        };
        output::line(format!("listening {}", server.address()))?;
        tracing::info!(size = head.size.0, root = %head.root, kernel = server.kernel(), "serving");

        stop.await;
        tracing::info!("draining");
        server.shutdown().await;
        Ok(())
    }
}

fn parse_colors(text: &str) -> Result<Range<u8>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let last = if last.is_empty() { Ok(u8::MAX - 1) } else { last.parse::<u8>() };

    match (first.parse::<u8>(), last) {
        (Ok(first), Ok(last)) if first <= last && last < u8::MAX => Ok(first..last + 1),
        _ => Err("expected colors such as 0-11, 12- or 5".to_owned()),
    }
}

fn resolve(address: &str) -> Result<SocketAddr, Failure> {
    let first = address.to_socket_addrs().map(|mut addresses| addresses.next());
    first.and_then(|first| first.ok_or(std::io::ErrorKind::NotFound.into())).map_err(|error| {
        Failure::usage(format!("cannot listen on {address:?}: {error}; write HOST:PORT"))
    })
}

fn identity(key: Option<&Path>, store: &Path) -> Result<Identity, Failure> {
    let Some(key) = key else { return Identity::generate().map_err(Failure::usage) };

    // Stores get copied to other operators, and two replicas with one key protect nobody.
    let absolute = std::path::absolute(key).map_err(Failure::in_file(key))?;
    let existing = absolute.ancestors().find_map(|path| path.canonicalize().ok());
    if existing.zip(store.canonicalize().ok()).is_some_and(|(key, store)| key.starts_with(store)) {
        return Err(Failure::in_file(key)("a key never lives in the store; choose another path"));
    }
    Ok(load_or_create_key(key)?)
}

/// Ends at SIGTERM or SIGINT, which are caught from this call on.
pub fn stop_signal() -> Result<impl Future<Output = ()>, Failure> {
    let listen = |kind: SignalKind| {
        signal(kind).map_err(|error| Failure::usage(format!("cannot catch signals: {error}")))
    };
    let (mut terminate, mut interrupt) =
        (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);

    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
