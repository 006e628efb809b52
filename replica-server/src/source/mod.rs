//! Where a store's leaves come from.

mod files;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use treepir_merkle::{Hash, TreeSize};

use crate::Error;

/// Leaves are handed on this many at a time: 8 MiB, and work enough for every core.
pub(crate) const CHUNK_LEAVES: usize = 1 << 18;

/// Takes a source's leaves, in order.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&[Hash]) -> Result<(), Error>;

/// Where the leaves of a tree come from.
#[derive(Clone, Debug)]
pub struct Source(Origin);

#[derive(Clone, Debug)]
enum Origin {
    Memory(Arc<Vec<Hash>>),
    StandardInput,
    Text(PathBuf),
    Binary(PathBuf),
}

impl Source {
    /// A `.bin` file of raw hashes, a text file of hashes, or `-` for such text on standard input.
    pub fn new(location: impl AsRef<Path>) -> Self {
        let path = location.as_ref();
        Self(if path == Path::new("-") {
            Origin::StandardInput
        } else if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("bin")) {
            Origin::Binary(path.to_owned())
        } else {
            Origin::Text(path.to_owned())
        })
    }

    /// Leaf hashes that are already in memory.
    pub fn from_leaves(leaves: Vec<Hash>) -> Self {
        Self(Origin::Memory(Arc::new(leaves)))
    }

    /// The number of leaves, where that is known before they are read.
    pub(crate) fn size(&self) -> Result<Option<TreeSize>, Error> {
        match &self.0 {
            Origin::Memory(leaves) => Ok(Some(TreeSize(leaves.len() as u64))),
            Origin::Binary(path) => files::binary_size(path),
            Origin::StandardInput | Origin::Text(_) => Ok(None),
        }
    }

    pub(crate) fn read(&self, sink: Sink) -> Result<(), Error> {
        match &self.0 {
            Origin::Memory(leaves) => leaves.chunks(CHUNK_LEAVES).try_for_each(sink),
            Origin::Binary(path) => files::read_binary(path, sink),
            Origin::Text(path) => files::read_text(self, files::open(path)?, sink),
            Origin::StandardInput => files::read_text(self, std::io::stdin().lock(), sink),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Origin::Memory(_) => formatter.write_str("the list in memory"),
            Origin::StandardInput => formatter.write_str("standard input"),
            Origin::Text(path) | Origin::Binary(path) => path.display().fmt(formatter),
        }
    }
}
