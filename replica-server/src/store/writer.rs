//! Appending leaves to a store's file, past what its header has committed.

use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use treepir_merkle::{Frontier, Hash};

use super::{HASH_BYTES, LeafFile, hashing};
use crate::Error;

pub(super) struct Writer {
    pub leaves: LeafFile,
    /// Of everything written so far.
    pub frontier: Frontier,
    /// What the file's header, if it has one, already covers.
    committed: Frontier,
}

impl Writer {
    pub fn open(path: PathBuf, committed: Frontier) -> Result<Self, Error> {
        Ok(Self { leaves: LeafFile::open(path, true)?, frontier: committed.clone(), committed })
    }

    /// The leaves that were committed before.
    pub fn committed(&self) -> u64 {
        self.committed.size().0
    }

    pub fn append(&mut self, leaves: &[Hash]) -> Result<(), Error> {
        let offset = self.frontier.size().0 * HASH_BYTES;
        let (written, ()) = rayon::join(
            || self.leaves.file.write_all_at(bytemuck::cast_slice(leaves), offset),
            || hashing::extend(&mut self.frontier, leaves),
        );
        written.map_err(Error::io("write", &self.leaves.path))
    }

    /// Forgets all that is not committed.
    pub fn roll_back(&mut self) -> Result<(), Error> {
        self.frontier = self.committed.clone();
        self.trim()
    }

    /// Puts what was written, and no more, on the disk.
    pub fn sync(&self) -> Result<(), Error> {
        self.trim()?;
        self.leaves.file.sync_all().map_err(Error::io("sync", &self.leaves.path))
    }

    fn trim(&self) -> Result<(), Error> {
        let length = self.frontier.size().0 * HASH_BYTES;
        self.leaves.file.set_len(length).map_err(Error::io("write", &self.leaves.path))
    }
}
