//! Where a store's leaves come from.

mod block;
mod files;
mod log;
mod ordered;
mod rfc6962;
mod site;
mod tiles;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use treepir_merkle::{Hash, Root, TreeKind, TreeSize};

use crate::{BuildOptions, Error};
pub(crate) use log::Log;
pub use log::LogOptions;
use site::Site;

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
    Log(Site),
}

impl Source {
    /// A log's URL or folder; a `.bin` file of raw hashes; any other file as a list of hashes or a
    /// Bitcoin block in JSON; or `-` for those two on standard input.
    pub fn new(location: impl AsRef<Path>) -> Self {
        let path = location.as_ref();
        Self(if let Some(site) = Site::at(path) {
            Origin::Log(site)
        } else if path == Path::new("-") {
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

    /// Checks, without reading it, that the source can be read again and again under `options`.
    pub fn check_followable(&self, options: &BuildOptions) -> Result<(), Error> {
        match &self.0 {
            Origin::StandardInput => {
                Err(Error::bad_input(self, "it can be read only once; follow a file or a log"))
            }
            Origin::Log(_) => options.log.policy(&self.to_string()).map(drop),
            _ => Ok(()),
        }
    }

    /// If this is a log, reads and verifies its newest checkpoint.
    pub(crate) fn open_log(&self, options: &LogOptions) -> Result<Option<Log>, Error> {
        match &self.0 {
            Origin::Log(site) => Log::open(site, options).map(Some),
            _ => Ok(None),
        }
    }

    /// The leaves of a list that can be read from any place.
    pub(crate) fn list_size(&self) -> Result<Option<TreeSize>, Error> {
        match &self.0 {
            Origin::Memory(leaves) => Ok(Some(TreeSize(leaves.len() as u64))),
            Origin::Binary(path) => files::binary_size(path),
            _ => Ok(None),
        }
    }

    /// Reads a list from leaf `first`, which is 0 or at most its [`list_size`](Self::list_size).
    /// Returns the root that the list states for itself, if any.
    pub(crate) fn read_list(
        &self,
        first: u64,
        kind: TreeKind,
        sink: Sink,
    ) -> Result<Option<Root>, Error> {
        match &self.0 {
            Origin::Memory(leaves) => {
                leaves[first as usize..].chunks(CHUNK_LEAVES).try_for_each(sink)?
            }
            Origin::Binary(path) => files::read_binary(path, first, sink)?,
            Origin::Text(path) => return files::read_text(self, files::open(path)?, kind, sink),
            Origin::StandardInput => {
                return files::read_text(self, std::io::stdin().lock(), kind, sink);
            }
            Origin::Log(_) => return Err(Error::bad_input(self, "a log is not a list")),
        }
        Ok(None)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Origin::Memory(_) => formatter.write_str("the list in memory"),
            Origin::StandardInput => formatter.write_str("standard input"),
            Origin::Text(path) | Origin::Binary(path) => path.display().fmt(formatter),
            Origin::Log(site) => site.fmt(formatter),
        }
    }
}
