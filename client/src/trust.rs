//! Which trees a client accepts.

use treepir_merkle::Root;
use treepir_wire::Manifest;

use crate::report::Fault;

/// What proofs are checked against. It must come from somewhere other than the replicas.
#[derive(Clone, Debug)]
pub struct Trust(Root);

impl Trust {
    /// Accepts the tree with this root.
    pub fn root(root: Root) -> Self {
        Self(root)
    }

    pub(crate) fn check(&self, manifest: &Manifest) -> Result<(), Fault> {
        let head = &manifest.snapshot.head;
        if head.root == self.0 {
            return Ok(());
        }
        Err(Fault::stale(format!("it holds {} leaves with the root {}", head.size, head.root)))
    }
}
