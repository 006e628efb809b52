//! One sub-database for each level: no redundancy, but half the tree is in one of them.

use anyhow::Result;
use treepir_merkle::LeafIndex;

use super::{Code, SubDatabase, Want};
use crate::tree::Tree;

pub struct Layers;

impl Code for Layers {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        tree.node_count()
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        (0..tree.height).map(|level| SubDatabase::of_nodes(tree.level(level))).collect()
    }

    fn locate(&self, tree: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        Some(
            (0..tree.height)
                .map(|level| Want::sibling(level as usize, (leaf.0 >> level) ^ 1, level))
                .collect(),
        )
    }
}
