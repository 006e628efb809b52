mod metrics;
mod monitor;
mod options;

use std::io::IsTerminal;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;
use treepir_replica_server::{
    BuildOptions, Error, Follow, Identity, Server, ServerOptions, Store, load_or_create_key,
};

use crate::failure::Failure;
use crate::output;
use crate::signals::stop_signal;
use monitor::Monitor;
use options::LogFormat;
pub use options::Serve;

const LOCKED_PAUSE: Duration = Duration::from_secs(2);

impl Serve {
    pub async fn run(self) -> Result<(), Failure> {
        self.start_logging();
        let mut stop = std::pin::pin!(stop_signal()?);
        let options = self.server_options()?;

        let monitor = Arc::<Monitor>::default();
        if let Some(address) = self.metrics {
            monitor.listen(address).await?;
        }

        let server = tokio::select! {
            server = self.start(options) => Arc::new(server?),
            () = &mut stop => return Ok(()),
        };
        monitor.watch(server.clone());
        output::line(format!("listening {}", server.address()))?;

        stop.await;
        tracing::info!("draining");
        monitor.drain();
        server.shutdown().await;
        Ok(())
    }

    fn start_logging(&self) {
        let colored = std::io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(colored).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };

        let ours = Targets::new().with_target("treepir", self.log_level);
        tracing_subscriber::registry().with(lines).with(ours).init();
    }

    async fn start(&self, options: ServerOptions) -> Result<Server, Failure> {
        let store = self.open_store(options.follow.clone()).await?;
        let (identity, head) = (identity(self.key.as_deref(), &self.store)?, store.head().clone());

        let classes = store.manifest()?.sub_databases.len();
        if self.colors.as_ref().is_some_and(|colors| usize::from(colors.start) >= classes.max(1)) {
            let problem =
                format!("the tree has {classes} classes, counted from 0, and none is in --colors");
            if options.follow.is_none() {
                return Err(Failure::usage(problem));
            }
            tracing::warn!("{problem} yet");
        }

        let server = Server::start(store, &identity, options).await?;
        tracing::info!(size = head.size.0, root = %head.root, kernel = server.kernel(), "serving");
        Ok(server)
    }

    /// Builds the store first, if there is a source to follow and no store.
    async fn open_store(&self, follow: Option<Follow>) -> Result<Store, Failure> {
        let mut options = self.layout.to_options()?;
        let Some(Follow { source: Some(source), build, .. }) = follow else {
            return open_as(&self.store, &options);
        };
        source.check_followable(&build)?;
        options.log = build.log;

        while matches!(Store::open(&self.store), Err(Error::NotAStore { .. })) {
            tracing::info!("building the store from {source}");
            let (path, source, options) = (self.store.clone(), source.clone(), options.clone());
            let built =
                tokio::task::spawn_blocking(move || Store::build(&path, &source, &options)).await;

            match built.map_err(Failure::usage)? {
                // Another replica of the same store is building it.
                Err(Error::Locked { .. }) => tokio::time::sleep(LOCKED_PAUSE).await,
                result => drop(result?),
            }
        }
        open_as(&self.store, &options)
    }
}

/// Replicas in different layouts cannot serve one client, so options that would not hold are refused.
fn open_as(path: &Path, options: &BuildOptions) -> Result<Store, Failure> {
    let store = Store::open(path)?;
    let snapshot = store.manifest()?.snapshot;

    if options.layout.as_ref().is_some_and(|layout| *layout != snapshot.layout)
        || options.by_hash.is_some_and(|by_hash| by_hash != snapshot.by_hash)
        || options.tree.is_some_and(|kind| kind != snapshot.head.kind)
    {
        let (kind, layout, by_hash) = (snapshot.head.kind, snapshot.layout, snapshot.by_hash);
        return Err(Failure::in_file(path)(format!(
            "it has the tree {kind}, the layout \"{layout}\" and --by-hash={by_hash}, unlike the options \
             given; leave those out, or run `treepir build` on the store with them"
        )));
    }
    Ok(store)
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
