//! The method of Four Russians: tabulate every sum of `BITS` rows once, then look up each plane's.
//!
//! The tables of one strip stay in the first-level cache, and the loop over planes is bound by
//! loads: one for `BITS` rows of one plane.

use super::portable::{Line, STRIP};
use super::{Ahead, Kernel, Selectors, Strip};

/// `TABLES` tables of `BITS` rows each; together at most the 32 bits of a packed word.
pub(super) struct FourRussians<const BITS: usize, const TABLES: usize>;

impl<const BITS: usize, const TABLES: usize> Kernel for FourRussians<BITS, TABLES> {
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

        // Entry 0 of each table is the empty sum. Scratch starts as zeros, and it is never written.
        for (table, entries) in entries.chunks_exact_mut(1 << BITS).enumerate() {
            let row = |bit: usize| Line::load(strip.row(table * BITS + bit));
            let (first, second) = (row(0), row(1));
            let mut sum = Line::zero();

            // Gray code order changes one row at a time, so the sum stays in registers.
            for step in 0..1usize << (BITS - 2) {
                let base = (step ^ (step >> 1)) << 2;
                if step > 0 {
                    sum = sum.xor(row(2 + step.trailing_zeros() as usize));
                    sum.store(&mut entries[base]);
                }
                sum.xor(first).store(&mut entries[base + 1]);
                sum.xor(second).store(&mut entries[base + 2]);
                sum.xor(second).xor(first).store(&mut entries[base + 3]);
                ahead.fetch(if BITS < 5 { 2 } else { 0 });
            }
        }

        for (&word, sum) in packed.iter().zip(sums.as_chunks_mut::<STRIP>().0) {
            ahead.fetch(1);

            let mut total = Line::load(sum);
            for table in 0..TABLES {
                let entry = (word as usize >> (table * BITS)) & ((1 << BITS) - 1);
                total = total.xor(Line::load(&entries[(table << BITS) + entry]));
            }
            total.store(sum);
        }
        ahead.fetch_rest();
    }
}
