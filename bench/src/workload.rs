//! Random tables and shares for the kernels, and a check of their products that is independent of
//! them all.

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use memmap2::MmapMut;
use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};
use treepir_coloring::{Height, LayoutSpec, MatrixShape};
use treepir_it_pir::{Matrix, Planes};

/// Which table to measure on.
#[derive(Clone, Copy, Debug, Args)]
pub struct TableArgs {
    /// The tree has 2^H leaves
    #[arg(long, value_name = "H", default_value_t = 24, value_parser = clap::value_parser!(u32).range(1..=30))]
    pub height: u32,

    /// How it is laid out
    #[arg(long, default_value = "colored")]
    pub layout: LayoutName,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum LayoutName {
    Colored,
    Tiled,
}

impl TableArgs {
    pub fn spec(&self) -> LayoutSpec {
        match self.layout {
            LayoutName::Colored => LayoutSpec::default(),
            LayoutName::Tiled => LayoutSpec::Tiled,
        }
    }

    pub fn shapes(&self) -> Result<Vec<MatrixShape>> {
        let height = Height::new(self.height.into())?;
        Ok(self.spec().at(height).shapes(height.leaves()))
    }
}

/// Zeroed memory on huge pages, as a replica has its table.
pub fn huge(bytes: usize) -> Result<MmapMut> {
    const HUGE_PAGE: usize = 2 << 20;
    let length = if bytes < HUGE_PAGE { bytes.max(1) } else { bytes.next_multiple_of(HUGE_PAGE) };
    let map = MmapMut::map_anon(length)?;

    #[cfg(target_os = "linux")]
    let _ = map.advise(memmap2::Advice::HugePage);
    Ok(map)
}

/// A matrix of random bytes.
pub struct RandomMatrix {
    memory: MmapMut,
    shape: MatrixShape,
    /// The [`fold`] of each row.
    folds: Vec<u64>,
}

impl RandomMatrix {
    pub fn table(shapes: &[MatrixShape]) -> Result<Vec<Self>> {
        let mut random = SmallRng::seed_from_u64(1);
        let matrix = |&shape: &MatrixShape| {
            let bytes = (shape.rows * shape.row_bytes) as usize;
            let mut memory = huge(bytes)?;
            random.fill_bytes(&mut memory[..bytes]);

            let folds = memory[..bytes].chunks(shape.row_bytes as usize).map(fold).collect();
            Ok(Self { memory, shape, folds })
        };
        shapes.iter().map(matrix).collect()
    }

    pub fn view(&self) -> Matrix<'_> {
        let MatrixShape { rows, row_bytes, .. } = self.shape;
        Matrix::new(&self.memory[..(rows * row_bytes) as usize], row_bytes as usize)
    }
}

/// Shrinks a row to 8 bytes, linearly over GF(2^8), so that the fold of a product is the product
/// of the folds. Every byte counts, and words are turned by their place so that swaps show too.
fn fold(row: &[u8]) -> u64 {
    let words = (0u32..).zip(row.as_chunks::<8>().0);
    words.fold(0, |sum, (place, word)| {
        sum ^ u64::from_le_bytes(*word).rotate_left(8 * (place.wrapping_mul(0x9E37_79B9) >> 29))
    })
}

/// GF(2^8) under one polynomial, without its leading bit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ByteField(pub u8);

impl ByteField {
    pub const TREEPIR: Self = Self(0x1B);

    pub fn multiply(self, left: u8, right: u8) -> u8 {
        (0..8).rev().fold(0, |product: u8, bit| {
            let doubled = (product << 1) ^ if product >= 0x80 { self.0 } else { 0 };
            doubled ^ if (right >> bit) & 1 == 1 { left } else { 0 }
        })
    }
}

/// A batch of random shares for one matrix, and room for their answers.
pub struct Batch<'a> {
    pub matrix: Matrix<'a>,
    pub planes: Planes,
    pub shares: Vec<Vec<u8>>,
    pub answers: Vec<u8>,
    folds: &'a [u64],
}

impl<'a> Batch<'a> {
    pub fn for_table(table: &'a [RandomMatrix], size: usize, planes: Planes) -> Vec<Self> {
        let mut random = SmallRng::seed_from_u64(2);
        let batch = |matrix: &'a RandomMatrix| {
            let view = matrix.view();
            let mut shares = vec![vec![0; planes.share_bytes(view.rows())]; size];
            shares.iter_mut().for_each(|share| random.fill_bytes(share));

            let answers = vec![0xAA; size * view.row_bytes()];
            Self { matrix: view, planes, shares, answers, folds: &matrix.folds }
        };
        table.iter().map(batch).collect()
    }

    /// A byte for each query and row, with a bit from each plane.
    pub fn coefficients(&self) -> Vec<u8> {
        let rows = self.matrix.rows();
        let mut bytes = vec![0; self.shares.len() * rows];
        for (share, bytes) in self.shares.iter().zip(bytes.chunks_mut(rows)) {
            for (plane, bits) in share.chunks(rows.div_ceil(8)).enumerate() {
                for (row, byte) in bytes.iter_mut().enumerate() {
                    *byte |= ((bits[row / 8] >> (row % 8)) & 1) << plane;
                }
            }
        }
        bytes
    }

    /// Checks every answer, by the definition in `docs/protocol.md`, and then spoils it so that
    /// the next pass must write it again.
    pub fn check(&mut self, field: ByteField) -> Result<()> {
        let generator = match self.planes.count() {
            2 => 0xBC,
            4 => 0xE1,
            _ => 0x02,
        };

        for (share, answer) in self.shares.iter().zip(self.answers.chunks(self.matrix.row_bytes()))
        {
            let planes = share.chunks(self.matrix.rows().div_ceil(8)).rev();
            let expected = planes.fold(0, |higher: u64, bits| {
                let scaled = higher.to_le_bytes().map(|byte| field.multiply(byte, generator));
                let octets = self.folds.chunks(8).zip(bits);
                octets.fold(u64::from_le_bytes(scaled), |sum, (folds, &byte)| {
                    let mask = |bit: usize| (u64::from(byte >> bit) & 1).wrapping_neg();
                    folds.iter().enumerate().fold(sum, |sum, (bit, fold)| sum ^ (fold & mask(bit)))
                })
            });
            ensure!(fold(answer) == expected, "a contestant's product is wrong");
        }

        self.answers.fill(0xAA);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use treepir_it_pir::Engine;

    use super::*;
    use crate::contestants::multiply;

    #[test]
    fn the_check_passes_a_right_product_and_finds_any_wrong_byte() {
        let table = RandomMatrix::table(&[MatrixShape::new(100, 2)]).unwrap();
        for planes in Planes::ALL {
            let mut batches = Batch::for_table(&table, 2, planes);
            for damaged in (0..128).map(Some).chain([None]) {
                multiply(&Engine::default(), &mut batches);
                damaged.inspect(|&byte| batches[0].answers[byte] ^= 4);
                assert_eq!(batches[0].check(ByteField::TREEPIR).is_ok(), damaged.is_none());
            }
        }
    }
}
