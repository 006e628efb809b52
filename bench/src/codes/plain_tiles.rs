//! Tiles of a fixed height, as tile logs serve them. One tile as tall as the tree is a download.

use anyhow::Result;
use treepir_coloring::MatrixShape;
use treepir_merkle::LeafIndex;

use super::{Code, Role, SubDatabase, Want};
use crate::tree::Tree;

pub struct PlainTiles {
    pub span: usize,
}

impl Code for PlainTiles {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        2 * tree.node_count()
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        let tier = |level: u32| {
            let (nodes, width) =
                (tree.level(level), 1 << (self.span as u32).min(tree.height - level));
            SubDatabase::new(MatrixShape::new(nodes.len() as u64, width), width, |slots| {
                slots.copy_from_slice(nodes)
            })
        };
        (0..tree.height).step_by(self.span).map(tier).collect()
    }

    fn locate(&self, tree: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        let want = |(sub_database, level): (usize, u32)| Want {
            sub_database,
            position: leaf.0 >> level >> self.span,
            role: Role::Tile(level),
        };
        Some((0..tree.height).step_by(self.span).enumerate().map(want).collect())
    }
}
