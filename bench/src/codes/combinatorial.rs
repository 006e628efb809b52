//! The optimal combinatorial batch code with `h` buckets (Paterson, Stinson and Wei): `h` of the
//! nodes have a bucket each, and every other node is in all of them.

use anyhow::Result;
use treepir_merkle::LeafIndex;

use super::{Code, SubDatabase, Want};
use crate::tree::Tree;

pub struct Combinatorial;

impl Code for Combinatorial {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        u64::from(tree.height) * tree.node_count()
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        let (single, common) = tree.nodes().split_at(tree.height as usize);
        let bucket = |&own| {
            SubDatabase::square(1 + common.len() as u64, 1, |slots| {
                slots[0] = own;
                slots[1..].copy_from_slice(common);
            })
        };
        single.iter().map(bucket).collect()
    }

    fn locate(&self, tree: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        let buckets = u64::from(tree.height);
        let mut free =
            (0..buckets).filter(|&bucket| tree.siblings(leaf).all(|(_, node)| node != bucket));

        let want = |(level, node): (u32, u64)| match node.checked_sub(buckets) {
            None => Some(Want::sibling(node as usize, 0, level)),
            Some(common) => Some(Want::sibling(free.next()? as usize, 1 + common, level)),
        };
        tree.siblings(leaf).map(want).collect()
    }
}
