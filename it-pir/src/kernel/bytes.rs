//! Loops over bytes, in plain Rust that vectorises.

use crate::gf256::multiply;

#[inline(always)]
pub(crate) fn xor_into(sum: &mut [u8], term: &[u8]) {
    for (total, value) in sum.iter_mut().zip(term) {
        *total ^= value;
    }
}

/// `sum += factor * term` in GF(2^8).
#[inline(always)]
pub(crate) fn add_scaled(sum: &mut [u8], factor: u8, term: &[u8]) {
    match factor {
        0 => {}
        1 => xor_into(sum, term),
        _ => {
            for (total, &value) in sum.iter_mut().zip(term) {
                *total ^= multiply(value, factor);
            }
        }
    }
}

/// Stable Rust has no portable prefetch, so other processors rely on their own.
#[cfg(not(all(target_arch = "x86_64", not(feature = "portable"))))]
pub(super) fn prefetch(_line: *const u8) {}
