use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result, ensure};
use clap::Args;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use serde_json::{Value, json};
use treepir_client::protocol::{Answer, Protocol};
use treepir_client::{Hash, LeafIndex, Randomness, TreeKind};
use treepir_coloring::{ColorSequence, Coloring, Height, Node};
use treepir_it_pir::Engine;
use treepir_replica_server::{Query, Snapshot, Store};

use crate::process::{self, Process};
use crate::report::Output;
use crate::timing::{median, median_of, on_threads, timed};
use crate::tree::{self, Scratch};
use crate::workload::TableArgs;

/// Everything but the kernel, on one thread: coloring, indexing, the client, and `build`
#[derive(Debug, Args)]
pub struct Parts {
    #[command(flatten)]
    table: TableArgs,

    /// The passes to take the median of
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    passes: u32,

    #[command(flatten)]
    output: Output,
}

const INDEXED_HEIGHT: u64 = 36;
const BATCH: usize = 256;

impl Parts {
    pub fn run(self) -> Result<()> {
        let scratch = Scratch::with_leaves(1 << self.table.height)?;
        let rows = on_threads(1, || {
            let mut rows = vec![self.coloring()?, self.indexing()?];
            rows.extend(self.building(&scratch)?);
            rows.extend(self.client(&Store::open(&scratch.store())?)?);
            Ok(rows)
        })?;
        self.output.rows("parts", &rows)
    }

    fn coloring(&self) -> Result<Value> {
        let sequence = ColorSequence::balanced(Height::new(self.table.height.into())?);
        let milliseconds = median_of(self.passes, || {
            let (classes, milliseconds) = timed(|| Coloring::new(sequence.clone()).classes());
            let sizes = classes?.into_iter().map(|class| class.len() as u64);
            ensure!(sizes.eq(sequence.sizes().iter().copied()), "the classes have other sizes");
            Ok(milliseconds)
        })?;
        Ok(json!({"name": "coloring: list every class", "ms": milliseconds}))
    }

    fn indexing(&self) -> Result<Value> {
        const PATHS: u32 = 20_000;
        let coloring = Coloring::new(ColorSequence::balanced(Height::new(INDEXED_HEIGHT)?));
        let mut random = SmallRng::seed_from_u64(3);

        let milliseconds = median_of(self.passes, || {
            let mut colors = || {
                let path = coloring.path(Node::leaf(random.random_range(0..1 << INDEXED_HEIGHT)));
                path.iter().fold(0u64, |colors, step| colors | (1 << step.color))
            };
            let (right, milliseconds) =
                timed(|| (0..PATHS).all(|_| colors() == (1 << INDEXED_HEIGHT) - 1));
            ensure!(right, "a path lacks a color");
            Ok(milliseconds / f64::from(PATHS))
        })?;
        Ok(json!({"name": "indexing at height 36", "ms": milliseconds}))
    }

    fn building(&self, scratch: &Scratch) -> Result<Vec<Value>> {
        let leaves: Vec<Hash> =
            (0..1 << self.table.height).map(LeafIndex).map(tree::leaf).collect();
        let mut times = [const { Vec::new() }; 4];
        let mut peak_mb: f64 = 0.0;

        for _ in 0..self.passes {
            let _ = std::fs::remove_dir_all(scratch.store());
            let (root, hashing) = timed(|| root_of(&leaves));
            let (written, writing) = timed(|| {
                let mut file = File::create_new(scratch.path("copy"))?;
                file.write_all(bytemuck::cast_slice(&leaves)).and_then(|()| file.sync_all())
            });
            written.and_then(|()| std::fs::remove_file(scratch.path("copy")))?;

            let (peak, building) = timed(|| self.run_build(scratch, root));
            peak_mb = peak_mb.max(peak?);
            let (snapshot, loading) = timed(|| Snapshot::load(&Store::open(&scratch.store())?));
            snapshot?;

            let pass = [hashing, writing, building, loading];
            times.iter_mut().zip(pass).for_each(|(times, time)| times.push(time));
        }

        let [hashing, writing, building, loading] = times.map(|times| median(&times));
        let floor = hashing + writing;
        Ok(vec![
            json!({"name": "hash the tree", "ms": hashing}),
            json!({"name": "write and sync the store's bytes", "ms": writing}),
            json!({"name": "build, over those two", "ms": building, "ratio": building / floor, "peak_mb": peak_mb}),
            json!({"name": "load for serving, over those two", "ms": loading, "ratio": loading / floor}),
        ])
    }

    /// Runs `treepir build` on one thread, and returns its peak memory as last seen.
    fn run_build(&self, scratch: &Scratch, root: Hash) -> Result<f64> {
        let mut command = process::treepir()?;
        command.arg("build").arg(scratch.source()).arg("--out").arg(scratch.store());
        command.args(["--root", &root.to_string(), "--layout", self.table.spec().name()]);
        command.env("RAYON_NUM_THREADS", "1").stdout(std::process::Stdio::null());

        let (mut build, mut peak) = (Process(command.spawn()?), 0.0);
        loop {
            if let Some(status) = build.0.try_wait()? {
                ensure!(status.success(), "the build failed");
                return Ok(peak);
            }
            peak = build.peak_megabytes().unwrap_or(peak);
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }

    fn client(&self, store: &Store) -> Result<Vec<Value>> {
        let snapshot = Snapshot::load(store)?;
        let protocol = Protocol::new(snapshot.manifest().snapshot.clone(), 3, 1)?;
        let index = |number: usize| LeafIndex(store.head().size.0 * number as u64 / BATCH as u64);

        let ask = |number: usize| protocol.query(index(number), Randomness::default());
        let (queries, sharing) = timed(|| (0..BATCH).map(ask).collect::<Result<Vec<_>, _>>());
        let queries = queries?;

        let (mut products, mut passes) = (Vec::new(), Vec::new());
        for replica in 0..3 {
            let query = |(_, shares): &(_, Vec<Vec<u8>>)| Query {
                request: protocol.request(),
                shares: shares[replica].clone(),
            };
            let batch: Vec<Query> = queries.iter().map(query).collect();
            let (answers, milliseconds) = timed(|| snapshot.answer(&Engine::default(), &batch));
            products.push(answers.into_iter().collect::<Result<Vec<Vec<u8>>, _>>()?);
            passes.push(milliseconds);
        }

        let decode = |number: usize| {
            let answers =
                [0, 1, 2].map(|replica| Answer { replica, bytes: &products[replica][number] });
            protocol.decode(&queries[number].0, tree::leaf(index(number)), &answers).map(drop)
        };
        let (decoded, decoding) = timed(|| (0..BATCH).try_for_each(decode));
        decoded.context("a proof did not verify")?;

        let (client, kernel) =
            ((sharing + decoding) / BATCH as f64, median(&passes) / BATCH as f64);
        Ok(vec![
            json!({"name": "replica: one proof at batch 256", "ms": kernel}),
            json!({"name": "client: index, share, decode, verify, over that", "ms": client, "ratio": client / kernel}),
        ])
    }
}

/// The root of a perfect tree, with nothing but hashing.
fn root_of(nodes: &[Hash]) -> Hash {
    match nodes {
        [root] => *root,
        _ if nodes.len() > 1024 => {
            root_of(&nodes.par_chunks(1024).map(root_of).collect::<Vec<Hash>>())
        }
        _ => root_of(&TreeKind::Rfc6962.parents(nodes).collect::<Vec<Hash>>()),
    }
}
