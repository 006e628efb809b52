//! Lueks and Goldberg with a whole proof as one record: √(hN/2) × √(hN/2), and one query.

use anyhow::Result;
use treepir_merkle::LeafIndex;

use super::{Code, SubDatabase, Want};
use crate::tree::Tree;

pub struct WholeProofs;

impl Code for WholeProofs {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        u64::from(tree.height) << tree.height
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        let all = SubDatabase::square(1 << tree.height, tree.height.into(), |slots| {
            for (leaf, proof) in (0..).map(LeafIndex).zip(slots.chunks_mut(tree.height as usize)) {
                for (slot, (_, node)) in proof.iter_mut().zip(tree.siblings(leaf)) {
                    *slot = tree.nodes()[node as usize];
                }
            }
        });
        Ok(vec![all?])
    }

    fn locate(&self, _: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        Some(vec![Want::sibling(0, leaf.0, 0)])
    }
}
