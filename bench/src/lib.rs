//! Stand-ins for the network and for other parties, which the benchmarks and the tests share.
//! All of them work on loopback only.
//!
//! ```
//! use treepir_bench::relay::{Impairment, Relay};
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! let target = tokio::net::UdpSocket::bind("127.0.0.1:0").await?;
//! let relay = Relay::start(target.local_addr()?, Impairment::default()).await?;
//!
//! std::net::UdpSocket::bind("127.0.0.1:0")?.send_to(b"ping", relay.address())?;
//! assert_eq!(target.recv(&mut [0; 16]).await?, 4);
//! # Ok(()) }
//! ```

pub mod faulty;
pub mod raw;
pub mod relay;
