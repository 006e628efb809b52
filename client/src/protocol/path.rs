//! From the nodes that a layout hands out to a verified proof.

use treepir_coloring::Read;
use treepir_merkle::{Hash, LeafIndex, TreeHead};

/// The proof of `leaf`, if `nodes`, which are those of `reads` in turn, lead it to the root.
pub(super) fn assemble(
    head: &TreeHead,
    index: LeafIndex,
    leaf: Hash,
    reads: &[Read],
    nodes: &[Hash],
) -> Option<Vec<Hash>> {
    let mut siblings = vec![Hash::ZERO; reads.len()];
    for (read, &node) in reads.iter().zip(nodes) {
        siblings[read.first.level as usize] = node;
    }

    let proof = head.proof_from_siblings(index, leaf, &siblings);
    head.verify(index, leaf, &proof).ok().map(|()| proof)
}
