//! Which trees a client accepts.

use treepir_merkle::{Checkpoint, Hash, Policy, Root, TreeSize};
use treepir_wire::{Manifest, SnapshotSpec};

use crate::report::Fault;

/// What proofs are checked against. It must come from somewhere other than the replicas.
#[derive(Clone, Debug)]
pub struct Trust {
    root: Option<Root>,
    size: Option<TreeSize>,
    pub(crate) policy: Option<Policy>,
}

/// A checkpoint that states a manifest's tree.
#[derive(Clone, Debug)]
pub(crate) struct Signed {
    pub checkpoint: Checkpoint,
    /// The IDs of the trusted keys that have signed it.
    pub log_ids: Vec<Hash>,
}

/// A trusted snapshot, which one host's manifest puts forward.
#[derive(Clone, Debug)]
pub(crate) struct Proposal {
    pub snapshot: SnapshotSpec,
    pub signed: Option<Signed>,
}

impl Trust {
    /// Accepts the tree with this root.
    pub fn root(root: Root) -> Self {
        Self { root: Some(root), size: None, policy: None }
    }

    /// Accepts any tree whose checkpoint `policy` trusts.
    pub fn log(policy: Policy) -> Self {
        Self { root: None, size: None, policy: Some(policy) }
    }

    /// Also asks for this root.
    pub fn with_root(self, root: Root) -> Self {
        Self { root: Some(root), ..self }
    }

    /// Also asks for the tree of `size` leaves with this root. Replicas that have grown past it
    /// serve it as long as it is within their window, though without a checkpoint.
    pub fn with_earlier_tree(self, root: Root, size: TreeSize) -> Self {
        Self { root: Some(root), size: Some(size), ..self }
    }

    /// The trusted snapshot that `manifest` offers.
    pub(crate) fn propose(&self, manifest: &Manifest) -> Result<Proposal, Fault> {
        let mut snapshot = manifest.snapshot.clone();
        match (&self.root, self.size) {
            (Some(root), Some(size)) if size != snapshot.head.size => {
                let sizes = manifest.sizes();
                if !sizes.contains(&size) {
                    return Err(Fault::stale(format!(
                        "it has the trees of {} to {} leaves",
                        sizes.start(),
                        sizes.end()
                    )));
                }
                (snapshot.head.root, snapshot.head.size) = (root.clone(), size);
                Ok(Proposal { snapshot, signed: None })
            }
            _ => Ok(Proposal { snapshot, signed: self.check(manifest)? }),
        }
    }

    /// Whether the manifest's newest tree is trusted, and its checkpoint if it has one.
    fn check(&self, manifest: &Manifest) -> Result<Option<Signed>, Fault> {
        let head = &manifest.snapshot.head;
        let checkpoint = manifest.checkpoint.as_deref().map(str::parse::<Checkpoint>);
        let checkpoint = checkpoint.transpose().map_err(Fault::wrong)?;
        if checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.head() != *head) {
            return Err(Fault::wrong("its manifest and its checkpoint state different trees"));
        }

        if self.root.as_ref().is_some_and(|root| *root != head.root) {
            return Err(Fault::stale(format!(
                "it holds {} leaves with the root {}; for an earlier tree's root, give --size too",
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

impl Proposal {
    /// How many there are, unless the snapshot is past the protocol's limits.
    pub fn sub_databases(&self) -> Option<u8> {
        self.snapshot.geometry().ok().map(|geometry| geometry.shapes.len() as u8)
    }
}
