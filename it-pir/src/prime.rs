//! Goldberg's scheme over the field of 257 elements, where the product is a floating-point one.
//!
//! It has the sharing, decoding and Strassen code of the binary field. It is a library for
//! comparison: replicas speak only the binary field.
//!
//! ```
//! use treepir_it_pir::prime::{self, PrimeScheme};
//! use treepir_it_pir::{Matrix, Randomness, Selection};
//!
//! let matrix = Matrix::new(b"row0row1row2", 4);
//! let scheme = PrimeScheme::new(2, 1)?;
//! let shares = scheme.share(Selection { rows: 3, row: 2 }, Randomness::default())?;
//!
//! let [first, second] = [0, 1].map(|replica| prime::multiply(&[&shares[replica]], matrix, 1).0);
//! assert_eq!(scheme.decode(&[(0, &first[0]), (1, &second[0])])?, b"row2");
//! # Ok::<(), treepir_it_pir::Error>(())
//! ```

use ndarray::{Array2, ArrayView2, Axis, Zip, s};

use crate::field::Field;
use crate::shamir::{self, Sample};
use crate::strassen::{self, Term};
use crate::{Engine, Error, Matrix, Randomness, Selection, Work};

const MODULUS: i32 = 257;

/// Operands lie within ±128, so a sum of this many products is at most 2^24, which `f32` holds
/// exactly.
const EXACT_TERMS: usize = 1024;

/// An element of the field: a number from 0 to 256.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Residue(u16);

impl Residue {
    /// `value` modulo 257.
    pub fn new(value: i32) -> Self {
        Self(value.rem_euclid(MODULUS) as u16)
    }
}

impl From<Residue> for i32 {
    fn from(residue: Residue) -> Self {
        residue.0.into()
    }
}

impl Field for Residue {
    const ZERO: Self = Self(0);
    const ONE: Self = Self(1);
    const ORDER: u32 = MODULUS as u32;

    fn add(self, other: Self) -> Self {
        Self::new(i32::from(self) + i32::from(other))
    }

    fn sub(self, other: Self) -> Self {
        Self::new(i32::from(self) - i32::from(other))
    }

    fn mul(self, other: Self) -> Self {
        Self::new(i32::from(self) * i32::from(other))
    }
}

/// A number of replicas, and how many of them may collude. Replica `i` has the point `i`.
#[derive(Clone, Copy, Debug)]
pub struct PrimeScheme {
    replicas: usize,
    threshold: usize,
}

impl PrimeScheme {
    /// Takes 2 to 256 replicas, and a threshold from 1 to one below that.
    pub fn new(replicas: usize, threshold: usize) -> Result<Self, Error> {
        crate::scheme::check_counts(replicas, threshold).map(|_| Self { replicas, threshold })
    }

    /// Each replica's share of the unit vector.
    pub fn share(
        &self,
        wanted: Selection,
        randomness: Randomness,
    ) -> Result<Vec<Vec<Residue>>, Error> {
        let mut unit = vec![Residue::ZERO; wanted.rows];
        *unit.get_mut(wanted.row).ok_or(Error::NoSuchRow { rows: wanted.rows })? = Residue::ONE;

        // 257 divides 65,535, so every 16-bit value but the last gives a uniform residue.
        let mut masks: Vec<Residue> = Vec::new();
        while let missing @ 1.. = wanted.rows * self.threshold - masks.len() {
            let bytes = randomness.bytes(2 * missing)?;
            let values = bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair));
            masks.extend(
                values.filter(|&value| value != u16::MAX).map(|value| Residue::new(value.into())),
            );
        }

        let coefficients: Vec<&[Residue]> = masks.chunks(wanted.rows).chain([&unit[..]]).collect();
        let share = |replica: usize| {
            shamir::evaluate(&coefficients, Residue(replica as u16), Residue::add_scaled)
        };
        Ok((0..self.replicas).map(share).collect())
    }

    /// The wanted row, from the answers of any `threshold + 1` replicas. Further ones must agree.
    pub fn decode(&self, answers: &[(usize, &[Residue])]) -> Result<Vec<u8>, Error> {
        if answers.iter().any(|&(replica, _)| replica >= self.replicas) {
            return Err(Error::MismatchedAnswers);
        }

        let samples: Vec<Sample<Residue>> = answers
            .iter()
            .map(|&(replica, values)| Sample { point: Residue(replica as u16), values })
            .collect();
        let row = shamir::decode(&samples, self.threshold)?;
        row.into_iter()
            .map(|residue| u8::try_from(residue.0).map_err(|_| Error::Disagreement))
            .collect()
    }
}

