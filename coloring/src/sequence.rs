//! Color sequences and their feasibility.

use crate::{Error, Height};

/// How many nodes get each color. Always feasible: some ancestral coloring has these sizes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ColorSequence {
    sizes: Vec<u64>,
    height: Height,
}

impl ColorSequence {
    /// Checks the paper's conditions C1 and C2. Color `i` gets `sizes[i]` nodes; any order will do.
    pub fn new(sizes: Vec<u64>) -> Result<Self, Error> {
        let height = Height::new(sizes.len() as u64)?;
        let mut sorted = sizes.clone();
        sorted.sort_unstable();

        let mut total: u128 = 0;
        for (last, size) in sorted.iter().enumerate() {
            total += u128::from(*size);
            let needed = (4 << last) - 2;
            if total < u128::from(needed) && last + 1 < sorted.len() {
                return Err(Error::ShortPrefix { prefix: sorted[..=last].to_vec(), needed });
            }
        }

        let needed = height.nodes();
        if total != u128::from(needed) {
            return Err(Error::WrongTotal { total, height, needed });
        }

        Ok(Self { sizes, height })
    }

    /// The sequence whose sizes differ by at most one, smallest first.
    pub fn balanced(height: Height) -> Self {
        Self::weighted(height, &[])
    }

    /// Sizes in proportion to `weights`, except that a class which would be too small to be
    /// feasible is made as large as it must be. Feasible sizes, as weights, give themselves.
    ///
    /// Colors past the end of `weights` have the last weight, and a weight of 0 counts as 1.
    pub fn weighted(height: Height, weights: &[u64]) -> Self {
        let weight =
            |color: usize| u128::from(*weights.get(color).or(weights.last()).unwrap_or(&1)).max(1);
        let mut colors: Vec<usize> = (0..height.get() as usize).collect();
        colors.sort_by_key(|&color| weight(color));

        let mut sizes = vec![0; colors.len()];
        let (mut given, mut previous) = (0, 0);
        let mut weight_left: u128 = colors.iter().map(|&color| weight(color)).sum();
        for (rank, color) in colors.into_iter().enumerate() {
            let share = (u128::from(height.nodes() - given) * weight(color) / weight_left) as u64;
            let needed = ((4u64 << rank) - 2).saturating_sub(given);

            sizes[color] = share.max(needed).max(previous);
            (given, previous) = (given + sizes[color], sizes[color]);
            weight_left -= weight(color);
        }
        Self { sizes, height }
    }

    /// The size of each class, by color.
    pub fn sizes(&self) -> &[u64] {
        &self.sizes
    }

    /// The height of the tree, which is also the number of colors.
    pub fn height(&self) -> Height {
        self.height
    }
}
