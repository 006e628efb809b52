//! Merkle trees and their inclusion proofs. Nothing here does I/O.
//!
//! ```
//! use treepir_merkle::{Frontier, LeafIndex, TreeKind, reference};
//!
//! let kind = TreeKind::Rfc6962;
//! let leaves = [b"a", b"b", b"c"].map(|entry| kind.leaf_hash(entry));
//!
//! let mut frontier = Frontier::new(kind);
//! frontier.extend(&leaves);
//!
//! let proof = reference::proof(kind, &leaves, LeafIndex(2));
//! frontier.head().verify(LeafIndex(2), leaves[2], &proof)?;
//! # Ok::<(), treepir_merkle::ProofError>(())
//! ```

mod frontier;
mod hash;
mod head;
mod kind;
pub mod reference;

pub use frontier::Frontier;
pub use hash::{Hash, ParseHashError, Root};
pub use head::{LeafIndex, ProofError, TreeHead, TreeSize};
pub use kind::TreeKind;
