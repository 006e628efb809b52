//! A baseline in the manner of Lueks and Goldberg: one lookup in a 64 KiB multiplication table for
//! each byte and query, with Strassen's algorithm above it. It is our code, not theirs.

use anyhow::Result;
use treepir_it_pir::strassen::{self, Term};

use crate::timing::timed;
use crate::workload::{Batch, ByteField};

pub struct Lookup(Vec<[u8; 256]>);

/// Rows of bytes, to be cut into blocks of `rows` by `columns`.
struct Grid<'a> {
    bytes: &'a [u8],
    width: usize,
    rows: usize,
    columns: usize,
}

impl Grid<'_> {
    /// Row `row` of the sum of `terms`.
    fn sum_row(&self, terms: &[Term], row: usize, sum: &mut [u8]) {
        sum.fill(0);
        for term in terms {
            let whole = self.bytes.chunks(self.width).nth(term.row * self.rows + row);
            xor(
                sum,
                whole.and_then(|whole| whole.get(term.column * self.columns..)).unwrap_or_default(),
            );
        }
    }
}

fn xor(sum: &mut [u8], term: &[u8]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= term);
}

impl Lookup {
    pub fn new() -> Self {
        let row =
            |left: u8| std::array::from_fn(|right| ByteField::TREEPIR.multiply(left, right as u8));
        Self((0..=255).map(row).collect())
    }

    /// One pass over a batch of 8 planes: its block products, and its milliseconds.
    pub fn pass(&self, batch: &mut Batch, depth: u32) -> Result<(u64, f64)> {
        let coefficients = batch.coefficients();
        let measured = timed(|| self.multiply(batch, &coefficients, depth));
        batch.check(ByteField::TREEPIR)?;
        Ok(measured)
    }

    fn multiply(&self, batch: &mut Batch, coefficients: &[u8], depth: u32) -> u64 {
        let (all_rows, width) = (batch.matrix.rows(), batch.matrix.row_bytes());
        let [queries, rows, columns] =
            [batch.shares.len(), all_rows, width].map(|size| size.div_ceil(1 << depth));
        let left = Grid { bytes: coefficients, width: all_rows, rows: queries, columns: rows };
        let right = Grid { bytes: batch.matrix.bytes(), width, rows, columns };

        let (mut factors, mut data) = (vec![0; queries * rows], vec![0; columns]);
        let mut products = 0;
        batch.answers.fill(0);

        for product in strassen::products(depth) {
            for (query, sum) in factors.chunks_mut(rows).enumerate() {
                left.sum_row(&product.left, query, sum);
            }

            let mut result = vec![0; queries * columns];
            for row in 0..rows {
                right.sum_row(&product.right, row, &mut data);
                for (factors, sums) in factors.chunks(rows).zip(result.chunks_mut(columns)) {
                    let table = &self.0[usize::from(factors[row])];
                    sums.iter_mut()
                        .zip(&data)
                        .for_each(|(sum, &byte)| *sum ^= table[usize::from(byte)]);
                }
            }

            for term in &product.outputs {
                let answers = batch.answers.chunks_mut(width).skip(term.row * queries);
                for (answer, sums) in answers.zip(result.chunks(columns)) {
                    xor(answer.get_mut(term.column * columns..).unwrap_or_default(), sums);
                }
            }
            products += 1;
        }
        products
    }
}
