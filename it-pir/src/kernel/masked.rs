//! Masked XOR: for so few planes that no table pays, AND each row with its bit and add it.

use super::portable::{Line, STRIP};
use super::{Ahead, Kernel, Selectors, Strip};

const ROWS: usize = 8;

pub(super) struct Masked;

impl Kernel for Masked {
    const ROWS: usize = ROWS;
    const STRIP: usize = STRIP;
    const PLANE_GROUP: usize = 1;
    const SCRATCH: usize = 0;

    /// A word of all ones or all zeros for each plane and row.
    #[inline(always)]
    fn pack(selectors: &Selectors, packed: &mut Vec<u32>) -> usize {
        packed.clear();
        for first in (0..selectors.rows).step_by(ROWS) {
            for plane in 0..selectors.planes {
                let word = selectors.word(plane, first);
                packed.extend((0..ROWS).map(|row| ((word >> row) & 1).wrapping_neg()));
            }
        }
        selectors.planes * ROWS
    }

    #[inline(always)]
    fn accumulate(packed: &[u32], strip: Strip, sums: &mut [u8], _: &mut [u8], mut ahead: Ahead) {
        let rows: [&[u8; STRIP]; ROWS] = std::array::from_fn(|row| strip.row(row));

        for (masks, sum) in packed.as_chunks::<ROWS>().0.iter().zip(sums.as_chunks_mut().0) {
            ahead.fetch(4);

            let mut total = Line::load(sum);
            for (row, &mask) in rows.iter().zip(masks) {
                total = total.xor(Line::load(row).and(mask));
            }
            total.store(sum);
        }
        ahead.fetch_rest();
    }
}
