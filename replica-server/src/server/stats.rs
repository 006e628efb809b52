//! What a replica counts. Nothing here depends on what a share holds.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

/// A replica's totals since it started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// For each batch size, the passes that had it.
    pub batches: BTreeMap<usize, u64>,
    /// The time spent in passes.
    pub pass_time: Duration,
    /// The bytes of the requests that were read.
    pub bytes_received: u64,
    /// The bytes of the responses.
    pub bytes_sent: u64,
    /// The requests that were refused as busy.
    pub busy: u64,
    /// The requests that were refused for any other reason.
    pub rejected: u64,
    /// The connections that were refused.
    pub refused_connections: u64,
}

#[derive(Debug, Default)]
pub(super) struct Counters(Mutex<Stats>);

impl Counters {
    pub fn add(&self, count: impl FnOnce(&mut Stats)) {
        count(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner));
    }

    pub fn read(&self) -> Stats {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
