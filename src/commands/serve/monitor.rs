//! The HTTP routes of `--metrics`.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use treepir_replica_server::Server;

use super::metrics;
use crate::failure::Failure;

const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 8 << 10;
const TIMEOUT: Duration = Duration::from_secs(5);

const PLAIN: &str = "text/plain; charset=utf-8";

#[derive(Debug, Default)]
pub struct Monitor {
    server: OnceLock<Arc<Server>>,
    draining: AtomicBool,
}

impl Monitor {
    pub async fn listen(self: &Arc<Self>, address: SocketAddr) -> Result<(), Failure> {
        let refuse = |error: std::io::Error| {
            Failure::usage(format!("cannot listen on {address}: {error}; choose another --metrics"))
        };
        let listener = TcpListener::bind(address).await.map_err(refuse)?;
        tracing::info!(address = %listener.local_addr().map_err(refuse)?, "metrics");

        let (monitor, seats) = (self.clone(), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
        tokio::spawn(async move {
            while let Ok(seat) = seats.clone().acquire_owned().await {
                let Ok((stream, _)) = listener.accept().await else {
                    // Out of file descriptors, most likely, which does not pass at once.
                    tokio::time::sleep(TIMEOUT / 10).await;
                    continue;
                };
                let monitor = monitor.clone();
                tokio::spawn(async move {
                    (tokio::time::timeout(TIMEOUT, monitor.serve(stream)).await, drop(seat))
                });
            }
        });
        Ok(())
    }

    pub fn watch(&self, server: Arc<Server>) {
        self.server.get_or_init(|| server);
    }

    pub fn drain(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    async fn serve(&self, mut stream: TcpStream) -> Option<()> {
        let (mut buffer, mut filled) = (vec![0; MAX_REQUEST_BYTES], 0);
        let (method, path) = loop {
            filled += stream.read(&mut buffer[filled..]).await.ok().filter(|&count| count > 0)?;
            let mut headers = [httparse::EMPTY_HEADER; 64];
            let mut request = httparse::Request::new(&mut headers);
            if request.parse(&buffer[..filled]).ok()?.is_complete() {
                break (request.method?, request.path?.split('?').next()?);
            }
        };

        let (status, kind, body) = self.route(path);
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
            body.len()
        );
        let response = if method == "HEAD" { head } else { head + &body };
        stream.write_all(response.as_bytes()).await.ok()
    }

    /// The status, the content type and the body.
    fn route(&self, path: &str) -> (&'static str, &'static str, String) {
        let server = self.server.get();
        let ready = server.is_some() && !self.draining.load(Ordering::Relaxed);

        match path {
            "/metrics" => (
                "200 OK",
                metrics::CONTENT_TYPE,
                metrics::render(server.map(|server| server.stats()), ready),
            ),
            "/healthz" => ("200 OK", PLAIN, "ok\n".to_owned()),
            "/readyz" if ready => ("200 OK", PLAIN, "ready\n".to_owned()),
            "/readyz" => ("503 Service Unavailable", PLAIN, "loading or draining\n".to_owned()),
            _ => ("404 Not Found", PLAIN, "there are /metrics, /healthz and /readyz\n".to_owned()),
        }
    }
}
