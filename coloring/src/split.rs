//! One step of the color-splitting algorithm: from a subtree's colors to a child's.

use crate::Height;

pub(crate) const MAX_COLORS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Left,
    Right,
}

/// How many nodes of one color a subtree has below its root.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Quota {
    pub size: u64,
    pub color: usize,
}

/// A subtree on the way down from the root, with all that is needed to go on.
#[derive(Clone, Debug)]
pub(crate) struct Cursor {
    /// The live quotas are `quotas[first..end]`, in stable order of size.
    quotas: [Quota; MAX_COLORS],
    first: usize,
    end: usize,
    /// By color, the nodes that lie to the left of this subtree.
    pub before: [u64; MAX_COLORS],
}

impl Cursor {
    /// Starts at the root of a tree with the feasible `sizes`.
    pub fn root(sizes: &[u64]) -> Self {
        debug_assert!(sizes.len() <= Height::MAX.get() as usize);
        let mut quotas = [Quota::default(); MAX_COLORS];
        for (color, (quota, &size)) in quotas.iter_mut().zip(sizes).enumerate() {
            *quota = Quota { size, color };
        }

        sort_by_size(&mut quotas[..sizes.len()]);
        Self { quotas, first: 0, end: sizes.len(), before: [0; MAX_COLORS] }
    }

    pub fn quotas(&self) -> &[Quota] {
        &self.quotas[self.first..self.end]
    }

    /// Moves to a child and returns its color. This is the paper's `FeasibleSplit`, done in place
    /// for one side. A step to the right counts the left child and its whole subtree as passed.
    pub fn descend(&mut self, side: Side) -> usize {
        let quotas = &mut self.quotas[self.first..self.end];
        let before = &mut self.before;
        let mut keep = |quota: &mut Quota, left: u64| match side {
            Side::Left => quota.size = left,
            Side::Right => {
                quota.size -= left;
                before[quota.color] += left;
            }
        };

        // The left child takes the smallest color; the right child the same one if that uses it
        // up, and otherwise the second smallest.
        let smallest = quotas[0];
        let shared = smallest.size == 2;
        let color = if shared || side == Side::Left { smallest.color } else { quotas[1].color };

        // Whether the left subtree has so far been given fewer nodes than the right.
        let mut left_is_behind = false;
        let mut settled = 1;
        if !shared {
            let second = quotas[1];
            keep(&mut quotas[1], second.size - 1);
            if side == Side::Right {
                quotas[1] = Quota { size: smallest.size - 1, color: smallest.color };
            }
            settled = 2;

            if let Some(third) = quotas.get_mut(2) {
                let even_part = third.size + smallest.size - second.size;
                keep(third, even_part.div_ceil(2));
                settled = 3;

                // Rounding up put the left side ahead, so the next odd size goes to the right
                // whichever way ties fall; that evens them out again.
                if even_part % 2 == 1 {
                    for quota in &mut quotas[3..] {
                        let odd = quota.size % 2 == 1;
                        keep(quota, quota.size / 2);
                        settled += 1;
                        if odd {
                            break;
                        }
                    }
                }
            }
        }

        for quota in &mut quotas[settled..] {
            let odd = quota.size % 2 == 1;
            keep(quota, quota.size / 2 + u64::from(odd && left_is_behind));
            left_is_behind ^= odd;
        }

        if side == Side::Right {
            before[smallest.color] += 1;
        }
        sort_by_size(&mut quotas[1..]);
        self.first += 1;
        color
    }
}

/// An insertion sort: stable, as the authors' colorings require, and the input is nearly sorted.
fn sort_by_size(quotas: &mut [Quota]) {
    for next in 1..quotas.len() {
        let moved = quotas[next];
        let mut place = next;
        while place > 0 && quotas[place - 1].size > moved.size {
            quotas[place] = quotas[place - 1];
            place -= 1;
        }
        quotas[place] = moved;
    }
}
