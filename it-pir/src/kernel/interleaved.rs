//! The GFNI kernel, over any width of vector.
//!
//! Transposing the bits of 8 rows gives bytes that each hold one bit column of all 8. One
//! `gf2p8affine` then multiplies every such byte by an 8 × 8 matrix of bits: 8 planes by 8 rows.
//! The sums stay transposed until a whole panel is finished.

use std::marker::PhantomData;

use super::four_russians::FourRussians;
use super::masked::Masked;
use super::vector::Vector;
use super::{Ahead, Kernel, Selectors, Strip, Task, product};
use crate::Work;

const STRIP: usize = 64;

/// The strips of 8 rows, or the sums of 8 planes.
const OCTET_BYTES: usize = 8 * STRIP;

/// Vectors of sums per group of planes in one register tile.
const TILE_VECTORS: usize = 4;

/// With packing this costly, a level of Strassen pays only while its blocks keep this many planes.
const STRASSEN_PLANES: usize = 4096;

/// A vector with the instructions that this kernel needs.
pub(super) trait Affine: Vector {
    fn and(self, other: Self) -> Self;
    fn shift_left(self, bits: u32) -> Self;
    fn shift_right(self, bits: u32) -> Self;

    /// Bit `i` of each byte becomes the parity of that byte AND byte `7 - i` of its 64-bit word
    /// of `matrix`.
    fn affine(self, matrix: Self) -> Self;

    /// `self + first + second`.
    #[inline(always)]
    fn xor_both(self, first: Self, second: Self) -> Self {
        self.xor(first).xor(second)
    }

    /// `self + (term AND mask)`.
    #[inline(always)]
    fn xor_masked(self, term: Self, mask: Self) -> Self {
        self.xor(term.and(mask))
    }
}

/// Runs `task` with register tiles of `GROUPS` groups of 8 planes, where the batch fills them.
#[inline(always)]
pub(super) fn run<V: Affine, const GROUPS: usize>(depth: Option<u32>, task: Task) -> Work {
    let depth = depth.unwrap_or(task.paying_depth(STRASSEN_PLANES));
    match task.planes() >> depth {
        // Up to 10 planes are too few to pay for the transposition.
        3..=10 if V::BYTES == STRIP => product::run::<Masked<V>>(depth, task),
        0..=10 => product::run::<FourRussians<V, 2, 4>>(depth, task),
        11..=128 => product::run::<Interleaved<V, 2, 8>>(depth, task),
        _ => product::run::<Interleaved<V, GROUPS, 32>>(depth, task),
    }
}

/// Folds `OCTETS` times 8 rows, an even number, into tiles of `GROUPS` groups of 8 planes. Each
/// group that is left over is a tile of its own.
struct Interleaved<V, const GROUPS: usize, const OCTETS: usize>(PhantomData<V>);

impl<V: Affine, const GROUPS: usize, const OCTETS: usize> Kernel
    for Interleaved<V, GROUPS, OCTETS>
{
    type Vector = V;

    const ROWS: usize = 8 * OCTETS;
    const STRIP: usize = STRIP;
    const PLANE_GROUP: usize = 8;
    const SCRATCH: usize = OCTETS * OCTET_BYTES;

    /// One 8 × 8 matrix, in two words, for each block, tile, octet and group, in that order.
    #[inline(always)]
    fn pack(selectors: &Selectors, packed: &mut Vec<u32>) -> usize {
        let block_matrices = selectors.planes / 8 * OCTETS;
        let blocks = selectors.rows.div_ceil(Self::ROWS);
        packed.resize(2 * blocks * block_matrices, 0);
        let matrices = packed.as_chunks_mut::<2>().0;

        let mut transposed = [0; OCTET_BYTES];
        for group in 0..selectors.planes / 8 {
            let tile = if group < selectors.planes / 8 / GROUPS * GROUPS { GROUPS } else { 1 };
            let place = group / tile * tile * OCTETS + group % tile;
            for first in (0..blocks * OCTETS).step_by(STRIP) {
                // The instruction wants the first plane in the last byte.
                let planes =
                    std::array::from_fn(|byte| selectors.octets(8 * group + 7 - byte, first));
                transpose::<V, 8>(planes, &mut transposed);

                let words = transposed.as_chunks::<8>().0;
                for (word, octet) in (first..blocks * OCTETS).take(STRIP).enumerate() {
                    matrices[octet / OCTETS * block_matrices + octet % OCTETS * tile + place] =
                        bytemuck::cast(words[word % 8 * 8 + word / 8]);
                }
            }
        }
        2 * block_matrices
    }

    #[inline(always)]
    fn accumulate(
        packed: &[u32],
        strip: Strip,
        sums: &mut [u8],
        scratch: &mut [u8],
        mut ahead: Ahead,
    ) {
        let octets = &mut scratch.as_chunks_mut::<OCTET_BYTES>().0[..OCTETS];
        for (octet, bytes) in octets.iter_mut().enumerate() {
            // Short blocks have too few planes below to spread the fetches over.
            if OCTETS <= 8 {
                ahead.fetch(4);
            }
            transpose::<V, 1>(std::array::from_fn(|row| strip.row(8 * octet + row)), bytes);
        }

        let (matrices, groups) = (packed.as_chunks::<2>().0, sums.as_chunks_mut::<OCTET_BYTES>().0);
        let (tiled, rest) = groups.split_at_mut(groups.len() / GROUPS * GROUPS);
        multiply_tiles::<V, GROUPS, OCTETS>(matrices, octets, tiled, &mut ahead);
        multiply_tiles::<V, 1, OCTETS>(&matrices[tiled.len() * OCTETS..], octets, rest, &mut ahead);
        ahead.fetch_rest();
    }

    #[inline(always)]
    fn finish(sums: &mut [u8]) {
        for group in sums.as_chunks_mut::<OCTET_BYTES>().0 {
            let transposed = *group;
            let rows = transposed.as_chunks::<STRIP>().0;
            transpose::<V, 1>(std::array::from_fn(|row| &rows[row]), group);
        }
    }
}

