//! Real trees of made-up leaves, in a scratch folder.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use tempfile::TempDir;
use treepir_coloring::LayoutSpec;
use treepir_merkle::{Hash, LeafIndex};
use treepir_replica_server::{BuildOptions, Source, Store};

/// The hash of a made-up leaf, which any process can work out for itself.
pub fn leaf(index: LeafIndex) -> Hash {
    Hash(SmallRng::seed_from_u64(index.0).random())
}

/// A `.bin` file of made-up leaves, and a place for its store.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn with_leaves(count: u64) -> Result<Self> {
        let scratch = Self(tempfile::Builder::new().prefix("treepir-bench").tempdir()?);
        let mut file = BufWriter::with_capacity(1 << 20, File::create(scratch.source())?);
        (0..count).try_for_each(|index| file.write_all(&leaf(LeafIndex(index)).0))?;

        // Or its write-back would run during the measurements.
        file.into_inner()?.sync_all()?;
        Ok(scratch)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn source(&self) -> PathBuf {
        self.path("leaves.bin")
    }

    pub fn store(&self) -> PathBuf {
        self.path("store")
    }

    pub fn build(&self, layout: LayoutSpec) -> Result<Store> {
        let mut options = BuildOptions::default();
        options.layout = Some(layout);
        Ok(Store::build(&self.store(), &Source::new(self.source()), &options)?)
    }
}