/// The product of each share and `matrix`, with up to [`Engine::MAX_DEPTH`] levels of Strassen.
///
/// # Panics
///
/// If a share does not have an element for each row.
pub fn multiply(shares: &[&[Residue]], matrix: Matrix, depth: u32) -> (Vec<Vec<Residue>>, Work) {
    let (depth, all_rows, width) =
        (depth.min(Engine::MAX_DEPTH), matrix.rows(), matrix.row_bytes());
    assert!(shares.iter().all(|share| share.len() == all_rows), "a share has an element a row");

    let left =
        Array2::from_shape_fn((shares.len(), all_rows), |(query, row)| shares[query][row].0 as i16);
    let right = ArrayView2::from_shape((all_rows, width), matrix.bytes()).expect("rows are whole");
    let [queries, rows, columns] =
        [shares.len(), all_rows, width].map(|size| size.div_ceil(1 << depth));

    let mut totals = Array2::<i64>::zeros((queries << depth, columns << depth));
    let mut work = Work { strassen_depth: depth, ..Work::default() };
    for product in strassen::products(depth) {
        for first in (0..rows).step_by(EXACT_TERMS) {
            let count = EXACT_TERMS.min(rows - first);
            let factors =
                sum_of(left.view(), &product.left, (queries, rows), (0, first), (queries, count));
            let data = sum_of(right, &product.right, (rows, columns), (first, 0), (count, columns));
            let partial = factors.dot(&data);

            for term in &product.outputs {
                let mut block = totals.slice_mut(s![term.row * queries.., term.column * columns..]);
                let sign = if term.negative { -1 } else { 1 };
                Zip::from(block.slice_mut(s![..queries, ..columns]))
                    .and(&partial)
                    .for_each(|total, &value| *total += sign * value as i64);
            }
        }
        work.count(&product, [queries, rows, columns], queries * rows);
    }

    let reduce = |total: &i64| Residue::new((total % i64::from(MODULUS)) as i32);
    let answers = totals.axis_iter(Axis(0)).take(shares.len());
    (answers.map(|row| row.iter().take(width).map(reduce).collect()).collect(), work)
}

/// The part at `offset` of the sum of the blocks `terms`, reduced to lie within ±128.
fn sum_of<T: Copy + Into<i16>>(
    whole: ArrayView2<T>,
    terms: &[Term],
    block: (usize, usize),
    offset: (usize, usize),
    size: (usize, usize),
) -> Array2<f32> {
    let mut sum = Array2::<i16>::zeros(size);
    for term in terms {
        let top = whole.nrows().min(term.row * block.0 + offset.0);
        let left = whole.ncols().min(term.column * block.1 + offset.1);
        let (rows, columns) = (size.0.min(whole.nrows() - top), size.1.min(whole.ncols() - left));

        let sign = if term.negative { -1 } else { 1 };
        Zip::from(sum.slice_mut(s![..rows, ..columns]))
            .and(whole.slice(s![top..top + rows, left..left + columns]))
            .for_each(|sum, &value| *sum += sign * value.into());
    }
    sum.mapv(|value| f32::from((value + 128).rem_euclid(MODULUS as i16) - 128))
}
