//! The GFNI kernel, over any width of vector.
//!
//! Transposing the bits of 8 rows gives bytes that each hold one bit column of all 8. One
//! `gf2p8affine` then multiplies every such byte by an 8 × 8 matrix of bits: 8 planes by 8 rows.
//! The sums stay transposed until the whole task is finished.

use std::marker::PhantomData;

use super::four_russians::FourRussians;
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
}

/// Runs `task` with register tiles of `GROUPS` groups of 8 planes, where the batch fills them.
#[inline(always)]
pub(super) fn run<V: Affine, const GROUPS: usize>(depth: Option<u32>, task: Task) -> Work {
    let depth = depth.unwrap_or(task.paying_depth(STRASSEN_PLANES));
    match task.planes() >> depth {
        // Too few planes to pay for the transposition.
        0..=4 => product::run::<FourRussians<V, 2, 4>>(depth, task),
        5..=64 => product::run::<Interleaved<V, 1, 2>>(depth, task),
        65..=256 => product::run::<Interleaved<V, 2, 8>>(depth, task),
        _ => product::run::<Interleaved<V, GROUPS, 32>>(depth, task),
    }
}

/// Folds `OCTETS` times 8 rows, an even number, into tiles of `GROUPS` times 8 planes.
struct Interleaved<V, const GROUPS: usize, const OCTETS: usize>(PhantomData<V>);

impl<V: Affine, const GROUPS: usize, const OCTETS: usize> Kernel
    for Interleaved<V, GROUPS, OCTETS>
{
    type Vector = V;

    const ROWS: usize = 8 * OCTETS;
    const STRIP: usize = STRIP;
    const PLANE_GROUP: usize = 8 * GROUPS;
    const SCRATCH: usize = OCTETS * OCTET_BYTES;

    /// One 8 × 8 matrix, in two words, for each block, tile, octet and group, in that order.
    #[inline(always)]
    fn pack(selectors: &Selectors, packed: &mut Vec<u32>) -> usize {
        packed.clear();
        for block in (0..selectors.rows).step_by(Self::ROWS) {
            for tile in (0..selectors.planes).step_by(Self::PLANE_GROUP) {
                for row in (block..block + Self::ROWS).step_by(8) {
                    for group in (tile..tile + Self::PLANE_GROUP).step_by(8) {
                        let bits = |plane: usize| selectors.word(group + plane, row) as u8;
                        let matrix = u64::from_be_bytes(std::array::from_fn(bits));
                        packed.extend(bytemuck::cast::<u64, [u32; 2]>(matrix));
                    }
                }
            }
        }
        selectors.planes / 8 * OCTETS * 2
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
            transpose::<V>(std::array::from_fn(|row| strip.row(8 * octet + row)), bytes);
        }

        let matrices = packed.as_chunks::<2>().0.as_chunks::<GROUPS>().0.as_chunks::<OCTETS>().0;
        let tiles = sums.as_chunks_mut::<OCTET_BYTES>().0.as_chunks_mut::<GROUPS>().0;
        for (matrices, sums) in matrices.iter().zip(tiles) {
            for first in (0..OCTET_BYTES).step_by(TILE_VECTORS * V::BYTES) {
                multiply_tile::<V, GROUPS>(matrices, octets, first, sums, &mut ahead);
            }
        }
        ahead.fetch_rest();
    }

    #[inline(always)]
    fn finish(sums: &mut [u8]) {
        for group in sums.as_chunks_mut::<OCTET_BYTES>().0 {
            let transposed = *group;
            let rows = transposed.as_chunks::<STRIP>().0;
            transpose::<V>(std::array::from_fn(|row| &rows[row]), group);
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

    // Two octets at a time, so that AVX-512 can add both with one three-way XOR.
    for (matrices, octets) in matrices.as_chunks::<2>().0.iter().zip(octets.as_chunks::<2>().0) {
        ahead.fetch(1);
        for (group, totals) in totals.iter_mut().enumerate() {
            let even = V::splat(bytemuck::cast(matrices[0][group]));
            let odd = V::splat(bytemuck::cast(matrices[1][group]));

            for (vector, total) in totals.iter_mut().enumerate() {
                let offset = first + vector * V::BYTES;
                *total = total.xor_both(
                    V::load(&octets[0][offset..]).affine(even),
                    V::load(&octets[1][offset..]).affine(odd),
                );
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

/// In each column of bytes, bit `j` of row `i` becomes bit `i` of row `j`. Its own inverse.
///
/// The stages are written out: as loops they are not unrolled, and the vectors leave the registers.
#[inline(always)]
fn transpose<V: Affine>(rows: [&[u8; STRIP]; 8], output: &mut [u8; OCTET_BYTES]) {
    for column in (0..STRIP).step_by(V::BYTES) {
        let load = |row: usize| V::load(&rows[row][column..]);

        let (r0, r1) = swap_bits(load(0), load(1), 1, 0x55);
        let (r2, r3) = swap_bits(load(2), load(3), 1, 0x55);
        let (r4, r5) = swap_bits(load(4), load(5), 1, 0x55);
        let (r6, r7) = swap_bits(load(6), load(7), 1, 0x55);

        let (r0, r2) = swap_bits(r0, r2, 2, 0x33);
        let (r1, r3) = swap_bits(r1, r3, 2, 0x33);
        let (r4, r6) = swap_bits(r4, r6, 2, 0x33);
        let (r5, r7) = swap_bits(r5, r7, 2, 0x33);

        let (r0, r4) = swap_bits(r0, r4, 4, 0x0F);
        let (r1, r5) = swap_bits(r1, r5, 4, 0x0F);
        let (r2, r6) = swap_bits(r2, r6, 4, 0x0F);
        let (r3, r7) = swap_bits(r3, r7, 4, 0x0F);

        for (row, vector) in [r0, r1, r2, r3, r4, r5, r6, r7].iter().enumerate() {
            vector.store(&mut output[row * STRIP + column..]);
        }
    }
}

/// In each byte, exchanges the bits `mask` of `high` with the bits `mask << distance` of `low`.
#[inline(always)]
fn swap_bits<V: Affine>(low: V, high: V, distance: u32, mask: u8) -> (V, V) {
    let mask = V::splat(u64::from_ne_bytes([mask; 8]));
    let difference = low.shift_right(distance).xor(high).and(mask);
    (low.xor(difference.shift_left(distance)), high.xor(difference))
}
