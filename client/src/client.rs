//! The client that programs use.

use std::sync::Arc;

use futures_util::{Stream, StreamExt};
use treepir_merkle::TreeHead;

use crate::fetch::fetch;
use crate::remote::Remote;
use crate::session::Session;
use crate::{Config, Entry, Error, ErrorKind, Inclusion, ReplicaReport};

/// Connections to some replicas, for any number of fetches at once. Clones share them.
///
/// A replica can tell that the fetches of one client belong together. Separate clients share
/// nothing that would link them.
#[derive(Clone, Debug)]
pub struct Client(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    config: Config,
    remotes: Vec<Arc<Remote>>,
    session: Session,
}

impl Client {
    /// Reads every replica's manifest, and picks a trusted snapshot that enough of them hold.
    pub async fn connect(config: Config) -> Result<Self, Error> {
        let config = config.checked()?;
        let remotes: Vec<Arc<Remote>> =
            config.replicas.iter().map(Remote::new).map(Arc::new).collect();

        let session = Session::open(&config, &remotes).await?;
        Ok(Self(Arc::new(Inner { config, remotes, session })))
    }

    /// The tree that proofs are fetched from.
    pub fn head(&self) -> TreeHead {
        self.0.session.groups[0].protocol.snapshot().head.clone()
    }

    /// Where each replica stood when its manifest was read.
    pub fn replicas(&self) -> Vec<ReplicaReport> {
        self.0.session.reports.clone()
    }

    /// Fetches and verifies the proof of `entry`.
    ///
    /// Replicas see the same whether this succeeds or not. Asking again *because* it failed can
    /// tell a lying replica something about the entry: see `docs/threat-model.md`.
    pub async fn fetch(&self, entry: &Entry) -> Result<Inclusion, Error> {
        fetch(&self.0.config, &self.0.session, entry, async {}).await
    }

    /// Fetches one proof over connections of its own. They close before the answers are decoded,
    /// so not even the time that decoding takes can be seen.
    pub async fn fetch_once(config: Config, entry: &Entry) -> Result<Inclusion, Error> {
        let client = Self::connect(config).await?;
        fetch(&client.0.config, &client.0.session, entry, client.close()).await
    }

    /// Whether an entry can be fetched without its index.
    pub fn finds_by_hash(&self) -> bool {
        self.0.session.groups.iter().any(|group| group.protocol.snapshot().by_hash)
    }

    /// Fetches many proofs, `concurrency` at a time, and yields the results in the order given.
    /// Each entry comes with a tag of the caller's, which is handed back with its result.
    pub fn audit<T>(
        &self,
        entries: impl Stream<Item = (T, Entry)>,
        concurrency: usize,
    ) -> impl Stream<Item = (T, Result<Inclusion, Error>)> {
        let start = |(tag, entry): (T, Entry)| {
            let client = self.clone();
            let task = tokio::spawn(async move { client.fetch(&entry).await });
            async {
                (tag, task.await.unwrap_or_else(|error| Err(Error::new(ErrorKind::System, error))))
            }
        };
        entries.map(start).buffered(concurrency.max(1))
    }

    /// Tells the replicas that the client is done. A later fetch connects again.
    pub async fn close(&self) {
        futures_util::future::join_all(self.0.remotes.iter().map(|remote| remote.close())).await;
    }
}
