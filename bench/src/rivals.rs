//! The schemes of the comparison: each a code and a PIR.

use anyhow::Result;
use serde_json::{Value, json};
use treepir_coloring::{LayoutSpec, NODE_BYTES, RowShape};
use treepir_it_pir::Engine;

use crate::codes::{self, Code, LaidOut};
use crate::pirs::{self, Pir};
use crate::tree::Tree;

/// `log2(7) - 2`: what Strassen's algorithm makes of the number of queries.
const STRASSEN_EXPONENT: f64 = 0.80735;

pub struct Rival {
    pub name: &'static str,
    pub code: Box<dyn Code>,
    pub pir: Box<dyn Pir>,
}

impl Rival {
    fn new(name: &'static str, code: impl Code + 'static, pir: impl Pir + 'static) -> Self {
        Self { name, code: Box::new(code), pir: Box::new(pir) }
    }

    /// The multiplications of a whole batch in the paper's Table 2, whose N counts bytes here.
    pub fn table_2(&self, tree: &Tree, batch: usize) -> Option<f64> {
        let (height, bytes) = (f64::from(tree.height), (tree.node_count() * NODE_BYTES) as f64);
        let (queries, bytes) = match self.name {
            "colored" => (batch as f64, bytes),
            "lueks-goldberg" => (batch as f64 * height, bytes),
            "lueks-goldberg-proofs" => (batch as f64, bytes * height / 2.0),
            _ => return None,
        };
        Some(queries.powf(STRASSEN_EXPONENT) * bytes)
    }
}

/// `depth` fixes Strassen's depth for all that use it.
pub fn all(tree: &Tree, depth: Option<u32>) -> Result<Vec<Rival>> {
    let binary = || pirs::Binary(depth.into_iter().fold(Engine::default(), Engine::with_depth));
    let colored =
        |shape: RowShape| LaidOut::new(&LayoutSpec::Colored { shape, weights: Vec::new() }, tree);
    let tiled = || LaidOut::new(&LayoutSpec::Tiled, tree);

    Ok(vec![
        Rival::new("colored", colored(RowShape::Bytes)?, binary()),
        Rival::new("colored-nodes", colored(RowShape::Nodes)?, binary()),
        Rival::new("tiled", tiled()?, binary()),
        Rival::new("lueks-goldberg", codes::WholeTree, binary()),
        Rival::new("lueks-goldberg-proofs", codes::WholeProofs, binary()),
        Rival::new("h-repetition", codes::Repetition, binary()),
        Rival::new("layers", codes::Layers, binary()),
        Rival::new("pbc", codes::Probabilistic::default(), binary()),
        Rival::new("subcube", codes::Subcube, binary()),
        Rival::new("cbc", codes::Combinatorial, binary()),
        Rival::new("colored-prime", colored(RowShape::Bytes)?, pirs::Prime { depth }),
        #[cfg(feature = "peers")]
        Rival::new("spiral-colored", colored(RowShape::Bytes)?, pirs::Spiral),
        #[cfg(feature = "peers")]
        Rival::new("spiral-pbc", codes::Probabilistic::default(), pirs::Spiral),
        #[cfg(feature = "peers")]
        Rival::new("ypir-tiled", tiled()?, pirs::Ypir),
        Rival::new(
            "download",
            codes::PlainTiles { span: tree.height as usize },
            pirs::Clear("none needed"),
        ),
        Rival::new("clear-tiles", codes::PlainTiles { span: 8 }, pirs::Clear("NOT PRIVATE")),
    ])
}

/// The batch code from Balbuena's graphs, by the paper's Table 1: `2N` nodes in `2(h^3 - h)`
/// buckets. Its traffic is that of square matrices of that size, and its time is twice that of the
/// `colored` row, for twice the storage.
pub fn balbuena(tree: &Tree, colored: Option<&Value>) -> Value {
    let buckets = 2 * (u64::from(tree.height).pow(3) - u64::from(tree.height));
    let stored_bytes = 2 * tree.node_count() * NODE_BYTES;
    let side = (stored_bytes / buckets).isqrt().next_multiple_of(NODE_BYTES).max(NODE_BYTES);

    json!({
        "name": "balbuena",
        "height": tree.height,
        "batch": colored.map(|row| &row["batch"]),
        "ms_per_proof": colored.and_then(|row| row["ms_per_proof"].as_f64()).map(|time| 2.0 * time),
        "stored_bytes": stored_bytes,
        "sub_databases": buckets,
        "bytes_up": buckets * 2 * (stored_bytes / buckets).div_ceil(side).div_ceil(8).max(1),
        "bytes_down": buckets * side,
        "trust": "computed, not run",
        "computed": true,
        "note": "computed from its formula, not run",
    })
}
