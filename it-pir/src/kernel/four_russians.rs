//! The method of Four Russians: tabulate every sum of `BITS` rows once, then look up each plane's.
//!
//! The tables of one strip stay in the first-level cache, and the loop over planes is bound by
//! loads: one for `BITS` rows of one plane.

use std::marker::PhantomData;

use super::vector::Vector;
use super::{Ahead, Kernel, Selectors, Strip};

/// Two cache lines: wide enough to hide the work of finding a table's entry.
const STRIP: usize = 128;

/// Memory serves this many rows side by side at full speed, so they are fetched as they are read.
const FOLLOWED_ROWS: usize = 8;

/// `TABLES` tables of `BITS` rows each; together at most the 32 bits of a packed word.
pub(super) struct FourRussians<V, const BITS: usize, const TABLES: usize>(PhantomData<V>);

impl<V: Vector, const BITS: usize, const TABLES: usize> Kernel for FourRussians<V, BITS, TABLES> {
    type Vector = V;

    const ROWS: usize = BITS * TABLES;
    const STRIP: usize = STRIP;
    const PLANE_GROUP: usize = 1;
    const SCRATCH: usize = (TABLES << BITS) * STRIP;

    #[inline(always)]
    fn pack(selectors: &Selectors, packed: &mut Vec<u32>) -> usize {
        selectors.pack_words(Self::ROWS, packed)
    }

    #[inline(always)]
    fn accumulate(
        packed: &[u32],
        strip: Strip,
        sums: &mut [u8],
        scratch: &mut [u8],
        mut ahead: Ahead,
    ) {
        let entries = &mut scratch.as_chunks_mut::<STRIP>().0[..TABLES << BITS];
        if Self::ROWS <= FOLLOWED_ROWS {
            strip.fetch_below(Self::ROWS, STRIP);
        }

        for (table, entries) in entries.chunks_exact_mut(1 << BITS).enumerate() {
            let rows: [&[u8; STRIP]; BITS] =
                std::array::from_fn(|bit| strip.row(table * BITS + bit));

            // With small tables there are too few planes below to spread the fetches over.
            if BITS < 5 && Self::ROWS > FOLLOWED_ROWS {
                ahead.fetch(BITS * 2);
            }

            // Entry 0 is the empty sum: scratch starts as zeros, and it is never written.
            for lane in 0..STRIP / V::BYTES {
                let offset = lane * V::BYTES;
                let (first, second) = (V::load(&rows[0][offset..]), V::load(&rows[1][offset..]));
                let mut sum = V::splat(0);

                // Gray code order changes one row at a time, so the sum stays in a register.
                for step in 0..1usize << (BITS - 2) {
                    let base = (step ^ (step >> 1)) << 2;
                    if step > 0 {
                        sum = sum.xor(V::load(&rows[2 + step.trailing_zeros() as usize][offset..]));
                        sum.store(&mut entries[base][offset..]);
                    }
                    sum.xor(first).store(&mut entries[base + 1][offset..]);
                    sum.xor(second).store(&mut entries[base + 2][offset..]);
                    sum.xor(second).xor(first).store(&mut entries[base + 3][offset..]);
                }
            }
        }

        for (&word, sum) in packed.iter().zip(sums.as_chunks_mut::<STRIP>().0) {
            if Self::ROWS > FOLLOWED_ROWS {
                ahead.fetch(1);
            }

            let chosen: [&[u8; STRIP]; TABLES] = std::array::from_fn(|table| {
                &entries[(table << BITS) + ((word as usize >> (table * BITS)) & ((1 << BITS) - 1))]
            });
            for lane in 0..STRIP / V::BYTES {
                let offset = lane * V::BYTES;
                let mut total = V::load(&sum[offset..]);
                for entry in chosen {
                    total = total.xor(V::load(&entry[offset..]));
                }
                total.store(&mut sum[offset..]);
            }
        }
        if Self::ROWS > FOLLOWED_ROWS {
            ahead.fetch_rest();
        }
    }
}
