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
        let colors = u64::from(height.get());
        let sizes = (0..colors).map(|color| (height.nodes() + color) / colors).collect();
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
