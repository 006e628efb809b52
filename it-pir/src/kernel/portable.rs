//! The portable back end: which kernel suits how many planes.

use super::four_russians::FourRussians;
use super::vector::Vector;
use super::{Task, product};
use crate::Work;

/// A level of Strassen halves the planes that share each table, so it pays only for many.
const STRASSEN_PLANES: usize = 2048;

#[inline(always)]
pub(super) fn run<V: Vector>(depth: Option<u32>, task: Task) -> Work {
    let depth = depth.unwrap_or(task.paying_depth(STRASSEN_PLANES));
    match task.planes() >> depth {
        0..=11 => product::run::<FourRussians<V, 2, 4>>(depth, task),
        12..=47 => product::run::<FourRussians<V, 4, 3>>(depth, task),
        48..=87 => product::run::<FourRussians<V, 5, 4>>(depth, task),
        _ => product::run::<FourRussians<V, 5, 6>>(depth, task),
    }
}
