//! The entries to audit, read as they are needed.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use futures_util::Stream;
use tokio::sync::mpsc;
use tracing::subscriber::{NoSubscriber, with_default};
use treepir_client::{Entry, Hash, LeafIndex};
use treepir_text::Records;

use crate::failure::Failure;

/// Entries that are read before the audit asks for them.
const READ_AHEAD: usize = 1024;

/// What the output repeats of an entry.
#[derive(Debug)]
pub struct Item {
    pub index: Option<LeafIndex>,
    pub leaf_hash: Hash,
}

type Items = Box<dyn Iterator<Item = Result<Item, Failure>>>;

pub struct Input {
    path: PathBuf,
    count: Option<u64>,
    needs_indices: bool,
    /// Whether the first reading met an entry without one.
    lacks_indices: bool,
}

impl Input {
    /// Reads a file through once, so that a bad line stops the audit before anything is sent.
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let mut input =
            Self { path: path.to_owned(), count: None, needs_indices: false, lacks_indices: false };
        if path != Path::new("-") && path.metadata().map_err(Failure::in_file(path))?.is_file() {
            input.read_through()?;
        }

        if input.count == Some(0) {
            return Err(input.empty());
        }
        Ok(input)
    }

    /// From here on, an entry without an index is an error, unless the replicas can find it.
    pub fn check_indices(&mut self, found_by_hash: bool) -> Result<(), Failure> {
        self.needs_indices = !found_by_hash;
        if self.needs_indices && self.lacks_indices { self.read_through() } else { Ok(()) }
    }

    fn read_through(&mut self) -> Result<(), Failure> {
        // Warnings are left to the reading that counts.
        with_default(NoSubscriber::new(), || {
            let mut count = 0;
            for item in self.items()? {
                self.lacks_indices |= item?.index.is_none();
                count += 1;
            }
            self.count = Some(count);
            Ok(())
        })
    }

    /// The number of entries, unless they come from a pipe.
    pub fn count(&self) -> Option<u64> {
        self.count
    }

    /// The entries, which end early at an error; the reader then has it.
    pub fn stream(self) -> (impl Stream<Item = (Item, Entry)>, Reader) {
        let (sender, mut receiver) = mpsc::channel(READ_AHEAD);
        let thread = std::thread::spawn(move || {
            let mut items = self.items()?.peekable();
            items.peek().ok_or_else(|| self.empty())?;

            for item in items {
                let item = item?;
                let entry = Entry::from_leaf_hash(item.leaf_hash);
                let entry = item.index.into_iter().fold(entry, Entry::at);
                if sender.blocking_send((item, entry)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        (futures_util::stream::poll_fn(move |context| receiver.poll_recv(context)), Reader(thread))
    }

    fn items(&self) -> Result<Items, Failure> {
        let (path, needs_indices) = (self.path.clone(), self.needs_indices);
        let reader: Box<dyn Read> = if path == Path::new("-") {
            Box::new(std::io::stdin())
        } else {
            Box::new(File::open(&path).map_err(Failure::in_file(&path))?)
        };

        Ok(Box::new(Records::new(reader).map(move |record| {
            let record = record.map_err(Failure::in_file(&path))?;
            if needs_indices && record.index.is_none() {
                let problem = format!(
                    "line {}: no index, and the store has no --by-hash; write INDEX,LEAF_HASH",
                    record.line
                );
                return Err(Failure::in_file(&path)(problem));
            }
            Ok(Item { index: record.index, leaf_hash: record.hash })
        })))
    }

    fn empty(&self) -> Failure {
        Failure::in_file(&self.path)("there is no entry in it")
    }
}

/// The thread that reads the input.
pub struct Reader(JoinHandle<Result<(), Failure>>);

impl Reader {
    /// Whether the input was read to its end.
    pub fn finish(self) -> Result<(), Failure> {
        self.0.join().unwrap_or_else(|_| Err(Failure::usage("the list could not be read")))
    }
}
