//! One entry's line of output.

use serde::Serialize;
use treepir_client::{Error, ErrorKind, Hash, Inclusion, LeafIndex, Root, TreeSize};

use super::input::Item;

#[derive(Debug, Serialize)]
pub struct Outcome<'a> {
    index: Option<LeafIndex>,
    leaf_hash: Hash,
    status: &'static str,
    proof: Option<&'a [Hash]>,
    tree_size: Option<TreeSize>,
    root: Option<&'a Root>,
    detail: Option<String>,
}

impl<'a> Outcome<'a> {
    pub const CSV_HEADER: &'static str = "index,leaf_hash,status,tree_size,detail";

    pub fn new(item: Item, result: &'a Result<Inclusion, Error>) -> Self {
        let inclusion = result.as_ref().ok();
        Self {
            index: inclusion.map(|inclusion| inclusion.index).or(item.index),
            leaf_hash: item.leaf_hash,
            status: match result.as_ref().map_err(Error::kind) {
                Ok(_) => "included",
                Err(ErrorKind::NotIncluded | ErrorKind::NotYetIncluded) => "not_included",
                Err(_) => "error",
            },
            proof: inclusion.map(|inclusion| &inclusion.proof[..]),
            tree_size: inclusion.map(|inclusion| inclusion.head.size),
            root: inclusion.map(|inclusion| &inclusion.head.root),
            detail: result.as_ref().err().map(Error::to_string),
        }
    }

    pub fn csv(&self) -> String {
        let index = self.index.map(|index| index.to_string()).unwrap_or_default();
        let size = self.tree_size.map(|size| size.to_string()).unwrap_or_default();
        let detail = self.detail.as_ref().map(|text| format!("\"{}\"", text.replace('"', "\"\"")));
        format!("{index},{},{},{size},{}", self.leaf_hash, self.status, detail.unwrap_or_default())
    }
}
