//! The subfields of GF(2^8), and vectors over them as bit planes.

use crate::field::Field;
use crate::gf256::Gf256;
use crate::kernel::xor_into;

/// The bits that a share has for each row: `m` for the subfield GF(2^m).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Planes(u8);

impl Planes {
    /// Every subfield, smallest first.
    pub const ALL: [Self; 4] = [Self(1), Self(2), Self(4), Self(8)];

    /// Takes 1, 2, 4 or 8.
    pub fn new(count: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|planes| planes.0 == count)
    }

    /// The smallest subfield with a point for each of `replicas`.
    pub(crate) fn for_replicas(replicas: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|planes| replicas <= 1 << planes.0)
    }

    /// The number of planes.
    pub fn count(self) -> usize {
        self.0.into()
    }

    /// The bytes of a share for a matrix of `rows`.
    pub fn share_bytes(self, rows: usize) -> usize {
        self.count() * rows.div_ceil(8)
    }

    /// The basis element that `plane` stands for: a power of an element that spans the subfield.
    pub(crate) fn basis(self, plane: usize) -> Gf256 {
        let generator = match self.0 {
            2 => 0xBC,
            4 => 0xE1,
            _ => 0x02,
        };
        Gf256(generator).pow(plane as u32)
    }

    /// The element whose coordinates in the basis are the bits of `coordinates`.
    pub(crate) fn element(self, coordinates: usize) -> Gf256 {
        let set = (0..self.count()).filter(|plane| (coordinates >> plane) & 1 == 1);
        set.fold(Gf256::ZERO, |sum, plane| sum.add(self.basis(plane)))
    }
}

/// Arithmetic on vectors of one subfield, each stored as its planes, one after another.
#[derive(Clone, Debug)]
pub(crate) struct Subfield {
    basis: Vec<Gf256>,
    /// By element of GF(2^8); meaningful for the subfield's own.
    coordinates: [u8; 256],
}

impl Subfield {
    pub fn new(planes: Planes) -> Self {
        let mut coordinates = [0; 256];
        for bits in 0..1 << planes.count() {
            coordinates[usize::from(planes.element(bits).0)] = bits as u8;
        }
        Self { basis: (0..planes.count()).map(|plane| planes.basis(plane)).collect(), coordinates }
    }

    /// `sum += factor * term`, where `factor` is in the subfield.
    pub fn add_scaled(&self, sum: &mut [u8], factor: Gf256, term: &[u8]) {
        let plane_bytes = term.len() / self.basis.len();
        for (basis, source) in self.basis.iter().zip(term.chunks(plane_bytes)) {
            let targets = self.coordinates[usize::from(basis.mul(factor).0)];
            for (plane, target) in sum.chunks_mut(plane_bytes).enumerate() {
                if (targets >> plane) & 1 == 1 {
                    xor_into(target, source);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn each_basis_spans_a_subfield() {
        for planes in Planes::ALL {
            let order = 1 << planes.count();
            let elements: HashSet<u8> = (0..order).map(|bits| planes.element(bits).0).collect();
            assert_eq!(elements.len(), order);
            assert!(elements.iter().all(|&value| Gf256(value).pow(order as u32) == Gf256(value)));
        }
    }
}
