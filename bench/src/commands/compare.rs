use anyhow::{Result, ensure};
use clap::Args;
use serde_json::{Value, json};
use treepir_coloring::NODE_BYTES;

use crate::plot::{Axis, Plot, Scale};
use crate::report::Output;
use crate::timing::on_threads;
use crate::tree::Tree;
use crate::{contest, rivals};

/// The paper's comparison: every scheme retrieves and verifies proofs of one tree, on one thread
#[derive(Debug, Args)]
pub struct Compare {
    /// The trees have 2^H leaves
    #[arg(
        long,
        value_name = "H,...",
        value_delimiter = ',',
        default_value = "10,12,14,16,18,20,22,24"
    )]
    #[arg(value_parser = clap::value_parser!(u32).range(2..=28))]
    height: Vec<u32>,

    /// The proofs in a batch
    #[arg(long, value_name = "C,...", value_delimiter = ',', default_value = "1,64")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    batch: Vec<u16>,

    /// Heights 10, 14 and 18 with batches of 1, 16 and 256
    #[arg(long, conflicts_with_all = ["height", "batch"])]
    quick: bool,

    /// Run only these schemes
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<String>,

    /// Fix Strassen's depth, whether or not it pays
    #[arg(long, value_parser = clap::value_parser!(u32).range(0..=4))]
    depth: Option<u32>,

    /// Leave out a scheme where its sub-databases would take more
    #[arg(long, value_name = "GB", default_value_t = 14.0)]
    memory: f64,

    #[command(flatten)]
    output: Output,
}

/// The fields of each readable table, after the name, the height and the batch.
const TABLES: [(&str, &[&str]); 4] = [
    (
        "The server, and the bytes of one proof at one server",
        &["ms_per_proof", "server_ms", "slowest_class_ms", "bytes_up", "bytes_down", "trust"],
    ),
    (
        "Setup and the client",
        &[
            "stored_bytes",
            "sub_databases",
            "setup_ms",
            "index_bytes",
            "index_us",
            "query_ms",
            "decode_ms",
        ],
    ),
    (
        "Field operations of a batch, beside the paper's Table 2",
        &["multiplications", "table_2_multiplications", "additions", "table_2_additions"],
    ),
    ("Notes", &["note"]),
];

/// The paper's claims of how many times more probabilistic batch codes cost.
const CLAIMS: [(&str, &str); 7] = [
    ("stored_bytes", "3"),
    ("server_ms", "1.5 to 2"),
    ("slowest_class_ms", "1.5 to 2"),
    ("bytes_up", "1.5 to 2"),
    ("bytes_down", "1.5 to 2"),
    ("setup_ms", "8 to 60"),
    ("index_us", "19 to 160"),
];

impl Compare {
    pub fn run(mut self) -> Result<()> {
        if self.quick {
            (self.height, self.batch) = (vec![10, 14, 18], vec![1, 16, 256]);
        }

        let mut rows = Vec::new();
        for &height in &self.height {
            let tree = Tree::new(height);
            rows.extend(on_threads(1, || self.measure(&tree))?);
        }

        self.output.data("compare", &rows)?;
        for (title, fields) in TABLES {
            self.output.table(
                title,
                &rows.iter().filter_map(|row| select(row, fields)).collect::<Vec<Value>>(),
            )?;
        }
        self.output.table("Probabilistic batch codes over the colored layout", &claims(&rows))?;
        self.plot(&rows)
    }

