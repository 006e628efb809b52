use anyhow::Result;
use clap::Args;
use futures_util::future::try_join_all;
use serde_json::{Value, json};
use treepir_bench::raw::RawClient;
use treepir_client::protocol::{Answer, Protocol};
use treepir_client::{LeafIndex, Randomness};
use treepir_wire::HostAddress;

use crate::plot::{Axis, Plot, Scale as AxisScale};
use crate::process::Replica;
use crate::report::Output;
use crate::timing::timed;
use crate::tree::{self, Scratch};
use crate::workload::{LayoutName, TableArgs};

/// Build, start and serve trees of growing size, with a real replica on one kernel thread
#[derive(Debug, Args)]
pub struct Scale {
    /// The trees have 2^H leaves
    #[arg(
        long,
        value_name = "H,...",
        value_delimiter = ',',
        default_value = "20,21,22,23,24,25,26,27"
    )]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=30))]
    heights: Vec<u32>,

    /// How they are laid out
    #[arg(long, default_value = "colored")]
    layout: LayoutName,

    #[command(flatten)]
    output: Output,
}

/// Sent to the replica at once: two shares of each of half as many proofs.
const QUERIES: u64 = 256;

impl Scale {
    pub fn run(self) -> Result<()> {
        let rows: Vec<Value> =
            self.heights.iter().map(|&height| self.measure(height)).collect::<Result<_>>()?;
        self.output.rows("scale", &rows)?;

        let lines = [
            ("table_mb", "table"),
            ("build_s", "build time"),
            ("start_s", "start time"),
            ("cpu_ms_per_proof", "CPU per proof"),
            ("peak_mb", "replica's memory"),
        ];
        let point = |row: &Value, (field, name): (&str, &str)| {
            let growth =
                row[field].as_f64().zip(rows[0][field].as_f64()).map(|(now, first)| now / first);
            json!({"name": name, "height": row["height"], "growth": growth})
        };
        let plot = Plot {
            title: "Time and memory against the tree's size".to_owned(),
            rows: &Vec::from_iter(rows.iter().flat_map(|row| lines.map(|line| point(row, line)))),
            x: Axis::new("height", "height (2^height leaves)", AxisScale::Linear),
            y: Axis::new("growth", "times the smallest tree's", AxisScale::Log(2.0)),
        };
        self.output.plot("scale", &plot)
    }

    fn measure(&self, height: u32) -> Result<Value> {
        let table = TableArgs { height, layout: self.layout };
        let table_bytes: u64 =
            table.shapes()?.iter().map(|shape| shape.rows * shape.row_bytes).sum();
        let scratch = Scratch::with_leaves(1 << height)?;

        let (store, build_ms) = timed(|| scratch.build(table.spec()));
        store?;
        let (replica, start_ms) = timed(|| Replica::serve(&scratch.store(), &["--threads", "1"]));
        let replica = replica?;

        let cpu_before = replica.process.cpu_milliseconds()?;
        let bytes = tokio::runtime::Runtime::new()?.block_on(burst(&replica.address))?;
        Ok(json!({
            "height": height,
            "table_mb": table_bytes as f64 / 1e6,
            "build_s": build_ms / 1e3,
            "start_s": start_ms / 1e3,
            "cpu_ms_per_proof": (replica.process.cpu_milliseconds()? - cpu_before) / QUERIES as f64,
            "peak_mb": replica.process.peak_megabytes()?,
            "kb_per_proof": bytes as f64 / 1e3,
        }))
    }
}

/// Verifies a burst of proofs, and returns the bytes that one query moves.
async fn burst(address: &HostAddress) -> Result<usize> {
    let client = RawClient::connect(address).await?;
    let protocol = Protocol::new(client.manifest().await?.snapshot, 3, 1)?;
    let header = protocol.request().encode();

    let proofs = (0..QUERIES / 2).map(async |number| {
        let index = LeafIndex(protocol.snapshot().head.size.0 * number / (QUERIES / 2));
        let (query, shares) = protocol.query(index, Randomness::default())?;
        let ask = async |replica: usize| client.exchange(&[&header, &shares[replica]]).await;
        let (first, second) = tokio::try_join!(ask(0), ask(1))?;

        let answers =
            [Answer { replica: 0, bytes: &first.1 }, Answer { replica: 1, bytes: &second.1 }];
        protocol.decode(&query, tree::leaf(index), &answers)?;
        anyhow::Ok(header.len() + shares[0].len() + first.1.len())
    });
    Ok(try_join_all(proofs).await?[0])
}
