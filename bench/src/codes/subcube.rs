//! The subcube code of Ishai, Kushilevitz, Ostrovsky and Sahai, with ℓ = 2.
//!
//! One step turns a database into its two halves and their XOR, and serves two requests with one
//! read of each. `ceil(log2 h)` steps serve a proof.

use anyhow::Result;
use treepir_merkle::{Hash, LeafIndex};

use super::{Code, SubDatabase, Want, xor};
use crate::tree::Tree;

pub struct Subcube;

/// The third part, after the two halves.
const PARITY: usize = 2;

fn steps(tree: &Tree) -> u32 {
    tree.height.next_power_of_two().ilog2()
}

impl Code for Subcube {
    fn memory_nodes(&self, tree: &Tree) -> u64 {
        ((tree.node_count() * 3u64.pow(steps(tree))) >> steps(tree)) + 2 * tree.node_count()
    }

    fn encode(&mut self, tree: &Tree) -> Result<Vec<SubDatabase>> {
        let mut buckets = Vec::new();
        split(&[tree.nodes(), &[Hash::ZERO; 2]].concat(), steps(tree), &mut buckets)?;
        Ok(buckets)
    }

    fn locate(&self, tree: &Tree, leaf: LeafIndex) -> Option<Vec<Want>> {
        let mut wants = Vec::new();
        serve(tree.siblings(leaf).collect(), 2 << tree.height, steps(tree), &mut wants);
        Some(wants)
    }
}

fn split(nodes: &[Hash], steps: u32, buckets: &mut Vec<SubDatabase>) -> Result<()> {
    if steps == 0 {
        buckets.push(SubDatabase::of_nodes(nodes)?);
        return Ok(());
    }

    let (left, right) = nodes.split_at(nodes.len() / 2);
    let mut parity = left.to_vec();
    xor(&mut parity, right);
    [left, right, &parity].into_iter().try_for_each(|part| split(part, steps - 1, buckets))
}

/// Adds a query for each bucket below, in the order of `split`. Each request is a level of the
/// proof, and a place among `length` nodes.
fn serve(requests: Vec<(u32, u64)>, length: u64, steps: u32, wants: &mut Vec<Want>) {
    if steps == 0 {
        let bucket = wants.len();
        wants.push(
            requests
                .first()
                .map_or(Want::cover(bucket), |&(level, place)| Want::sibling(bucket, place, level)),
        );
        return;
    }

    let half = length / 2;
    let mut parts: [Vec<(u32, u64)>; 3] = Default::default();
    for pair in requests.chunks(2) {
        let mut taken = None;
        for &(level, place) in pair {
            let (side, request) = ((place / half) as usize, (level, place % half));
            if taken.replace(side) == Some(side) {
                parts[1 - side].push(request);
                parts[PARITY].push(request);
            } else {
                parts[side].push(request);
            }
        }
    }
    parts.into_iter().for_each(|part| serve(part, half, steps - 1, wants));
}
