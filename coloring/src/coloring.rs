//! The coloring of a perfect tree: one path at a time, or all of it.

use crate::pattern::{Patterns, level_start};
use crate::split::{Cursor, Side};
use crate::{ColorSequence, Error, Node, Position, Run, Slot};

/// The ancestral coloring that color splitting gives for a sequence.
#[derive(Debug)]
pub struct Coloring {
    sequence: ColorSequence,
    root: Cursor,
    patterns: Patterns,
}

/// One node of a path, and where its class has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// The node on the path.
    pub node: Node,
    /// Its color.
    pub color: usize,
    /// How many nodes of that color lie to its left.
    pub position: Position,
}

impl Coloring {
    /// The tallest tree whose [`classes`](Self::classes) can be listed; they then take 2 GiB.
    pub const MAX_LISTED_HEIGHT: u32 = 28;

    /// Takes no time: nothing is colored until it is asked for.
    pub fn new(sequence: ColorSequence) -> Self {
        let root = Cursor::root(sequence.sizes());
        Self { sequence, root, patterns: Patterns::default() }
    }

    /// The sizes of the classes.
    pub fn sequence(&self) -> &ColorSequence {
        &self.sequence
    }

    /// Indexing: the nodes from below the root down to `node`, found without the rest of the tree.
    pub fn path(&self, node: Node) -> Vec<Step> {
        let mut path = Vec::with_capacity(self.sequence.sizes().len());
        self.walk(node, |step| path.push(step));
        path
    }

    /// The heap numbers of each color's nodes, from left to right.
    pub fn classes(&self) -> Result<Vec<Vec<u32>>, Error> {
        let height = self.sequence.height().get();
        if height > Self::MAX_LISTED_HEIGHT {
            return Err(Error::TooTallToList { height: self.sequence.height() });
        }

        let sizes = self.sequence.sizes().iter();
        let mut classes: Vec<Vec<u32>> =
            sizes.map(|&size| Vec::with_capacity(size as usize)).collect();
        self.list(&self.root, 1, &mut classes);
        Ok(classes)
    }

    fn list(&self, cursor: &Cursor, number: u32, classes: &mut [Vec<u32>]) {
        if cursor.quotas().len() <= Run::MAX_LEVEL as usize {
            for (quota, held) in cursor.quotas().iter().zip(self.patterns.below(cursor).iter()) {
                let in_tree =
                    |&held: &u16| u32::from(held ^ 1) + (number - 1) * u32::from(level_start(held));
                classes[quota.color].extend(held.iter().map(in_tree));
            }
            return;
        }

        for (side, child) in [(Side::Left, 2 * number), (Side::Right, 2 * number + 1)] {
            let mut below = cursor.clone();
            classes[below.descend(side)].push(child);
            self.list(&below, child, classes);
        }
    }

    /// What each class holds for the nodes strictly below `subtree`.
    pub(crate) fn runs(&self, subtree: Node) -> Vec<Run> {
        let cursor = self.walk(subtree, |_| ());
        let pattern = self.patterns.below(&cursor);

        let runs = cursor.quotas().iter().zip(pattern.iter()).map(|(quota, nodes)| Run {
            start: Slot {
                sub_database: quota.color,
                position: Position(cursor.before[quota.color]),
            },
            nodes: nodes.clone(),
        });
        runs.collect()
    }

    fn walk(&self, target: Node, mut visit: impl FnMut(Step)) -> Cursor {
        let mut cursor = self.root.clone();
        for level in (target.level..self.sequence.height().get()).rev() {
            let node = target.ancestor(level);
            let color = cursor.descend(if node.index & 1 == 0 { Side::Left } else { Side::Right });
            visit(Step { node, color, position: Position(cursor.before[color]) });
        }
        cursor
    }
}
