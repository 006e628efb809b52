//! From a QUIC connection to requests, and from answers back to its streams.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use quinn::{Endpoint, Incoming, RecvStream, SendStream};
use tokio::time::timeout;
use treepir_wire::{Request, ResponseHeader, Status};

use super::Shared;
use super::admission::{Permit, Seat};
use crate::snapshot::Plan;
use crate::{Query, Refusal};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// For a request to arrive, and again for its response to be taken.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(15);

/// A connection that opens no stream for this long gives up its seat, keep-alives or not.
const UNUSED_TIMEOUT: Duration = Duration::from_secs(60);

const URGENT_BYTES: usize = 8 << 10;

pub(super) async fn accept(endpoint: Endpoint, shared: Arc<Shared>) {
    while let Some(incoming) = endpoint.accept().await {
        let address = incoming.remote_address().ip();
        if !incoming.remote_address_validated() && shared.admission.must_validate(address) {
            let _ = incoming.retry();
        } else if let Some(seat) = shared.admission.connect(address) {
            tokio::spawn(serve(incoming, seat, shared.clone()));
        } else {
            shared.counters.add(|stats| stats.refused_connections += 1);
            incoming.refuse();
        }
    }
}

async fn serve(incoming: Incoming, seat: Arc<Seat>, shared: Arc<Shared>) {
    let Ok(Ok(connection)) = timeout(HANDSHAKE_TIMEOUT, incoming).await else { return };

    loop {
        match timeout(UNUSED_TIMEOUT, connection.accept_bi()).await {
            Ok(Ok((send, receive))) => {
                tokio::spawn(exchange(send, receive, seat.clone(), shared.clone()));
            }
            // Each open exchange holds the seat too.
            Err(_) if Arc::strong_count(&seat) > 1 => {}
            _ => break,
        }
    }
    connection.close(0u32.into(), b"unused");
}

async fn exchange(mut send: SendStream, receive: RecvStream, seat: Arc<Seat>, shared: Arc<Shared>) {
    // A client that has gone takes its query out of the queue.
    let response = tokio::select! {
        response = respond(receive, &seat, &shared) => response,
        _ = send.stopped() => return,
    };

    let (status, body) = match response {
        Ok(body) => (Status::Ok, body),
        Err(Refusal { status, reason }) => {
            tracing::debug!(?status, reason, "refused");
            (status, reason.into())
        }
    };
    let header = ResponseHeader { status, body_bytes: body.len() as u32 }.encode();
    shared.counters.add(|stats| {
        stats.bytes_sent += (header.len() + body.len()) as u64;
        stats.busy += u64::from(status == Status::Busy);
        stats.rejected += u64::from(!matches!(status, Status::Ok | Status::Busy));
    });

    // Manifests and refusals must not wait behind a batch of answers.
    let _ = send.set_priority((body.len() < URGENT_BYTES).into());
    let sent = async {
        send.write_all_chunks(&mut [Bytes::copy_from_slice(&header), body]).await.ok()?;
        send.finish().ok()?;
        send.stopped().await.ok()
    };
    if timeout(TRANSFER_TIMEOUT, sent).await.is_err() {
        let _ = send.reset(0u32.into());
    }
}

async fn respond(
    mut receive: RecvStream,
    seat: &Arc<Seat>,
    shared: &Shared,
) -> Result<Bytes, Refusal> {
    let too_slow = Refusal::new(Status::BadRequest, "the request came too slowly");
    let request = timeout(TRANSFER_TIMEOUT, read_request(&mut receive, seat, shared)).await;

    match request.unwrap_or(Err(too_slow))? {
        None => Ok(shared.published().manifest_bytes.clone()),
        Some((query, permit)) => {
            let (bytes, _permit) = shared.batcher.answer(query, permit).await?;
            Ok(Bytes::from_owner(Answer { bytes, _permit }))
        }
    }
}

/// QUIC sends straight from this buffer, and frees it and its permit once the client has it all.
struct Answer {
    bytes: Vec<u8>,
    _permit: Permit,
}

impl AsRef<[u8]> for Answer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// A query, or `None` for a request for the manifest.
async fn read_request(
    receive: &mut RecvStream,
    seat: &Arc<Seat>,
    shared: &Shared,
) -> Result<Option<(Query, Permit)>, Refusal> {
    let cut_short = |_| Refusal::new(Status::BadRequest, "the request ends within its header");

    let mut prefix = [0; Request::PREFIX_BYTES];
    receive.read_exact(&mut prefix).await.map_err(cut_short)?;
    let mut header = prefix.to_vec();
    header.resize(Request::length(prefix).map_err(malformed)?, 0);
    receive.read_exact(&mut header[prefix.len()..]).await.map_err(cut_short)?;
    shared.counters.add(|stats| stats.bytes_received += header.len() as u64);

    match Request::decode(&header).map_err(malformed)? {
        Request::Manifest if has_ended(receive).await => Ok(None),
        request => read_query(receive, request, seat, shared).await.map(Some),
    }
}

async fn read_query(
    receive: &mut RecvStream,
    request: Request,
    seat: &Arc<Seat>,
    shared: &Shared,
) -> Result<(Query, Permit), Refusal> {
    let published = shared.published();
    let plan = Plan::new(&published.manifest, &request)?;
    let share_bytes = plan.share_bytes();
    let stash_bytes = if plan.is_lookup { published.stash_bytes } else { 0 };
    let permit = seat.admit(share_bytes + plan.answer_bytes() + stash_bytes);
    let permit = permit.ok_or_else(|| Refusal::new(Status::Busy, "the replica is busy"))?;

    let mut shares = vec![0; share_bytes];
    if receive.read_exact(&mut shares).await.is_err() || !has_ended(receive).await {
        return Err(Refusal::wrong_size(share_bytes));
    }

    shared.counters.add(|stats| stats.bytes_received += share_bytes as u64);
    Ok((Query { request, shares }, permit))
}

async fn has_ended(receive: &mut RecvStream) -> bool {
    matches!(receive.read(&mut [0]).await, Ok(None))
}

fn malformed(error: treepir_wire::Error) -> Refusal {
    let newer = matches!(error, treepir_wire::Error::Version(_));
    Refusal::new(if newer { Status::UnsupportedVersion } else { Status::BadRequest }, error)
}