    fn measure(&self, tree: &Tree) -> Result<Vec<Value>> {
        let batches: Vec<usize> = self.batch.iter().map(|&batch| batch.into()).collect();
        let wanted = |name: &str| self.only.is_empty() || self.only.iter().any(|only| only == name);
        let all = rivals::all(tree, self.depth)?;

        let names: Vec<&str> = all.iter().map(|rival| rival.name).chain(["balbuena"]).collect();
        ensure!(
            self.only.iter().all(|only| names.contains(&&only[..])),
            "--only takes {}",
            names.join(", ")
        );

        let mut rows = Vec::new();
        for mut rival in all.into_iter().filter(|rival| wanted(rival.name)) {
            let gigabytes = (rival.code.memory_nodes(tree) * NODE_BYTES) as f64 / 1e9;
            if gigabytes > self.memory {
                eprintln!(
                    "height {}: {} is left out, as it needs {gigabytes:.1} GB",
                    tree.height, rival.name
                );
            } else {
                rows.extend(contest::run(&mut rival, tree, &batches)?);
            }
        }

        let colored = rows.iter().rfind(|row| row["name"] == "colored");
        let computed = wanted("balbuena").then(|| rivals::balbuena(tree, colored));
        rows.extend(computed);
        Ok(rows)
    }

    fn plot(&self, rows: &[Value]) -> Result<()> {
        let (height, batch) = (json!(self.height.iter().max()), json!(self.batch.iter().max()));
        let time = Axis::new("ms_per_proof", "server milliseconds per proof", Scale::Log(10.0));
        let heights = Axis::new("height", "height (2^height leaves)", Scale::Linear);
        let batches = Axis::new("batch", "proofs in the batch", Scale::Log(2.0));
        let traffic = Axis::new("bytes", "bytes per proof and server", Scale::Log(10.0));

        let with_bytes = |row: &Value| {
            let mut row = row.clone();
            row["bytes"] = json!(
                row["bytes_up"]
                    .as_u64()
                    .zip(row["bytes_down"].as_u64())
                    .map(|(up, down)| up + down)
            );
            row
        };
        let plots = [
            (
                "compare-time",
                format!("Server time at batch {batch}"),
                ("batch", &batch),
                heights,
                time,
            ),
            ("compare-traffic", "Traffic".to_owned(), ("batch", &batch), heights, traffic),
            (
                "compare-batches",
                format!("Server time at height {height}"),
                ("height", &height),
                batches,
                time,
            ),
        ];

        for (name, title, (field, value), x, y) in plots {
            let shown =
                rows.iter().filter(|row| row[field] == *value && !row["multiplications"].is_null());
            self.output.plot(
                name,
                &Plot { title, rows: &shown.map(with_bytes).collect::<Vec<Value>>(), x, y },
            )?;
        }
        Ok(())
    }
}

/// `None` if the row has none of `fields`.
fn select(row: &Value, fields: &[&str]) -> Option<Value> {
    let all = ["name", "height", "batch"].iter().chain(fields);
    fields
        .iter()
        .any(|&field| !row[field].is_null())
        .then(|| all.map(|&field| (field, row[field].clone())).collect())
}

fn claims(rows: &[Value]) -> Vec<Value> {
    let mut table = vec![
        CLAIMS
            .iter()
            .map(|&(field, claim)| (field, json!(claim)))
            .fold(json!({"name": "the paper claims", "height": null, "batch": null}), with_field),
    ];

    for (theirs, ours) in [("pbc", "colored"), ("spiral-pbc", "spiral-colored")] {
        for row in rows.iter().filter(|row| row["name"] == theirs) {
            let same = |other: &&Value| {
                other["name"] == ours
                    && ["height", "batch"].iter().all(|&key| other[key] == row[key])
            };
            let Some(base) = rows.iter().find(same) else { continue };

            let ratio = |field: &str| {
                json!(
                    row[field]
                        .as_f64()
                        .zip(base[field].as_f64())
                        .map(|(above, below)| above / below)
                )
            };
            let start = json!({"name": theirs, "height": row["height"], "batch": row["batch"]});
            table.push(
                CLAIMS.iter().map(|&(field, _)| (field, ratio(field))).fold(start, with_field),
            );
        }
    }
    table
}

fn with_field(mut row: Value, (field, value): (&str, Value)) -> Value {
    row[field] = value;
    row
}
