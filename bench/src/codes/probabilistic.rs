//! The probabilistic batch code of Angel, Chen, Laine and Setty: each node goes to 3 of `1.5 h`
//! buckets, and a client places its `h` nodes by cuckoo hashing.
//!
//! It gets its best case here: a fast hash, a flat array as its map, and placement that fails only
//! when none exists.

use anyhow::Result;
use treepir_merkle::LeafIndex;

use super::{Code, SubDatabase, Want};
use crate::timing::timed;
use crate::tree::Tree;

const HASHES: usize = 3;

/// The leaves that the failure rate is measured on, at most.
const TRIALS: u64 = 1 << 16;

#[derive(Default)]
pub struct Probabilistic {
    /// For each node, its position in each of its buckets. A client must have all of it.
    map: Vec<[u32; HASHES]>,
    map_milliseconds: f64,
}

fn bucket_count(tree: &Tree) -> usize {
    (3 * tree.height as usize).div_ceil(2).max(HASHES)
}

/// Three distinct buckets.
fn candidates(node: u64, buckets: usize) -> [usize; HASHES] {
    let mut state = node.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mut chosen = [usize::MAX; HASHES];
    for hash in 0..HASHES {
        chosen[hash] = loop {
            state = (state ^ (state >> 29)).wrapping_mul(0xD6E8_FEB8_6659_FD93).wrapping_add(1);
            let bucket = (((state >> 32) * buckets as u64) >> 32) as usize;
            if !chosen.contains(&bucket) {
                break bucket;
            }
        };
    }
    chosen
}

impl Code for Probabilistic {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        4 * tree.node_count()
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        let buckets = bucket_count(tree);
        let mut members: Vec<Vec<u32>> = vec![Vec::new(); buckets];
        let place = |node: u64| {
            candidates(node, buckets).map(|bucket| {
                members[bucket].push(node as u32);
                members[bucket].len() as u32 - 1
            })
        };
        (self.map, self.map_milliseconds) = timed(|| (0..tree.node_count()).map(place).collect());

        let bucket = |members: &Vec<u32>| {
            SubDatabase::square(members.len().max(1) as u64, 1, |slots| {
                slots
                    .iter_mut()
                    .zip(members)
                    .for_each(|(slot, &node)| *slot = tree.nodes()[node as usize]);
            })
        };
        members.iter().map(bucket).collect()
    }

    fn locate(&self, tree: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        let buckets = bucket_count(tree);
        let nodes: Vec<u64> = tree.siblings(leaf).map(|(_, node)| node).collect();
        let choices: Vec<[usize; HASHES]> =
            nodes.iter().map(|&node| candidates(node, buckets)).collect();

        let mut nests = vec![None; buckets];
        if !(0..nodes.len()).all(|level| settle(level, &choices, &mut nests, &mut 0)) {
            return None;
        }

        let want = |(bucket, nest): (usize, Option<(usize, usize)>)| match nest {
            Some((level, hash)) => {
                Want::sibling(bucket, self.map[nodes[level] as usize][hash].into(), level as u32)
            }
            None => Want::cover(bucket),
        };
        Some(nests.into_iter().enumerate().map(want).collect())
    }

    fn index_bytes(&self) -> u64 {
        size_of_val(&self.map[..]) as u64
    }

    fn note(&self, tree: &Tree) -> Option<String> {
        let trials = TRIALS.min(1 << tree.height);
        let leaves = (0..trials).map(|trial| LeafIndex((trial << tree.height) / trials));
        let failures = leaves.filter(|&leaf| self.locate(tree, leaf).is_none()).count();
        Some(format!(
            "fails for {failures} of {trials} leaves; making its map takes {:.2} ms",
            self.map_milliseconds
        ))
    }
}

/// Finds the node of `level` a bucket, evicting others in turn. `nests` has, for each bucket, the
/// level that sits there and which of its hashes led to it; `tried` is a set of buckets.
fn settle(
    level: usize,
    choices: &[[usize; HASHES]],
    nests: &mut [Option<(usize, usize)>],
    tried: &mut u64,
) -> bool {
    choices[level].iter().enumerate().any(|(hash, &bucket)| {
        let untried = (*tried >> bucket) & 1 == 0;
        *tried |= 1 << bucket;

        let free =
            untried && nests[bucket].is_none_or(|(other, _)| settle(other, choices, nests, tried));
        if free {
            nests[bucket] = Some((level, hash));
        }
        free
    })
}
