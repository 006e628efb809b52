//! The one way to address a node.
//!
//! ```text
//! level 2            (2,0)                heap numbers        1
//!                  /       \                                /   \
//! level 1       (1,0)     (1,1)                            2     3
//!               /   \     /   \                           / \   / \
//! level 0    (0,0) (0,1) (0,2) (0,3)                     4   5 6   7
//! ```

use std::fmt;

use crate::Error;

/// The number of levels below a tree's root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Height(u32);

impl Height {
    /// The tallest tree that can be colored and indexed.
    pub const MAX: Self = Self(40);

    /// Checks `levels` against [`Height::MAX`].
    pub fn new(levels: u64) -> Result<Self, Error> {
        match u32::try_from(levels) {
            Ok(levels) if levels <= Self::MAX.0 => Ok(Self(levels)),
            _ => Err(Error::TooTall { height: levels }),
        }
    }

    /// The height of the smallest perfect tree with room for `leaves`.
    pub fn for_leaves(leaves: u64) -> Result<Self, Error> {
        Self::new(u64::from(u64::BITS - leaves.saturating_sub(1).leading_zeros()))
    }

    /// The number of levels.
    pub fn get(self) -> u32 {
        self.0
    }

    /// The leaves of the perfect tree.
    pub fn leaves(self) -> u64 {
        1 << self.0
    }

    /// The nodes of the perfect tree, without its root.
    pub fn nodes(self) -> u64 {
        (2 << self.0) - 2
    }
}

impl fmt::Display for Height {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// A node: the root of the leaves `index * 2^level .. (index + 1) * 2^level`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    /// Counted up from the leaves, which are level 0.
    pub level: u32,
    /// Counted from the left within the level.
    pub index: u64,
}

impl Node {
    /// The leaf at `index`.
    pub fn leaf(index: u64) -> Self {
        Self { level: 0, index }
    }

    /// The other child of this node's parent.
    pub fn sibling(self) -> Self {
        Self { level: self.level, index: self.index ^ 1 }
    }

    /// The node above this one at `level`, which must not be below its own.
    pub(crate) fn ancestor(self, level: u32) -> Self {
        Self { level, index: self.index >> (level - self.level) }
    }

    /// The node's number in heap order, where the root of a tree of `height` is 1.
    pub fn heap_number(self, height: Height) -> u64 {
        (1 << (height.0 - self.level)) + self.index
    }
}

/// A place in a sub-database, counted in nodes from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(pub u64);
