//! What is asked about, and what comes back.

use treepir_merkle::{Hash, LeafIndex, TreeHead, TreeKind};

use crate::ReplicaReport;

/// The entry whose proof is wanted. It never leaves the client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    content: Content,
    pub(crate) index: Option<LeafIndex>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Content {
    LeafHash(Hash),
    Bytes(Vec<u8>),
}

impl Entry {
    /// The entry with this leaf hash. For Bitcoin, a txid in display order.
    pub fn from_leaf_hash(hash: Hash) -> Self {
        Self { content: Content::LeafHash(hash), index: None }
    }

    /// The entry with these bytes, which are hashed as the replicas' kind of tree hashes a leaf.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self { content: Content::Bytes(bytes), index: None }
    }

    /// Says where in the tree the entry is.
    pub fn at(self, index: LeafIndex) -> Self {
        Self { index: Some(index), ..self }
    }

    pub(crate) fn leaf_hash(&self, kind: TreeKind) -> Hash {
        match &self.content {
            Content::LeafHash(hash) => *hash,
            Content::Bytes(bytes) => kind.leaf_hash(bytes),
        }
    }
}

/// A verified inclusion proof.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inclusion {
    /// The entry's place.
    pub index: LeafIndex,
    /// Its leaf hash.
    pub leaf_hash: Hash,
    /// The tree that it is in.
    pub head: TreeHead,
    /// The hashes that lead from the leaf to the root, the leaf's sibling first.
    pub proof: Vec<Hash>,
    /// How each replica did, in the order of the configuration.
    pub replicas: Vec<ReplicaReport>,
}
