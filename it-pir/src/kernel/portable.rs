//! The portable back end: which kernel suits how many planes, and the vectors that they share.

use super::four_russians::FourRussians;
use super::masked::Masked;
use super::{Task, product};
use crate::Work;

/// Two cache lines: wide enough to hide the work of finding a table entry.
pub(super) const STRIP: usize = 128;

/// A level of Strassen halves the planes that share each table, so it pays only for many.
const STRASSEN_PLANES: usize = 768;

/// One strip of one row, held in vector registers.
#[derive(Clone, Copy)]
pub(super) struct Line([u32; STRIP / 4]);

impl Line {
    #[inline(always)]
    pub fn zero() -> Self {
        Self([0; STRIP / 4])
    }

    #[inline(always)]
    pub fn load(bytes: &[u8; STRIP]) -> Self {
        Self(bytemuck::cast(*bytes))
    }

    #[inline(always)]
    pub fn store(self, bytes: &mut [u8; STRIP]) {
        *bytes = bytemuck::cast(self.0);
    }

    #[inline(always)]
    pub fn xor(mut self, other: Self) -> Self {
        for lane in 0..STRIP / 4 {
            self.0[lane] ^= other.0[lane];
        }
        self
    }

    #[inline(always)]
    pub fn and(mut self, mask: u32) -> Self {
        for lane in &mut self.0 {
            *lane &= mask;
        }
        self
    }
}

#[inline(always)]
pub(super) fn run(depth: Option<u32>, task: Task) -> Work {
    let depth = depth.unwrap_or(task.paying_depth(STRASSEN_PLANES));
    match task.planes() >> depth {
        0..=4 => product::run::<Masked>(depth, task),
        5..=24 => product::run::<FourRussians<3, 6>>(depth, task),
        25..=128 => product::run::<FourRussians<4, 8>>(depth, task),
        _ => product::run::<FourRussians<5, 6>>(depth, task),
    }
}
