//! A store's tree in memory, and the answers to queries on it. No sockets and no clocks.

mod region;
mod table;

use treepir_coloring::{Height, MatrixShape};
use treepir_it_pir::{Engine, Job, Share};
use treepir_wire::{Geometry, Manifest, QueryHeader, Status};

use crate::{Error, Store};
use table::Table;

/// A store's tree, laid out in memory.
#[derive(Debug)]
pub struct Snapshot {
    manifest: Manifest,
    table: Table,
}

/// One client's request.
#[derive(Clone, Debug)]
pub struct Query {
    /// What it says in the clear.
    pub header: QueryHeader,
    /// Its shares, one sub-database after another.
    pub shares: Vec<u8>,
}

/// Why a request gets no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
#[non_exhaustive]
pub struct Refusal {
    /// For the client's logic.
    pub status: Status,
    /// For its user.
    pub reason: String,
}

impl Refusal {
    pub(crate) fn new(status: Status, reason: impl ToString) -> Self {
        Self { status, reason: reason.to_string() }
    }

    pub(crate) fn wrong_size(expected: usize) -> Self {
        let reason =
            format!("this snapshot takes exactly {expected} bytes of shares at these planes");
        Self::new(Status::BadRequest, reason)
    }
}

impl Snapshot {
    /// Hashes and lays out the store's leaves, on all cores, and checks them against its root.
    pub fn load(store: &Store) -> Result<Self, Error> {
        let head = store.head();
        let height = Height::for_leaves(head.size.0).map_err(treepir_wire::Error::from)?;

        let mut table = Table::new(head.kind, &store.spec().layout, height)?;
        table.grow(store, head.size)?;
        store.check_head(&table.frontier(store, head.size)?.head())?;

        Ok(Self { manifest: store.manifest()?, table })
    }

    /// What the replica tells its clients.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Answers a batch with one pass over the table, on the current `rayon` pool.
    pub fn answer(&self, engine: &Engine, batch: &[Query]) -> Vec<Result<Vec<u8>, Refusal>> {
        let shapes: Vec<Result<Vec<MatrixShape>, Refusal>> =
            batch.iter().map(|query| self.check(query)).collect();
        let blank = |shapes: &Vec<MatrixShape>| vec![0; Geometry::answer_bytes(shapes)];
        let mut answers: Vec<Result<Vec<u8>, Refusal>> =
            shapes.iter().map(|shapes| shapes.as_ref().map(blank).map_err(Clone::clone)).collect();

        let mut jobs: Vec<Job> = self.table.matrices().map(Job::new).collect();
        for ((query, shapes), answer) in batch.iter().zip(&shapes).zip(&mut answers) {
            let (Ok(shapes), Ok(answer)) = (shapes, answer) else { continue };
            let (mut bits, mut answer) = (&query.shares[..], &mut answer[..]);
            let planes = query.header.planes;

            for (job, shape) in
                jobs[usize::from(query.header.sub_databases.start)..].iter_mut().zip(shapes)
            {
                let (own_bits, later_bits) = bits.split_at(planes.share_bytes(shape.rows as usize));
                let (row, later_rows) = answer.split_at_mut(shape.row_bytes as usize);
                job.push(Share::new(planes, shape.rows as usize, own_bits), row);
                (bits, answer) = (later_bits, later_rows);
            }
        }

        engine.run(jobs);
        answers
    }

    fn check(&self, query: &Query) -> Result<Vec<MatrixShape>, Refusal> {
        let shapes = shapes_for(&self.manifest, &query.header)?;
        let expected = Geometry::share_bytes(&shapes, query.header.planes);
        if query.shares.len() != expected {
            return Err(Refusal::wrong_size(expected));
        }
        Ok(shapes)
    }
}

/// The matrices that `header` asks about, which fix the size of its shares and of its answer.
pub(crate) fn shapes_for(
    manifest: &Manifest,
    header: &QueryHeader,
) -> Result<Vec<MatrixShape>, Refusal> {
    let range = usize::from(header.sub_databases.start)..usize::from(header.sub_databases.end);
    let held =
        header.snapshot == manifest.snapshot.id() && header.size == manifest.snapshot.head.size;

    let shapes = manifest.sub_databases.get(range).filter(|_| held);
    shapes.map(<[MatrixShape]>::to_vec).ok_or_else(|| {
        Refusal::new(Status::UnknownSnapshot, "the replica holds another tree or layout")
    })
}
