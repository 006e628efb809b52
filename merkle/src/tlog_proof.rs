//! C2SP's `.tlog-proof`: an inclusion proof and a checkpoint, to be checked offline.

use std::fmt;
use std::str::FromStr;

use crate::encoding::{from_base64, from_decimal, hash_from_base64, to_base64};
use crate::{Checkpoint, CheckpointError, Hash, LeafIndex, Policy, PolicyError, ProofError};

const FIRST_LINE: &str = "c2sp.org/tlog-proof@v1";

/// A proof file that is well formed. It parses from and prints as the file's text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TlogProof {
    /// The application's own data, which nothing authenticates.
    pub extra: Option<Vec<u8>>,
    /// The entry's place.
    pub index: LeafIndex,
    /// The hashes, the leaf's sibling first.
    pub proof: Vec<Hash>,
    /// The tree that they lead to.
    pub checkpoint: Checkpoint,
}

/// Why a proof file shows nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TlogProofError {
    /// A line above the checkpoint is not what the format has there.
    #[error("not a .tlog-proof: line {line} should be {expected}")]
    Malformed {
        /// Counted from 1.
        line: usize,
        /// What belongs there.
        expected: &'static str,
    },
    /// The checkpoint is malformed.
    #[error("what follows the proof is {0}")]
    Checkpoint(#[from] CheckpointError),
    /// The checkpoint is not trusted.
    #[error(transparent)]
    Policy(#[from] PolicyError),
    /// The proof does not lead to its root.
    #[error(transparent)]
    Proof(#[from] ProofError),
}

impl TlogProof {
    /// A file without extra data.
    pub fn new(index: LeafIndex, proof: Vec<Hash>, checkpoint: Checkpoint) -> Self {
        Self { extra: None, index, proof, checkpoint }
    }

    /// Checks that `policy` trusts the checkpoint, and that `leaf` is in its tree.
    pub fn verify(&self, policy: &Policy, leaf: Hash) -> Result<(), TlogProofError> {
        policy.verify(&self.checkpoint)?;
        Ok(self.checkpoint.head().verify(self.index, leaf, &self.proof)?)
    }
}

impl FromStr for TlogProof {
    type Err = TlogProofError;

    fn from_str(text: &str) -> Result<Self, TlogProofError> {
        let (above, checkpoint) = text.split_once("\n\n").unwrap_or((text, ""));
        let lines: Vec<&str> = above.split('\n').collect();
        let malformed = |place: usize, expected: &'static str| TlogProofError::Malformed {
            line: place + 1,
            expected,
        };
        let after = |place: usize, word: &str| lines.get(place)?.strip_prefix(word);

        if lines[0] != FIRST_LINE {
            return Err(malformed(0, FIRST_LINE));
        }
        let extra = after(1, "extra ").map(|data| from_base64(data).ok_or(malformed(1, "base64")));
        let extra = extra.transpose()?;

        let place = 1 + usize::from(extra.is_some());
        let index = after(place, "index ").and_then(from_decimal);
        let index = LeafIndex(index.ok_or(malformed(place, "`index` and a number"))?);

        let hashes = lines.iter().enumerate().skip(place + 1);
        let proof = hashes.map(|(place, line)| {
            hash_from_base64(line).ok_or(malformed(place, "a hash in base64"))
        });
        Ok(Self {
            extra,
            index,
            proof: proof.collect::<Result<_, _>>()?,
            checkpoint: checkpoint.parse()?,
        })
    }
}

impl fmt::Display for TlogProof {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "{FIRST_LINE}")?;
        if let Some(extra) = &self.extra {
            writeln!(formatter, "extra {}", to_base64(extra))?;
        }
        writeln!(formatter, "index {}", self.index)?;
        self.proof.iter().try_for_each(|hash| writeln!(formatter, "{}", to_base64(&hash.0)))?;
        write!(formatter, "\n{}", self.checkpoint)
    }
}
