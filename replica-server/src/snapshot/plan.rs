//! What a request asks for, worked out from its header alone.

use treepir_coloring::MatrixShape;
use treepir_wire::lookup::Buckets;
use treepir_wire::{Geometry, Manifest, QueryHeader, Request, Status};

use super::Refusal;

/// A query that the replica can take.
#[derive(Debug)]
pub(crate) struct Plan {
    pub header: QueryHeader,
    pub is_lookup: bool,
    /// The matrices that it asks about, which fix the size of its shares and of its answer.
    pub shapes: Vec<MatrixShape>,
}

impl Plan {
    pub fn new(manifest: &Manifest, request: &Request) -> Result<Self, Refusal> {
        let (header, is_lookup) = match request {
            Request::Proof(header) => (header.clone(), false),
            Request::Lookup(header) => (header.clone(), true),
            _ => return Err(Refusal::new(Status::BadRequest, "only a query has a body")),
        };
        let (newest, sizes) = (&manifest.snapshot, manifest.sizes());
        if !sizes.contains(&header.size) {
            let reason = format!("it has the trees of {} to {} leaves", sizes.start(), sizes.end());
            return Err(Refusal::unknown(reason));
        }

        // An earlier tree's ID takes hashing, so it is checked in the pass.
        if header.size == newest.head.size && header.snapshot != newest.id() {
            return Err(Refusal::unknown("it holds another tree or layout"));
        }

        let all = match is_lookup {
            false if header.size == newest.head.size => manifest.sub_databases.clone(),
            false => Geometry::new(&newest.layout, header.size).map_err(Refusal::unknown)?.shapes,
            true if manifest.snapshot.by_hash => {
                vec![Buckets::for_size(header.size).shape(header.size)]
            }
            true => return Err(Refusal::unknown("its store was built without --by-hash")),
        };

        let range = usize::from(header.sub_databases.start)..usize::from(header.sub_databases.end);
        let shapes =
            all.get(range).ok_or_else(|| Refusal::unknown("it has no such sub-databases"))?;
        Ok(Self { shapes: shapes.to_vec(), header, is_lookup })
    }

    pub fn share_bytes(&self) -> usize {
        Geometry::share_bytes(&self.shapes, self.header.planes)
    }

    pub fn answer_bytes(&self) -> usize {
        Geometry::answer_bytes(&self.shapes)
    }
}
