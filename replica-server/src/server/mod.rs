//! The QUIC server: connections on `tokio`, and passes over the table on threads of their own.

mod admission;
mod batcher;
mod connection;
mod queue;
mod stats;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::task::JoinHandle;
use treepir_it_pir::{Backend, Engine};
use treepir_wire::{HostAddress, Identity, Manifest, quic};

use crate::{Error, Snapshot, Store};
use admission::Admission;
use batcher::Batcher;
use stats::Counters;
pub use stats::Stats;

/// How long a shutdown waits for clients to take their last answers.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

/// How to run a replica.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerOptions {
    /// The UDP address to listen on. Port 0 picks a free one.
    pub listen: SocketAddr,
    /// The threads that compute answers; by default, one for each core.
    pub threads: Option<NonZeroUsize>,
    /// The most queries in one pass.
    pub max_batch: NonZeroUsize,
    /// The most queries that are being read, waiting, computed or sent.
    pub max_queries: NonZeroUsize,
    /// The most bytes that their shares and answers may take.
    pub max_buffered_bytes: NonZeroUsize,
    /// The most connections.
    pub max_connections: NonZeroUsize,
    /// The most connections from one IPv4 address or IPv6 /64.
    pub max_peer_connections: NonZeroUsize,
}

impl ServerOptions {
    /// The defaults, on `listen`.
    pub const fn new(listen: SocketAddr) -> Self {
        const fn limit(value: usize) -> NonZeroUsize {
            NonZeroUsize::new(value).expect("no default is zero")
        }

        Self {
            listen,
            threads: None,
            // A proof costs hardly less in a larger batch, and every client waits for all of it.
            max_batch: limit(512),
            max_queries: limit(4096),
            // Two batches at 2^24 leaves: one in the pass, and the next.
            max_buffered_bytes: limit(200 << 20),
            max_connections: limit(1024),
            max_peer_connections: limit(256),
        }
    }
}

/// What the tasks of one server share.
struct Shared {
    manifest: Manifest,
    manifest_bytes: Bytes,
    admission: Arc<Admission>,
    batcher: Batcher,
    counters: Arc<Counters>,
}

/// A running replica. Dropping it stops it at once; [`shutdown`](Self::shutdown) drains it first.
pub struct Server {
    address: HostAddress,
    backend: Backend,
    endpoint: quinn::Endpoint,
    shared: Arc<Shared>,
    accepting: JoinHandle<()>,
}

impl Server {
    /// Loads and checks `store`, and returns once the replica can answer.
    pub async fn start(
        store: Store,
        identity: &Identity,
        options: ServerOptions,
    ) -> Result<Self, Error> {
        // Bind first: loading may take minutes, and a port that is taken should not wait for it.
        let listen_error = |cause: std::io::Error| Error::Listen { address: options.listen, cause };
        let endpoint = quic::listen(options.listen, identity).map_err(listen_error)?;
        let address =
            HostAddress::new(identity.pin(), endpoint.local_addr().map_err(listen_error)?);

        let pool = batcher::thread_pool(options.threads)?;
        let snapshot = batcher::run_on(&pool, move || Snapshot::load(&store)).await?;

        let (engine, counters) = (Engine::default(), Arc::<Counters>::default());
        let shared = Arc::new(Shared {
            manifest: snapshot.manifest().clone(),
            manifest_bytes: snapshot.manifest().encode().into(),
            admission: Arc::new(Admission::new(&options)),
            batcher: Batcher::start(snapshot, engine, pool, options.max_batch, counters.clone())?,
            counters,
        });

        let accepting = tokio::spawn(connection::accept(endpoint.clone(), shared.clone()));
        Ok(Self { address, backend: engine.backend(), endpoint, shared, accepting })
    }

    /// What clients give as `--replica`.
    pub fn address(&self) -> &HostAddress {
        &self.address
    }

    /// The name of the kernel in use.
    pub fn kernel(&self) -> String {
        self.backend.to_string()
    }

    /// What the replica has done so far.
    pub fn stats(&self) -> Stats {
        self.shared.counters.read()
    }

    /// Refuses new work, answers the queries that it has taken, and closes every connection.
    pub async fn shutdown(self) {
        self.shared.admission.close();
        let _ = tokio::time::timeout(DRAIN_TIMEOUT, self.shared.admission.drained()).await;

        self.endpoint.close(0u32.into(), b"the replica is shutting down");
        let _ = tokio::time::timeout(Duration::from_millis(200), self.endpoint.wait_idle()).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.accepting.abort();
        self.endpoint.close(0u32.into(), b"the replica has stopped");
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Server").field(&self.address).finish()
    }
}