#[inline(always)]
fn multiply_tiles<V: Affine, const GROUPS: usize, const OCTETS: usize>(
    matrices: &[[u32; 2]],
    octets: &[[u8; OCTET_BYTES]],
    groups: &mut [[u8; OCTET_BYTES]],
    ahead: &mut Ahead,
) {
    let matrices = matrices.as_chunks::<GROUPS>().0.as_chunks::<OCTETS>().0;
    for (matrices, sums) in matrices.iter().zip(groups.as_chunks_mut::<GROUPS>().0) {
        for first in (0..OCTET_BYTES).step_by(TILE_VECTORS * V::BYTES) {
            multiply_tile::<V, GROUPS>(matrices, octets, first, sums, ahead);
        }
    }
}

/// Adds all `octets` to the vectors of `sums` from byte `first` on, which stay in registers.
#[inline(always)]
fn multiply_tile<V: Affine, const GROUPS: usize>(
    matrices: &[[[u32; 2]; GROUPS]],
    octets: &[[u8; OCTET_BYTES]],
    first: usize,
    sums: &mut [[u8; OCTET_BYTES]; GROUPS],
    ahead: &mut Ahead,
) {
    let mut totals = [[V::splat(0); TILE_VECTORS]; GROUPS];

    for (matrices, octets) in matrices.as_chunks::<2>().0.iter().zip(octets.as_chunks::<2>().0) {
        ahead.fetch(1);

        // AVX-512 adds two octets with one three-way XOR. AVX2 has registers for only one.
        for octet in 0..if V::BYTES == STRIP { 1 } else { 2 } {
            for (group, totals) in totals.iter_mut().enumerate() {
                for (vector, total) in totals.iter_mut().enumerate() {
                    let offset = first + vector * V::BYTES;
                    let term = apply::<V>(matrices[octet][group], &octets[octet][offset..]);
                    *total = if V::BYTES == STRIP {
                        total.xor_both(term, apply(matrices[1][group], &octets[1][offset..]))
                    } else {
                        total.xor(term)
                    };
                }
            }
        }
    }

    for (totals, sums) in totals.iter().zip(sums) {
        for (vector, total) in totals.iter().enumerate() {
            let bytes = &mut sums[first + vector * V::BYTES..];
            total.xor(V::load(bytes)).store(bytes);
        }
    }
}

#[inline(always)]
fn apply<V: Affine>(matrix: [u32; 2], bytes: &[u8]) -> V {
    V::load(bytes).affine(V::splat(bytemuck::cast(matrix)))
}

/// Transposes squares of 8 × 8 units of `UNIT` bits: in each column of bytes or of words, unit `j`
/// of row `i` becomes unit `i` of row `j`. Its own inverse.
///
/// The stages are written out: as loops they are not unrolled, and the vectors leave the registers.
#[inline(always)]
fn transpose<V: Affine, const UNIT: u32>(rows: [&[u8; STRIP]; 8], output: &mut [u8; OCTET_BYTES]) {
    for column in (0..STRIP).step_by(V::BYTES) {
        let load = |row: usize| V::load(&rows[row][column..]);

        let (r0, r1) = swap_fields(load(0), load(1), UNIT);
        let (r2, r3) = swap_fields(load(2), load(3), UNIT);
        let (r4, r5) = swap_fields(load(4), load(5), UNIT);
        let (r6, r7) = swap_fields(load(6), load(7), UNIT);

        let (r0, r2) = swap_fields(r0, r2, 2 * UNIT);
        let (r1, r3) = swap_fields(r1, r3, 2 * UNIT);
        let (r4, r6) = swap_fields(r4, r6, 2 * UNIT);
        let (r5, r7) = swap_fields(r5, r7, 2 * UNIT);

        let (r0, r4) = swap_fields(r0, r4, 4 * UNIT);
        let (r1, r5) = swap_fields(r1, r5, 4 * UNIT);
        let (r2, r6) = swap_fields(r2, r6, 4 * UNIT);
        let (r3, r7) = swap_fields(r3, r7, 4 * UNIT);

        for (row, vector) in [r0, r1, r2, r3, r4, r5, r6, r7].iter().enumerate() {
            vector.store(&mut output[row * STRIP + column..]);
        }
    }
}

/// Exchanges the odd fields of `low` with the even fields of `high`, each of `bits` bits.
#[inline(always)]
fn swap_fields<V: Affine>(low: V, high: V, bits: u32) -> (V, V) {
    let even_fields = V::splat(u64::MAX / ((1 << bits) + 1));
    let difference = low.shift_right(bits).xor(high).and(even_fields);
    (low.xor(difference.shift_left(bits)), high.xor(difference))
}
