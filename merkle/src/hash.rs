//! Hashes and roots, and how they are written as text.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

/// A 32-byte hash. It prints as hex, and parses from hex or base64.
#[derive(
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Pod,
    Zeroable,
    Serialize,
    Deserialize,
)]
#[serde(into = "String", try_from = "String")]
#[repr(transparent)]
pub struct Hash(pub [u8; 32]);

impl Hash {
    /// What stands in for a node that has no leaves.
    pub const ZERO: Self = Self([0; 32]);
}

/// The text is not a 32-byte hash.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{shown:?} is not a 32-byte hash: expected 64 hex digits or 44 characters of base64")]
pub struct ParseHashError {
    shown: String,
}

impl FromStr for Hash {
    type Err = ParseHashError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const PADDING: GeneralPurposeConfig =
            GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
        const BASE64: [GeneralPurpose; 2] = [
            GeneralPurpose::new(&base64::alphabet::STANDARD, PADDING),
            GeneralPurpose::new(&base64::alphabet::URL_SAFE, PADDING),
        ];

        let text = text.trim();
        let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
        let mut bytes = [0; 32];
        if hex::decode_to_slice(digits, &mut bytes).is_ok() {
            return Ok(Self(bytes));
        }

        // 43 hex digits are valid base64 too, but far more likely a hash that was cut short.
        let cut_short = digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        let decoded = BASE64.iter().find_map(|engine| engine.decode(text).ok()?.try_into().ok());
        match decoded {
            Some(bytes) if !cut_short => Ok(Self(bytes)),
            _ => Err(ParseHashError { shown: text.chars().take(80).collect() }),
        }
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl From<Hash> for String {
    fn from(hash: Hash) -> Self {
        hash.to_string()
    }
}

impl TryFrom<String> for Hash {
    type Error = ParseHashError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// What commits to a tree: one hash, or for a forest one per tree, tallest first. As text, the
/// hashes are joined by commas.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Root(pub(crate) Vec<Hash>);

impl Root {
    /// The hashes, tallest tree first.
    pub fn hashes(&self) -> &[Hash] {
        &self.0
    }
}

impl From<Hash> for Root {
    fn from(hash: Hash) -> Self {
        Self(vec![hash])
    }
}

impl FromStr for Root {
    type Err = ParseHashError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.split(',').map(str::parse).collect::<Result<_, _>>().map(Self)
    }
}

impl fmt::Display for Root {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hashes: Vec<String> = self.0.iter().map(Hash::to_string).collect();
        formatter.write_str(&hashes.join(","))
    }
}

impl From<Root> for String {
    fn from(root: Root) -> Self {
        root.to_string()
    }
}

impl TryFrom<String> for Root {
    type Error = ParseHashError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}
