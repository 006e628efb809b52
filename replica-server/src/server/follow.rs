//! Keeping up with a store that grows.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rayon::ThreadPool;

use super::{Shared, batcher};
use crate::{BuildOptions, Error, Snapshot, Source, Store};

/// How a replica keeps up with its log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Follow {
    /// The time between the end of one poll and the start of the next.
    pub poll: Duration,
    /// What to append from. Without it, the replica only picks up what others append to its store.
    pub source: Option<Source>,
    /// How to read and trust the source.
    pub build: BuildOptions,
}

impl Follow {
    /// Looks at the store every `poll`, and at no source.
    pub fn new(poll: Duration) -> Self {
        Self { poll, source: None, build: BuildOptions::default() }
    }
}

/// `pool` must not be the one that runs passes: it waits for them, and they must not wait for it.
pub(super) async fn run(follow: Follow, path: PathBuf, pool: Arc<ThreadPool>, shared: Arc<Shared>) {
    loop {
        let (own_follow, own_path, own_shared) = (follow.clone(), path.clone(), shared.clone());
        let polled =
            batcher::run_on(&pool, move || poll(&own_follow, &own_path, &own_shared)).await;

        report(polled, &shared);
        tokio::time::sleep(follow.poll).await;
    }
}

fn poll(follow: &Follow, path: &Path, shared: &Shared) -> Result<(), Error> {
    // Another replica of the same store may be appending; its result is picked up all the same.
    let appended =
        match follow.source.as_ref().map(|source| Store::build(path, source, &follow.build)) {
            Some(Err(Error::Locked { .. })) | None => Ok(()),
            Some(result) => result.map(drop),
        };

    Snapshot::advance(&shared.snapshot, &Store::open(path)?)?;
    shared.publish();
    appended
}

fn report(polled: Result<(), Error>, shared: &Shared) {
    let size = shared.published().manifest.snapshot.head.size;
    match &polled {
        Ok(()) => {}
        Err(error @ Error::Fork { .. }) => {
            tracing::error!("FORK REFUSED, still serving {size} leaves: {error}")
        }
        Err(error) => tracing::warn!("the poll failed, still serving {size} leaves: {error}"),
    }

    shared.counters.add(|stats| {
        stats.failed_polls += u64::from(polled.is_err());
        stats.forks += u64::from(matches!(polled, Err(Error::Fork { .. })));
    });
}
