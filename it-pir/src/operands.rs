//! The two sides of a replica's product.

use crate::Planes;

/// A sub-database: rows of bytes, one after another.
#[derive(Clone, Copy, Debug)]
pub struct Matrix<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) row_bytes: usize,
}

impl<'a> Matrix<'a> {
    /// # Panics
    ///
    /// If `row_bytes` is 0, or `bytes` is not a whole number of rows.
    pub fn new(bytes: &'a [u8], row_bytes: usize) -> Self {
        assert!(row_bytes > 0 && bytes.len().is_multiple_of(row_bytes), "rows must be whole");
        Self { bytes, row_bytes }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.bytes.len() / self.row_bytes
    }

    /// The length of each.
    pub fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    /// All rows.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }
}

/// One replica's share of a unit vector, over the first rows of a matrix.
#[derive(Clone, Copy, Debug)]
pub struct Share<'a> {
    pub(crate) planes: Planes,
    pub(crate) rows: usize,
    bits: &'a [u8],
}

impl<'a> Share<'a> {
    /// `bits` holds each plane in turn, with row `r` at bit `r % 8` of byte `r / 8`. Spare bits in
    /// a plane's last byte are ignored.
    ///
    /// # Panics
    ///
    /// If `bits` does not have [`Planes::share_bytes`] bytes.
    pub fn new(planes: Planes, rows: usize, bits: &'a [u8]) -> Self {
        assert_eq!(bits.len(), planes.share_bytes(rows), "a share's size is fixed by its rows");
        Self { planes, rows, bits }
    }

    /// Adds to `answer` what this share's product would gain if `bytes` were added to `row`. A row
    /// that the share does not cover gains nothing.
    ///
    /// # Panics
    ///
    /// If `bytes` and `answer` differ in length.
    pub fn add_row(&self, row: usize, bytes: &[u8], answer: &mut [u8]) {
        assert_eq!(bytes.len(), answer.len(), "both are the same columns");
        if row < self.rows {
            crate::kernel::add_scaled(answer, self.coefficient(row), bytes);
        }
    }

    pub(crate) fn plane(&self, plane: usize) -> &'a [u8] {
        let plane_bytes = self.rows.div_ceil(8);
        &self.bits[plane * plane_bytes..][..plane_bytes]
    }

    /// The element of GF(2^8) that the share has for `row`.
    pub(crate) fn coefficient(&self, row: usize) -> u8 {
        let bit = |plane: usize| usize::from(self.plane(plane)[row / 8] >> (row % 8)) & 1;
        let coordinates = (0..self.planes.count()).map(|plane| bit(plane) << plane).sum();
        self.planes.element(coordinates).0
    }
}
