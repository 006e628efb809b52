//! Runs two replicas inside a program, for ten seconds. It prints the arguments that the client's
//! `fetch` example takes. In earnest, each replica belongs to another operator.

use std::time::Duration;

use treepir_merkle::{Hash, TreeKind};
use treepir_replica_server::{BuildOptions, Identity, Server, ServerOptions, Source, Store};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let entries = (0..1000).map(|number| format!("entry {number}"));
    let leaves: Vec<Hash> =
        entries.map(|entry| TreeKind::Rfc6962.leaf_hash(entry.as_bytes())).collect();
    let folder = tempfile::tempdir()?;
    let store = Store::build(
        folder.path(),
        &Source::from_leaves(leaves.clone()),
        &BuildOptions::default(),
    )?;

    let options = ServerOptions::new("127.0.0.1:0".parse()?);
    let first = Server::start(store.clone(), &Identity::generate()?, options.clone()).await?;
    let second = Server::start(store.clone(), &Identity::generate()?, options).await?;
    println!("{} 5 {} {} {}", store.head().root, leaves[5], first.address(), second.address());

    tokio::time::sleep(Duration::from_secs(10)).await;
    tokio::join!(first.shutdown(), second.shutdown());
    Ok(())
}
