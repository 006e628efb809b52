use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use treepir_it_pir::{Engine, Planes};

use crate::contestants;
use crate::plot::{Axis, Plot, Scale};
use crate::report::Output;
use crate::timing::on_threads;
use crate::workload::{Batch, RandomMatrix, TableArgs};

/// The cost of a pass at every batch size, to find cliffs (2 planes, one thread)
///
/// Each timing is of one matrix, scaled to the table. The matrices take turns, so none is in cache.
/// Among a thousand timings on a shared machine some are always slow, so each size gets its fastest,
/// and one that looks like a cliff is timed again. A real cliff stays, however often it is timed.
#[derive(Debug, Args)]
pub struct Batches {
    #[command(flatten)]
    table: TableArgs,

    /// The largest batch
    #[arg(long, value_name = "C", default_value_t = 1024)]
    most: u16,

    /// Take steps of a twelfth, not of 1
    #[arg(long)]
    quick: bool,

    /// The sweeps over all sizes
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    passes: u32,

    #[command(flatten)]
    output: Output,
}

/// A size that costs this many times a larger one is timed again, in up to `RETRIES` more sweeps.
const SUSPECT: f64 = 1.08;
const RETRIES: u32 = 20;

impl Batches {
    pub fn run(self) -> Result<()> {
        let table = RandomMatrix::table(&self.table.shapes()?)?;
        let most = usize::from(self.most);
        let next = |&size: &usize| {
            (size < most).then(|| most.min(size + if self.quick { size.div_ceil(12) } else { 1 }))
        };
        let sizes: Vec<usize> = std::iter::successors(Some(1), next).collect();
        let passes = on_threads(1, || self.sweep(&table, &sizes))?;

        let rows: Vec<Value> = (0..passes.len())
            .map(|place| {
                json!({
                    "name": Engine::default().backend().to_string(),
                    "batch": sizes[place],
                    "ms_per_pass": passes[place],
                    "ms_per_proof": passes[place] / sizes[place] as f64,
                    "over_larger_batch": over_larger(&passes[place..]),
                })
            })
            .collect();

        self.output.rows("batches", &rows)?;
        let plot = Plot {
            title: format!(
                "A pass at every batch size: 2^{} leaves, 2 planes, one thread",
                self.table.height
            ),
            rows: &rows,
            x: Axis::new("batch", "queries in the batch", Scale::Log(2.0)),
            y: Axis::new("ms_per_pass", "milliseconds per pass", Scale::Log(2.0)),
        };
        self.output.plot("batches", &plot)
    }

    fn sweep(&self, table: &[RandomMatrix], sizes: &[usize]) -> Result<Vec<f64>> {
        let bytes = |matrix: &RandomMatrix| matrix.view().bytes().len() as f64;
        let total: f64 = table.iter().map(bytes).sum();
        let mut turns = table.chunks(1).filter(|one| bytes(&one[0]) > total / 64.0).cycle();
        let mut pass = |size: usize| {
            let one = turns.next().unwrap_or(table);
            let mut batch = Batch::for_table(one, size, Planes::ALL[1]);
            let (_, milliseconds) = contestants::treepir(&Engine::default(), &mut batch)?;
            anyhow::Ok(milliseconds * total / bytes(&one[0]))
        };

        let mut fastest = vec![f64::INFINITY; sizes.len()];
        for sweep in 0..self.passes.saturating_add(RETRIES) {
            for (place, &size) in sizes.iter().enumerate() {
                if sweep < self.passes || over_larger(&fastest[place..]) > Some(SUSPECT) {
                    fastest[place] = pass(size)?.min(fastest[place]);
                }
            }
        }
        Ok(fastest)
    }
}

/// The first of `passes` over the cheapest of the others.
fn over_larger(passes: &[f64]) -> Option<f64> {
    let (first, larger) = passes.split_first()?;
    Some(first / larger.iter().copied().reduce(f64::min)?)
}
