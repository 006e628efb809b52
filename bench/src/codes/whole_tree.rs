//! Lueks and Goldberg as they are: the tree as one √N × √N matrix, and `h` queries for a proof.

use anyhow::Result;
use treepir_merkle::LeafIndex;

use super::{Code, SubDatabase, Want};
use crate::tree::Tree;

pub struct WholeTree;

impl Code for WholeTree {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        tree.node_count()
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        Ok(vec![SubDatabase::of_nodes(tree.nodes())?])
    }

    fn locate(&self, tree: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        Some(tree.siblings(leaf).map(|(level, node)| Want::sibling(0, node, level)).collect())
    }
}
