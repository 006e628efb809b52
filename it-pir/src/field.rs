//! What sharing and decoding need from a finite field.

use std::fmt::Debug;

pub(crate) trait Field: Copy + Debug + Eq {
    const ZERO: Self;
    const ONE: Self;
    const ORDER: u32;

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;

    /// `sum += factor * term`, element by element.
    fn add_scaled(sum: &mut [Self], factor: Self, term: &[Self]) {
        for (total, &value) in sum.iter_mut().zip(term) {
            *total = total.add(factor.mul(value));
        }
    }

    fn pow(self, exponent: u32) -> Self {
        (0..u32::BITS - exponent.leading_zeros()).rev().fold(Self::ONE, |power, bit| {
            let square = power.mul(power);
            if (exponent >> bit) & 1 == 1 { square.mul(self) } else { square }
        })
    }

    /// By Fermat's little theorem. Zero maps to zero.
    fn inverse(self) -> Self {
        self.pow(Self::ORDER - 2)
    }
}
