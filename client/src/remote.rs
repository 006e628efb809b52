//! One replica, as the client talks to it.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use treepir_wire::{MAX_MANIFEST_BYTES, Manifest, Request};

use crate::Replica;
use crate::link::Link;
use crate::report::{Fault, Traffic};

#[derive(Debug)]
pub(crate) struct Remote {
    link: Link,
    /// It missed a deadline, and has not met one since. Nobody waits for it meanwhile.
    lagging: AtomicBool,
    /// One query is finding out whether it has caught up.
    probed: AtomicBool,
}

impl Remote {
    pub fn new(replica: &Replica) -> Self {
        Self { link: Link::new(replica.host.clone()), lagging: false.into(), probed: false.into() }
    }

    pub async fn manifest(&self) -> Result<(Manifest, Traffic), Fault> {
        let exchange = self.link.exchange(&Request::Manifest, Bytes::new(), 0..=MAX_MANIFEST_BYTES);
        let (bytes, traffic) = exchange.await?;
        Ok((Manifest::decode(&bytes).map_err(Fault::wrong)?, traffic))
    }

    pub async fn ask(
        &self,
        request: Request,
        share: Vec<u8>,
        answer_bytes: RangeInclusive<usize>,
    ) -> Result<(Vec<u8>, Traffic), Fault> {
        self.link.exchange(&request, share.into(), answer_bytes).await
    }

    pub async fn close(&self) {
        self.link.close().await;
    }

    pub fn is_lagging(&self) -> bool {
        self.lagging.load(Ordering::Relaxed)
    }

    pub fn set_lagging(&self, lagging: bool) {
        self.lagging.store(lagging, Ordering::Relaxed);
    }

    /// Lets the caller's query be the probe, unless another is.
    pub fn start_probe(self: &Arc<Self>) -> Option<Probe> {
        (!self.probed.swap(true, Ordering::Relaxed)).then(|| Probe(self.clone()))
    }
}

/// Held for as long as a probe is in flight.
pub(crate) struct Probe(Arc<Remote>);

impl Drop for Probe {
    fn drop(&mut self) {
        self.0.probed.store(false, Ordering::Relaxed);
    }
}
