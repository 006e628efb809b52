//! `h` copies of the tree, with one query to each.

use anyhow::Result;
use treepir_merkle::LeafIndex;

use super::{Code, SubDatabase, Want};
use crate::tree::Tree;

pub struct Repetition;

impl Code for Repetition {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        tree.node_count()
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        Ok(vec![SubDatabase::of_nodes(tree.nodes())?; tree.height as usize])
    }

    fn locate(&self, tree: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        Some(
            tree.siblings(leaf)
                .map(|(level, node)| Want::sibling(level as usize, node, level))
                .collect(),
        )
    }

    fn note(&self, _: &Tree) -> Option<String> {
        Some("its copies share one block of memory here".to_owned())
    }
}
