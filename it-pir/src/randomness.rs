//! Where a sharing's random coefficients come from.

use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use crate::Error;

/// A source of randomness for shares. Neither keeps state, so no two sharings can repeat a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Randomness {
    /// ChaCha20, under a new seed from the operating system for each sharing.
    #[default]
    ChaCha20,
    /// Every bit from the operating system.
    OperatingSystem,
}

impl Randomness {
    pub(crate) fn bytes(self, count: usize) -> Result<Vec<u8>, Error> {
        let from_system = |bytes: &mut [u8]| {
            getrandom::fill(bytes).map_err(|error| Error::NoRandomness(error.to_string()))
        };

        let mut bytes = vec![0; count];
        match self {
            Self::OperatingSystem => from_system(&mut bytes)?,
            Self::ChaCha20 => {
                let mut seed = [0; 32];
                from_system(&mut seed)?;
                ChaCha20Rng::from_seed(seed).fill_bytes(&mut bytes);
            }
        }
        Ok(bytes)
    }
}
