use std::fmt;
use std::path::PathBuf;

use clap::Args;
use serde::Serialize;
use treepir_coloring::MatrixShape;
use treepir_merkle::TreeHead;
use treepir_replica_server::Store;

use crate::failure::Failure;
use crate::{output, terminal};

/// Describe a store
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  treepir inspect store --check")]
pub struct Inspect {
    /// The store's folder
    store: PathBuf,

    /// Also hash every leaf, and compare the root
    #[arg(long)]
    check: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Inspect {
    pub fn run(self) -> Result<(), Failure> {
        let store = Store::open(&self.store)?;
        if self.check {
            store.check()?;
            terminal::say("the store is whole");
        }
        Summary::of(&store)?.print(self.json)
    }
}

/// What `build`, `inspect` and `demo` say of a store.
#[derive(Debug, Serialize)]
pub struct Summary {
    #[serde(flatten)]
    head: TreeHead,
    layout: &'static str,
    /// The matrices, as a replica holds them in memory.
    stored_bytes: u64,
    disk_bytes: u64,
    sub_databases: Vec<MatrixShape>,
}

impl Summary {
    pub fn of(store: &Store) -> Result<Self, Failure> {
        let manifest = store.manifest()?;
        Ok(Self {
            head: store.head().clone(),
            layout: manifest.snapshot.layout.name(),
            stored_bytes: manifest
                .sub_databases
                .iter()
                .map(|shape| shape.rows * shape.row_bytes)
                .sum(),
            disk_bytes: store.disk_bytes(),
            sub_databases: manifest.sub_databases,
        })
    }

    pub fn print(&self, json: bool) -> Result<(), Failure> {
        if json { output::json(self) } else { output::line(self) }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let TreeHead { kind, size, root } = &self.head;
        writeln!(formatter, "tree      {kind}, {size} leaves, height {}", size.height())?;
        writeln!(formatter, "root      {root}")?;
        write!(
            formatter,
            "layout    {}: {} matrices, {} in memory, {} on disk",
            self.layout,
            self.sub_databases.len(),
            output::bytes(self.stored_bytes),
            output::bytes(self.disk_bytes)
        )?;

        // Neighbours of one shape share a line.
        let mut first = 0;
        let alike = |left: &MatrixShape, right: &MatrixShape| {
            (left.rows, left.row_bytes) == (right.rows, right.row_bytes)
        };
        for shapes in self.sub_databases.chunk_by(alike) {
            let last = first + shapes.len() - 1;
            let which = if first == last { first.to_string() } else { format!("{first}-{last}") };
            write!(
                formatter,
                "\n  {which:<7} {} rows x {} bytes",
                shapes[0].rows, shapes[0].row_bytes
            )?;
            first = last + 1;
        }
        Ok(())
    }
}
