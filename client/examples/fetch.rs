//! Fetches and verifies one proof: `fetch ROOT INDEX LEAF_HASH REPLICA REPLICA...`

use treepir_client::{Client, Config, Entry, LeafIndex, Trust};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [root, index, leaf, replicas @ ..] = &arguments[..] else {
        return Err("too few arguments".into());
    };

    let replicas = replicas.iter().map(|replica| replica.parse()).collect::<Result<_, _>>()?;
    let config = Config::new(Trust::root(root.parse()?), replicas);
    let entry = Entry::from_leaf_hash(leaf.parse()?).at(LeafIndex(index.parse()?));

    let inclusion = Client::fetch_once(config, &entry).await?;
    println!(
        "leaf {} of {} is included: {:?}",
        inclusion.index, inclusion.head.size, inclusion.proof
    );
    Ok(())
}
