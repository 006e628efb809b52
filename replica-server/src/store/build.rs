//! Building a store, or appending to one.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use treepir_coloring::LayoutSpec;
use treepir_merkle::{Frontier, Hash, Root, TreeKind, TreeSize};
use treepir_wire::SnapshotSpec;

use super::folder::Folder;
use super::header::{self, Header};
use super::writer::Writer;
use crate::{Error, Source, Store};

/// Is told how many leaves a build has, and how many it expects if that is known.
#[derive(Clone)]
pub struct Progress(Arc<dyn Fn(TreeSize, Option<TreeSize>) + Send + Sync>);

impl Progress {
    /// Calls `report` after each chunk of leaves.
    pub fn new(report: impl Fn(TreeSize, Option<TreeSize>) + Send + Sync + 'static) -> Self {
        Self(Arc::new(report))
    }
}

impl Default for Progress {
    fn default() -> Self {
        Self::new(|_, _| ())
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Progress")
    }
}

/// How to build a store. What is left as `None` stays as the store has it, or takes its default.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BuildOptions {
    /// How the tree hashes.
    pub tree: Option<TreeKind>,
    /// How replicas lay it out.
    pub layout: Option<LayoutSpec>,
    /// Publish nothing unless the tree has this root.
    pub root: Option<Root>,
    /// Start again, whatever the store holds. It stays whole until the new one is complete.
    pub replace: bool,
    /// Where to report progress.
    pub progress: Progress,
}

impl Store {
    /// Builds the store at `path` from `source`, or appends to it if `source` extends it.
    ///
    /// Whenever this fails or is killed, `path` holds the earlier store, whole, or no store.
    pub fn build(path: &Path, source: &Source, options: &BuildOptions) -> Result<Self, Error> {
        let mut folder = Folder::claim(path)?;
        let earlier = match folder.is_published().then(|| Self::open(path)) {
            Some(Ok(store)) if !options.replace => Some(store.header),
            Some(Err(error)) if !options.replace || !matches!(error, Error::Damaged { .. }) => {
                return Err(error);
            }
            _ => None,
        };

        let generation = match &earlier {
            Some(header) => header.generation,
            None if folder.is_published() => folder.unused_generation(),
            None => 0,
        };
        let kind = options.tree.unwrap_or_default();
        let committed = earlier.as_ref().and_then(Header::frontier).unwrap_or(Frontier::new(kind));
        let writer = Writer::open(header::leaves_path(&folder.path, generation), committed)?;

        let mut build = Build { source, options, earlier: earlier.as_ref(), writer, generation };
        match build.run() {
            Ok(header) if Some(&header) == earlier.as_ref() => {}
            Ok(header) => folder.publish(&header)?,
            Err(error) => {
                build.abandon(&folder);
                return Err(error);
            }
        }
        Self::open(path)
    }
}

struct Build<'a> {
    source: &'a Source,
    options: &'a BuildOptions,
    earlier: Option<&'a Header>,
    writer: Writer,
    generation: u32,
}

impl Build<'_> {
    /// Writes the leaves, and returns the header that would commit them.
    fn run(&mut self) -> Result<Header, Error> {
        let kind = self.writer.frontier.kind();
        if let Some(wanted) = self.options.tree.filter(|&wanted| wanted != kind) {
            return Err(self.fork(format!("its tree is {wanted}, and the store's is {kind}")));
        }

        self.read_list()?;

        let head = self.writer.frontier.head();
        if let Some(expected) = self.options.root.clone().filter(|root| *root != head.root) {
            return Err(Error::WrongRoot {
                name: self.source.to_string(),
                expected,
                found: head.root,
            });
        }

        let earlier_layout = self.earlier.map(|header| header.snapshot.layout.clone());
        let layout = self.options.layout.clone().or(earlier_layout).unwrap_or_default();
        let snapshot = SnapshotSpec::new(head, layout);
        snapshot.geometry()?;

        self.writer.sync()?;
        let peaks = self.writer.frontier.peaks().to_vec();
        Ok(Header { snapshot, peaks, generation: self.generation })
    }

    /// Compares the list with the leaves that the store has, and appends the rest.
    fn read_list(&mut self) -> Result<(), Error> {
        let (source, expected) = (self.source, self.source.size()?);
        let committed = self.writer.committed();
        let mut seen = 0;

        source.read(&mut |leaves: &[Hash]| {
            let known = committed.saturating_sub(seen).min(leaves.len() as u64);
            let (old, new) = leaves.split_at(known as usize);
            let stored = self.writer.leaves.read(seen..seen + known)?;
            if let Some(place) = stored.iter().zip(old).position(|(stored, read)| stored != read) {
                return Err(self.fork(format!("leaf {} differs", seen + place as u64)));
            }

            self.writer.append(new)?;
            seen += leaves.len() as u64;
            (self.options.progress.0)(TreeSize(seen), expected);
            Ok(())
        })?;

        if seen == 0 {
            return Err(Error::bad_input(source, "there is no leaf hash in it"));
        }
        if seen < committed {
            tracing::warn!(
                "{source} has only the first {seen} leaves; the store keeps its {committed}"
            );
        }
        Ok(())
    }

    fn fork(&self, detail: String) -> Error {
        Error::Fork {
            name: self.source.to_string(),
            size: TreeSize(self.writer.committed()),
            detail,
        }
    }

    /// Gives back the space of a failed build. The store does not depend on this succeeding.
    fn abandon(&mut self, folder: &Folder) {
        let _ = self.writer.roll_back();
        if !folder.is_published() {
            folder.remove_unused(None);
        } else if self.earlier.is_none() {
            let _ = std::fs::remove_file(&self.writer.leaves.path);
        }
    }
}
