//! Masked XOR: for so few planes that no table pays, AND each row with its bit and add it.
//!
//! This is bound by memory. It reads a few whole rows side by side, which the processor's own
//! prefetcher follows.

use std::marker::PhantomData;

use super::vector::Vector;
use super::{Ahead, Kernel, Selectors, Strip};

const ROWS: usize = 8;
const STRIP: usize = 128;

pub(super) struct Masked<V>(PhantomData<V>);

impl<V: Vector> Kernel for Masked<V> {
    type Vector = V;

    const ROWS: usize = ROWS;
    const STRIP: usize = STRIP;
    const PLANE_GROUP: usize = 1;
    const SCRATCH: usize = 0;

    /// Two words of all ones or all zeros for each plane and row.
    #[inline(always)]
    fn pack(selectors: &Selectors, packed: &mut Vec<u32>) -> usize {
        packed.clear();
        for first in (0..selectors.rows).step_by(ROWS) {
            for plane in 0..selectors.planes {
                let word = selectors.word(plane, first);
                packed.extend((0..2 * ROWS).map(|half| ((word >> (half / 2)) & 1).wrapping_neg()));
            }
        }
        selectors.planes * 2 * ROWS
    }

    #[inline(always)]
    fn accumulate(packed: &[u32], strip: Strip, sums: &mut [u8], _: &mut [u8], _: Ahead) {
        let rows: [&[u8; STRIP]; ROWS] = std::array::from_fn(|row| strip.row(row));
        let planes = packed.as_chunks::<2>().0.as_chunks::<ROWS>().0;

        for (masks, sum) in planes.iter().zip(sums.as_chunks_mut::<STRIP>().0) {
            for lane in 0..STRIP / V::BYTES {
                let offset = lane * V::BYTES;
                let mut total = V::load(&sum[offset..]);
                for (row, &mask) in rows.iter().zip(masks) {
                    total = total.xor(V::load(&row[offset..]).and(V::splat(bytemuck::cast(mask))));
                }
                total.store(&mut sum[offset..]);
            }
        }
    }
}
