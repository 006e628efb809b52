use crate::{Coloring, Height};

/// Why a height or a color sequence was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The tree is taller than [`Height::MAX`].
    #[error("height {height} is above the limit of {}", Height::MAX)]
    TooTall {
        /// The height asked for.
        height: u64,
    },

    /// The classes would not fit in memory.
    #[error(
        "the classes of height {height} are too large to list (the limit is height {}); ask for \
         one leaf's path instead",
        Coloring::MAX_LISTED_HEIGHT
    )]
    TooTallToList {
        /// The tree's height.
        height: Height,
    },

    /// Condition C1 fails: the smallest classes cannot cover the top levels.
    #[error(
        "the sizes are not feasible (C1): the prefix {prefix:?} of the sorted sizes sums to {}, \
         below the {needed} nodes of the top {} levels",
        prefix.iter().sum::<u64>(),
        prefix.len()
    )]
    ShortPrefix {
        /// The shortest prefix of the sorted sizes that is too small.
        prefix: Vec<u64>,
        /// What it must sum to at least.
        needed: u64,
    },

    /// Condition C2 fails: the sizes do not add up to the tree.
    #[error(
        "the sizes are not feasible (C2): they sum to {total}, but a tree of height {height} has \
         {needed} nodes below its root"
    )]
    WrongTotal {
        /// The sum of the sizes.
        total: u128,
        /// The number of sizes.
        height: Height,
        /// What they must sum to.
        needed: u64,
    },
}
