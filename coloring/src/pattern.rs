//! Colorings of small subtrees, computed once for each distinct list of sizes.
//!
//! Color splitting looks only at the sorted sizes, and a large tree has few distinct ones near its
//! leaves. So most of a tree is colored by copying.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use crate::split::{Cursor, Side};

/// The cache starts again when it holds this many patterns, which bounds it at 64 MiB.
const MAX_PATTERNS: usize = 4096;

/// For each of a subtree's sorted sizes, that class from left to right. Each entry is the heap
/// number, within the subtree, of the *sibling* of the colored node: the hash that it holds.
pub(crate) type Pattern = Arc<[Arc<[u16]>]>;

#[derive(Debug, Default)]
pub(crate) struct Patterns(Mutex<HashMap<Vec<u64>, Pattern>>);

impl Patterns {
    /// The pattern below `cursor`, whose subtree must have at most 15 levels.
    pub fn below(&self, cursor: &Cursor) -> Pattern {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= MAX_PATTERNS {
            known.clear();
        }
        find(&mut known, cursor)
    }
}

fn find(known: &mut HashMap<Vec<u64>, Pattern>, cursor: &Cursor) -> Pattern {
    let sizes: Vec<u64> = cursor.quotas().iter().map(|quota| quota.size).collect();
    if let Some(pattern) = known.get(&sizes) {
        return pattern.clone();
    }

    let mut classes: Vec<Vec<u16>> =
        sizes.iter().map(|&size| Vec::with_capacity(size as usize)).collect();
    if !sizes.is_empty() {
        for (side, child) in [(Side::Left, 2), (Side::Right, 3)] {
            let mut below = Cursor::root(&sizes);
            classes[below.descend(side)].push(child ^ 1);

            for (quota, class) in below.quotas().iter().zip(find(known, &below).iter()) {
                let moved = class.iter().map(|&node| node + (child - 1) * level_start(node));
                classes[quota.color].extend(moved);
            }
        }
    }

    let pattern: Pattern = classes.into_iter().map(Arc::from).collect();
    known.insert(sizes, pattern.clone());
    pattern
}

/// The heap number of the first node in `node`'s level. Written as shifts so that it vectorises.
pub(crate) fn level_start(node: u16) -> u16 {
    let smeared = [1, 2, 4, 8].iter().fold(node, |bits, shift| bits | (bits >> shift));
    smeared - (smeared >> 1)
}
