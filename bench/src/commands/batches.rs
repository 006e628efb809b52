use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use treepir_it_pir::{Engine, Planes};

use crate::contestants;
use crate::plot::{Axis, Plot, Scale};
use crate::report::Output;
use crate::timing::{median, on_threads};
use crate::workload::{Batch, RandomMatrix, TableArgs};

/// The cost of a pass at every batch size, to find cliffs (2 planes, one thread)
///
/// Each timing is of one matrix, scaled to the table. The matrices take turns, so none is in cache.
/// A shared machine's speed drifts, so each is taken relative to passes of 32 on either side of it.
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

    /// The sweeps to take the median of
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    passes: u32,

    #[command(flatten)]
    output: Output,
}

const YARDSTICK: usize = 32;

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
                let cheapest_larger = passes[place + 1..].iter().copied().reduce(f64::min);
                json!({
                    "name": Engine::default().backend().to_string(),
                    "batch": sizes[place],
                    "ms_per_pass": passes[place],
                    "ms_per_proof": passes[place] / sizes[place] as f64,
                    "over_larger_batch": cheapest_larger.map(|larger| passes[place] / larger),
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

        let (mut yardsticks, mut ratios) = (Vec::new(), vec![Vec::new(); sizes.len()]);
        for _ in 0..self.passes {
            let mut before = pass(YARDSTICK)?;
            for (&size, ratios) in sizes.iter().zip(&mut ratios) {
                let (milliseconds, after) = (pass(size)?, pass(YARDSTICK)?);
                ratios.push(2.0 * milliseconds / (before + after));
                yardsticks.push(std::mem::replace(&mut before, after));
            }
        }
        Ok(ratios.iter().map(|ratios| median(ratios) * median(&yardsticks)).collect())
    }
}
