//! Downloads that run side by side and are used in order.

use std::ops::Range;
use std::sync::mpsc::{self, Receiver};

use treepir_merkle::Hash;

use super::Sink;
use crate::Error;

/// The parts that each thread may be ahead by.
const AHEAD: usize = 4;

/// Hands `sink` the leaves of each of `parts`, up to the first that fails.
pub(super) fn download(
    parts: Range<u64>,
    threads: usize,
    get: impl Fn(u64) -> Result<Vec<Hash>, Error> + Sync,
    sink: Sink,
) -> Result<(), Error> {
    std::thread::scope(|scope| {
        // The threads take parts in turn, so reading their channels in turn restores the order.
        let start = |turn: usize| {
            let (sender, receiver) = mpsc::sync_channel(AHEAD);
            let (mut own, get) = (parts.clone().skip(turn).step_by(threads), &get);
            let work = move || {
                own.all(|part| {
                    let leaves = get(part);
                    let succeeded = leaves.is_ok();
                    sender.send(leaves).is_ok() && succeeded
                })
            };
            std::thread::Builder::new().spawn_scoped(scope, work).map(|_| receiver)
        };

        let channels: Result<Vec<Receiver<_>>, _> = (0..threads).map(start).collect();
        let channels =
            channels.map_err(|cause| Error::Resources { what: "threads".into(), cause })?;
        channels
            .iter()
            .cycle()
            .map_while(|channel| channel.recv().ok())
            .try_for_each(|leaves| sink(&leaves?))
    })
}
