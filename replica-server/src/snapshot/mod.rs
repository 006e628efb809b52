//! A store's tree in memory, and the answers to queries on it. No sockets and no clocks.

mod lookup;
mod plan;
mod region;
mod table;

use treepir_coloring::Height;
use treepir_it_pir::{Engine, Job, Share};
use treepir_wire::{Manifest, Request, Status};

use crate::{Error, Store};
use lookup::Lookup;
pub(crate) use plan::Plan;
use table::Table;

/// A store's tree, laid out in memory.
#[derive(Debug)]
pub struct Snapshot {
    manifest: Manifest,
    table: Table,
    lookup: Option<Lookup>,
}

/// One client's request.
#[derive(Clone, Debug)]
pub struct Query {
    /// What it says in the clear.
    pub request: Request,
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

    pub(crate) fn unknown(reason: &str) -> Self {
        Self::new(Status::UnknownSnapshot, reason)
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

        let mut lookup = store.spec().by_hash.then(|| Lookup::new(head.size)).transpose()?;
        lookup.iter_mut().try_for_each(|lookup| lookup.grow(store, head.size))?;
        Ok(Self { manifest: store.manifest()?, table, lookup })
    }

    /// What the replica tells its clients.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Answers a batch with one pass over the table, on the current `rayon` pool.
    pub fn answer(&self, engine: &Engine, batch: &[Query]) -> Vec<Result<Vec<u8>, Refusal>> {
        let plans: Vec<Result<Plan, Refusal>> =
            batch.iter().map(|query| self.plan(query)).collect();
        let blank = |plan: &Plan| vec![0; plan.answer_bytes()];
        let mut answers: Vec<Result<Vec<u8>, Refusal>> =
            plans.iter().map(|plan| plan.as_ref().map(blank).map_err(Clone::clone)).collect();

        let mut proofs: Vec<Job> = self.table.matrices().map(Job::new).collect();
        let mut lookups: Vec<Job> = self.lookup.iter().map(Lookup::matrix).map(Job::new).collect();
        for ((query, plan), answer) in batch.iter().zip(&plans).zip(&mut answers) {
            let (Ok(plan), Ok(answer)) = (plan, answer) else { continue };
            let (mut bits, mut answer) = (&query.shares[..], &mut answer[..]);
            let jobs = if plan.is_lookup { &mut lookups } else { &mut proofs };
            let planes = plan.header.planes;

            for (job, shape) in
                jobs[usize::from(plan.header.sub_databases.start)..].iter_mut().zip(&plan.shapes)
            {
                let (own_bits, later_bits) = bits.split_at(planes.share_bytes(shape.rows as usize));
                let (row, later_rows) = answer.split_at_mut(shape.row_bytes as usize);
                job.push(Share::new(planes, shape.rows as usize, own_bits), row);
                (bits, answer) = (later_bits, later_rows);
            }
        }
        engine.run(proofs.into_iter().chain(lookups).collect());

        for (plan, answer) in plans.iter().zip(&mut answers) {
            if let (Ok(Plan { is_lookup: true, header, .. }), Ok(answer), Some(lookup)) =
                (plan, answer, &self.lookup)
            {
                answer.extend(lookup.stash(header.size));
            }
        }
        answers
    }

    fn plan(&self, query: &Query) -> Result<Plan, Refusal> {
        let plan = Plan::new(&self.manifest, &query.request)?;
        if query.shares.len() != plan.share_bytes() {
            return Err(Refusal::wrong_size(plan.share_bytes()));
        }
        Ok(plan)
    }
}
