//! Intel ISA-L's erasure coder as a PIR server: a general product in GF(2^8), so always 8 planes.

use std::ffi::c_int;

use anyhow::Result;
use isal_sys as _;
use rayon::prelude::*;

use crate::timing::timed;
use crate::workload::{Batch, ByteField};

const FIELD: ByteField = ByteField(0x1D);

/// ISA-L's tables take up to this many bytes for each coefficient.
const TABLE_BYTES: usize = 32;

type InitTables = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
type Encode =
    unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);

unsafe extern "C" {
    fn ec_init_tables(sources: c_int, outputs: c_int, coefficients: *const u8, tables: *mut u8);
    fn ec_encode_data(
        length: c_int,
        sources: c_int,
        outputs: c_int,
        tables: *const u8,
        data: *const *const u8,
        coding: *const *mut u8,
    );
    #[cfg(target_arch = "x86_64")]
    fn ec_init_tables_base(
        sources: c_int,
        outputs: c_int,
        coefficients: *const u8,
        tables: *mut u8,
    );
    #[cfg(target_arch = "x86_64")]
    fn ec_encode_data_avx2(
        length: c_int,
        sources: c_int,
        outputs: c_int,
        tables: *const u8,
        data: *const *const u8,
        coding: *const *mut u8,
    );
}

/// One of ISA-L's code paths, with a blocking.
#[derive(Clone, Copy)]
pub struct Isal {
    init_tables: InitTables,
    encode: Encode,
    /// The matrix's rows in one call.
    pub rows: usize,
    /// The queries in one call. ISA-L works on 6 at a time.
    pub queries: usize,
}

impl Isal {
    /// The path that ISA-L picks for this processor.
    pub fn dispatched() -> Self {
        Self { init_tables: ec_init_tables, encode: ec_encode_data, rows: 32, queries: 6 }
    }

    /// Its AVX2 path, where it would pick another.
    pub fn avx2() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && (is_x86_feature_detected!("gfni") || is_x86_feature_detected!("avx512f"))
        {
            let (init_tables, encode) = (ec_init_tables_base, ec_encode_data_avx2);
            return Some(Self { init_tables, encode, ..Self::dispatched() });
        }
        None
    }

    /// The blocking that is fastest on `sample`.
    pub fn tuned(self, sample: &mut [Batch]) -> Result<Self> {
        let mut best = (self, f64::INFINITY);
        for rows in [8, 16, 32, 48, 64] {
            for queries in [6, 24] {
                let candidate = Self { rows, queries, ..self };
                let milliseconds = candidate.pass(sample)?;
                if milliseconds < best.1 {
                    best = (candidate, milliseconds);
                }
            }
        }
        Ok(best.0)
    }

    /// One pass, in milliseconds. Turning planes into bytes is not counted.
    pub fn pass(&self, batches: &mut [Batch]) -> Result<f64> {
        let coefficients: Vec<Vec<u8>> = batches.iter().map(Batch::coefficients).collect();
        let work = batches.par_iter_mut().zip(&coefficients).with_max_len(1);
        let ((), milliseconds) =
            timed(|| work.for_each(|(batch, bytes)| self.multiply(batch, bytes)));

        batches.iter_mut().try_for_each(|batch| batch.check(FIELD))?;
        Ok(milliseconds)
    }

    fn multiply(&self, batch: &mut Batch, coefficients: &[u8]) {
        let (rows, width) = (batch.matrix.rows(), batch.matrix.row_bytes());
        let mut tables = vec![0; self.rows * self.queries * TABLE_BYTES];
        let mut partial = vec![0; self.queries * width];
        let mut block: Vec<u8> = Vec::new();
        batch.answers.fill(0);

        for (first, data) in
            (0..).step_by(self.rows).zip(batch.matrix.bytes().chunks(self.rows * width))
        {
            let sources: Vec<*const u8> = data.chunks(width).map(<[u8]>::as_ptr).collect();
            let groups = coefficients.chunks(self.queries * rows);

            for (coefficients, answers) in
                groups.zip(batch.answers.chunks_mut(self.queries * width))
            {
                block.clear();
                coefficients
                    .chunks(rows)
                    .for_each(|query| block.extend(&query[first..][..sources.len()]));
                let outputs: Vec<*mut u8> =
                    partial.chunks_mut(width).map(<[u8]>::as_mut_ptr).collect();
                let (count, queries) = (sources.len() as c_int, (answers.len() / width) as c_int);

                // SAFETY: `block` has `count * queries` coefficients and `tables` has room for
                // them; there are `count` sources and at least `queries` outputs, each of `width`.
                unsafe {
                    (self.init_tables)(count, queries, block.as_ptr(), tables.as_mut_ptr());
                    (self.encode)(
                        width as c_int,
                        count,
                        queries,
                        tables.as_ptr(),
                        sources.as_ptr(),
                        outputs.as_ptr(),
                    );
                }
                answers.iter_mut().zip(&partial).for_each(|(sum, term)| *sum ^= term);
            }
        }
    }
}
