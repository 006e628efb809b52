//! Which trees a client accepts.

use treepir_merkle::{Checkpoint, Hash, Policy, Root};
use treepir_wire::Manifest;

use crate::report::Fault;

/// What proofs are checked against. It must come from somewhere other than the replicas.
#[derive(Clone, Debug)]
pub struct Trust {
    root: Option<Root>,
    pub(crate) policy: Option<Policy>,
}

/// A checkpoint that states a manifest's tree.
#[derive(Clone, Debug)]
pub(crate) struct Signed {
    pub checkpoint: Checkpoint,
    /// The IDs of the trusted keys that have signed it.
    pub log_ids: Vec<Hash>,
}

impl Trust {
    /// Accepts the tree with this root.
    pub fn root(root: Root) -> Self {
        Self { root: Some(root), policy: None }
    }

    /// Accepts any tree whose checkpoint `policy` trusts.
    pub fn log(policy: Policy) -> Self {
        Self { root: None, policy: Some(policy) }
    }

    /// Also asks for this root.
    pub fn with_root(self, root: Root) -> Self {
        Self { root: Some(root), ..self }
    }

    /// Whether the manifest's tree is trusted, and its checkpoint if it has one.
    pub(crate) fn check(&self, manifest: &Manifest) -> Result<Option<Signed>, Fault> {
        let head = &manifest.snapshot.head;
        let checkpoint = manifest.checkpoint.as_deref().map(str::parse::<Checkpoint>);
        let checkpoint = checkpoint.transpose().map_err(Fault::wrong)?;
        if checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.head() != *head) {
            return Err(Fault::wrong("its manifest and its checkpoint state different trees"));
        }

        if self.root.as_ref().is_some_and(|root| *root != head.root) {
            return Err(Fault::stale(format!(
                "it holds {} leaves with the root {}",
                head.size, head.root
            )));
        }

        let log_ids = match (&self.policy, &checkpoint) {
            (None, _) => Vec::new(),
            (Some(_), None) => return Err(Fault::stale("its store has no checkpoint")),
            (Some(policy), Some(checkpoint)) => {
                let keys = policy.verify(checkpoint).map_err(Fault::stale)?;
                keys.iter().filter_map(|key| key.log_id()).collect()
            }
        };
        Ok(checkpoint.map(|checkpoint| Signed { checkpoint, log_ids }))
    }
}
