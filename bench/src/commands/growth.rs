use std::io::Write;
use std::sync::RwLock;

use anyhow::Result;
use clap::Args;
use serde_json::json;
use treepir_merkle::{Frontier, Hash, LeafIndex};
use treepir_replica_server::{BuildOptions, Snapshot, Source, Store};

use crate::process::Process;
use crate::report::Output;
use crate::timing::{median, timed};
use crate::tree::{self, Scratch};
use crate::workload::{LayoutName, TableArgs};

/// What an append costs beside a full build, on disk and in a replica's memory
#[derive(Debug, Args)]
pub struct Growth {
    /// The leaves to start with
    #[arg(long, default_value_t = 10_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    leaves: u64,

    /// The leaves of each append
    #[arg(long, default_value_t = 10_000)]
    append: u64,

    /// How they are laid out
    #[arg(long, default_value = "colored")]
    layout: LayoutName,

    /// Keep a table by hash too
    #[arg(long)]
    by_hash: bool,

    #[command(flatten)]
    output: Output,
}

const APPENDS: usize = 5;

impl Growth {
    pub fn run(self) -> Result<()> {
        let scratch = Scratch::with_leaves(self.leaves)?;
        let (source, mut options) = (Source::new(scratch.source()), BuildOptions::default());
        options.layout = Some(TableArgs { height: 1, layout: self.layout }.spec());
        options.by_hash = Some(self.by_hash);

        let (store, build_ms) = timed(|| Store::build(&scratch.store(), &source, &options));
        let (snapshot, load_ms) = timed(|| Snapshot::load(&store?));
        let (snapshot, memory) =
            (RwLock::new(snapshot?), || Process::megabytes_of(std::process::id(), "VmHWM:"));

        let mut frontier = Frontier::new(Default::default());
        (0..self.leaves).for_each(|index| frontier.extend(&[tree::leaf(LeafIndex(index))]));
        let (mut file, before_mb) =
            (std::fs::File::options().append(true).open(scratch.source())?, memory()?);

        let mut times = [const { Vec::new() }; 3];
        for vouched in [true, false].repeat(APPENDS) {
            let new: Vec<Hash> = (frontier.size().0..)
                .take(self.append as usize)
                .map(LeafIndex)
                .map(tree::leaf)
                .collect();
            file.write_all(bytemuck::cast_slice(&new)).and_then(|()| file.sync_all())?;
            frontier.extend(&new);
            options.root = vouched.then(|| frontier.head().root);

            let (store, milliseconds) = timed(|| Store::build(&scratch.store(), &source, &options));
            times[usize::from(!vouched)].push(milliseconds);
            let (advanced, milliseconds) = timed(|| Snapshot::advance(&snapshot, &store?));
            times[2].push(advanced.map(|()| milliseconds)?);
        }

        let [vouched, compared, advanced] = times.map(|times| median(&times));
        let rows = [
            json!({"name": "full build", "ms": build_ms}),
            json!({"name": "append, root known", "ms": vouched, "percent": 100.0 * vouched / build_ms}),
            json!({"name": "append, list compared", "ms": compared, "percent": 100.0 * compared / build_ms}),
            json!({"name": "full load", "ms": load_ms, "peak_mb": before_mb}),
            json!({"name": "append in memory", "ms": advanced, "percent": 100.0 * advanced / load_ms, "peak_mb": memory()?}),
        ];
        self.output.rows("growth", &rows)
    }
}
