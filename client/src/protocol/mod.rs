//! The client's logic as bytes in and bytes out, for use over another transport.
//!
//! Send each replica [`Protocol::request`] and its own share of a [`Query`], and hand the bodies of
//! their responses to [`Protocol::decode`]. Whoever does so must keep the rules in
//! `docs/threat-model.md`, which [`Client`](crate::Client) keeps by itself.

mod lookup;
mod path;

use std::ops::Range;

use treepir_coloring::{NODE_BYTES, Node, Read};
pub use treepir_it_pir::Answer;
use treepir_it_pir::{Randomness, Scheme, Selection};
use treepir_merkle::{Hash, LeafIndex};
use treepir_wire::{Geometry, QueryHeader, Request, SnapshotId, SnapshotSpec};

use crate::{Error, ErrorKind};

/// Retrieval from one snapshot, among a fixed number of replicas.
#[derive(Debug)]
pub struct Protocol {
    snapshot: SnapshotSpec,
    id: SnapshotId,
    geometry: Geometry,
    scheme: Scheme,
}

/// What the client keeps of a query until its answers are in.
pub struct Query {
    index: LeafIndex,
    reads: Vec<Read>,
}

impl Protocol {
    /// Derives the shapes from `snapshot`, and the subfield from `replicas`.
    pub fn new(snapshot: SnapshotSpec, replicas: usize, threshold: usize) -> Result<Self, Error> {
        Ok(Self {
            id: snapshot.id(),
            geometry: snapshot.geometry().map_err(Error::bad_config)?,
            scheme: Scheme::new(replicas, threshold).map_err(Error::bad_config)?,
            snapshot,
        })
    }

    /// The snapshot that is asked about.
    pub fn snapshot(&self) -> &SnapshotSpec {
        &self.snapshot
    }

    /// What goes before the share of every query.
    pub fn request(&self) -> Request {
        Request::Proof(self.header(self.geometry.shapes.len()))
    }

    fn header(&self, sub_databases: usize) -> QueryHeader {
        QueryHeader {
            planes: self.scheme.planes(),
            sub_databases: 0..sub_databases as u8,
            size: self.snapshot.head.size,
            snapshot: self.id,
        }
    }

    /// The length of every answer.
    pub fn answer_bytes(&self) -> usize {
        Geometry::answer_bytes(&self.geometry.shapes)
    }

    /// A query for `index`, and each replica's share of it. An index past the end gets a query
    /// like any other.
    pub fn query(
        &self,
        index: LeafIndex,
        randomness: Randomness,
    ) -> Result<(Query, Vec<Vec<u8>>), Error> {
        let reads = self.geometry.layout.reads(Node::leaf(self.stand_in(index).0));
        let rows = reads.iter().zip(&self.geometry.shapes);
        let selections: Vec<Selection> = rows
            .map(|(read, shape)| Selection { rows: shape.rows as usize, row: read.row as usize })
            .collect();

        Ok((Query { index, reads }, self.share(&selections, randomness)?))
    }

    fn share(
        &self,
        selections: &[Selection],
        randomness: Randomness,
    ) -> Result<Vec<Vec<u8>>, Error> {
        self.scheme
            .share(selections, randomness)
            .map_err(|error| Error::new(ErrorKind::System, error))
    }

    /// The leaf that is really asked for.
    fn stand_in(&self, index: LeafIndex) -> LeafIndex {
        if self.snapshot.head.size.contains(index) { index } else { LeafIndex(0) }
    }

    /// The verified proof of `leaf`, from the answers to `query`.
    pub fn decode(
        &self,
        query: &Query,
        leaf: Hash,
        answers: &[Answer],
    ) -> Result<Vec<Hash>, Error> {
        let head = &self.snapshot.head;
        if answers.iter().any(|answer| answer.bytes.len() != self.answer_bytes()) {
            return Err(Error::new(ErrorKind::ReplicasDisagree, "an answer has the wrong length"));
        }

        let rows = self.scheme.decode(answers).map_err(undecodable)?;
        let wanted: Vec<u8> = self.wanted(query).flat_map(|range| &rows[range]).copied().collect();
        let nodes = bytemuck::cast_slice(&wanted);
        let path = path::assemble(head, self.stand_in(query.index), leaf, &query.reads, nodes);

        if !head.size.contains(query.index) {
            let message = format!("not yet in the replicas' tree, which has {} leaves", head.size);
            return Err(Error::new(ErrorKind::NotYetIncluded, message));
        }
        match path {
            Some(path) if path.leaf == leaf => Ok(path.proof),
            None if query.reads.iter().any(|read| read.count > 1) => {
                Err(Error::new(ErrorKind::ReplicasDisagree, "the rows do not hash to the root"))
            }
            _ => Err(Error::new(
                ErrorKind::NotIncluded,
                "not included: the tree has another leaf at that index",
            )),
        }
    }

    /// Where in an answer the proof's nodes are.
    fn wanted(&self, query: &Query) -> impl Iterator<Item = Range<usize>> {
        query.reads.iter().zip(&self.geometry.shapes).scan(0, |row_start, (read, shape)| {
            let start = *row_start + read.column * NODE_BYTES;
            *row_start += shape.row_bytes;
            Some(start as usize..(start + read.count * NODE_BYTES) as usize)
        })
    }
}

fn undecodable(error: treepir_it_pir::Error) -> Error {
    match error {
        treepir_it_pir::Error::TooFewReplicas { threshold, .. } => Error::too_few(threshold),
        _ => Error::new(ErrorKind::ReplicasDisagree, error),
    }
}
