//! Being told to stop.

use tokio::signal::unix::{SignalKind, signal};

use crate::failure::Failure;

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
