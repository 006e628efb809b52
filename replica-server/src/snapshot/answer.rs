//! One pass for a whole batch, whatever sizes of the tree it asks about.
//!
//! An earlier tree of the same height has a prefix of each matrix's rows, and differs from the
//! newest in a few patches. The product is linear, so every share goes through the newest matrix,
//! and each patch is then added to the answer, times the share's element for its row.

use std::collections::BTreeMap;

use treepir_it_pir::{Engine, Job, Matrix, Share};
use treepir_merkle::TreeSize;
use treepir_wire::{Request, Status};

use super::generation::{Generation, Patch};
use super::{Plan, Snapshot};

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

    pub(crate) fn unknown(reason: impl ToString) -> Self {
        Self::new(Status::UnknownSnapshot, reason)
    }

    pub(crate) fn wrong_size(expected: usize) -> Self {
        let reason =
            format!("this snapshot takes exactly {expected} bytes of shares at these planes");
        Self::new(Status::BadRequest, reason)
    }
}

/// A query on its way to an answer.
struct Pending<'a> {
    place: usize,
    plan: Plan,
    shares: &'a [u8],
    /// The newest matrix for each sub-database that it asks about.
    matrices: Vec<Matrix<'a>>,
    answer: Vec<u8>,
}

impl<'a> Pending<'a> {
    /// For each sub-database: its matrix, the share, and the row of the answer.
    fn parts(&mut self) -> Vec<(Matrix<'a>, Share<'a>, &mut [u8])> {
        let (mut bits, mut rows, planes) =
            (self.shares, &mut self.answer[..], self.plan.header.planes);
        let part = |(&matrix, shape): (&Matrix<'a>, &treepir_coloring::MatrixShape)| {
            let own = bits.split_off(..planes.share_bytes(shape.rows as usize))?;
            Some((
                matrix,
                Share::new(planes, shape.rows as usize, own),
                rows.split_off_mut(..matrix.row_bytes())?,
            ))
        };
        self.matrices.iter().zip(&self.plan.shapes).map_while(part).collect()
    }

    fn patch(&mut self, patches: &[Patch]) {
        let first = usize::from(self.plan.header.sub_databases.start);
        let mut parts = self.parts();

        for Patch { sub_database, row, column, bytes } in patches {
            if let Some((_, share, answer)) =
                sub_database.checked_sub(first).and_then(|part| parts.get_mut(part))
            {
                share.add_row(*row, bytes, &mut answer[*column..][..bytes.len()]);
            }
        }

        // An earlier table by hash may be narrower.
        self.answer.truncate(self.plan.answer_bytes());
    }
}

impl Snapshot {
    /// Answers a batch with one pass over the table, on the current `rayon` pool.
    pub fn answer(&self, engine: &Engine, batch: &[Query]) -> Vec<Result<Vec<u8>, Refusal>> {
        let mut answers = vec![Ok(Vec::new()); batch.len()];
        let mut by_size: BTreeMap<TreeSize, Vec<Pending>> = BTreeMap::new();
        for (place, query) in batch.iter().enumerate() {
            match self.admit(place, query) {
                Ok(pending) => by_size.entry(pending.plan.header.size).or_default().push(pending),
                Err(refusal) => answers[place] = Err(refusal),
            }
        }

        // A matrix is known by where it lies.
        let mut jobs: BTreeMap<*const u8, Job> = BTreeMap::new();
        for (matrix, share, row) in by_size.values_mut().flatten().flat_map(Pending::parts) {
            jobs.entry(matrix.bytes().as_ptr())
                .or_insert_with(|| Job::new(matrix))
                .push(share, row);
        }
        engine.run(jobs.into_values().collect());

        for (size, mut group) in by_size {
            let finished = self.finish(size, &mut group);
            for Pending { place, plan, answer, .. } in group {
                answers[place] = match &finished {
                    Ok(id) if *id == plan.header.snapshot => Ok(answer),
                    Ok(_) => Err(Refusal::unknown(format!(
                        "it has another tree or layout at size {size}"
                    ))),
                    Err(refusal) => Err(refusal.clone()),
                };
            }
        }
        answers
    }

    fn generation(&self, size: TreeSize) -> Result<&Generation, Refusal> {
        let found = self.generations.iter().find(|generation| generation.height == size.height());
        found.ok_or_else(|| Refusal::unknown(format!("it has no tree of {size} leaves")))
    }

    fn admit<'a>(&'a self, place: usize, query: &'a Query) -> Result<Pending<'a>, Refusal> {
        let plan = Plan::new(&self.manifest, &query.request)?;
        if query.shares.len() != plan.share_bytes() {
            return Err(Refusal::wrong_size(plan.share_bytes()));
        }

        let Generation { table, lookup, .. } = self.generation(plan.header.size)?;
        let matrix = |sub_database: u8| match plan.is_lookup {
            true => lookup.as_ref().map(|lookup| lookup.matrix()),
            false => table.matrix(sub_database.into()),
        };
        let matrices: Option<Vec<Matrix>> = plan.header.sub_databases.clone().map(matrix).collect();
        let matrices =
            matrices.ok_or_else(|| Refusal::unknown("this host lacks those sub-databases"))?;

        let answer = vec![0; matrices.iter().map(Matrix::row_bytes).sum()];
        Ok(Pending { place, plan, shares: &query.shares, matrices, answer })
    }

    /// Makes the answers those of the tree of `size` leaves, and returns that snapshot's ID.
    fn finish(
        &self,
        size: TreeSize,
        group: &mut [Pending],
    ) -> Result<treepir_wire::SnapshotId, Refusal> {
        let Generation { table, lookup, .. } = self.generation(size)?;
        let (mut snapshot, mut patches) = (self.manifest.snapshot.clone(), Vec::new());

        if size != snapshot.head.size || size != table.size() {
            let frontier = table.frontier(&self.store, size).map_err(|error| {
                tracing::error!(%error, "cannot answer for an earlier size");
                Refusal::new(Status::Failed, "it cannot read its store")
            })?;
            (snapshot.head, patches) = (frontier.head(), table.patches(&frontier));
        }

        let lookup = lookup.as_ref().filter(|_| group.iter().any(|pending| pending.plan.is_lookup));
        let lookup = lookup.map(|lookup| (lookup, lookup.patches(size)));
        for pending in group {
            match lookup.as_ref().filter(|_| pending.plan.is_lookup) {
                Some((lookup, patches)) => {
                    pending.patch(patches);
                    pending.answer.extend(lookup.stash(size));
                }
                None => pending.patch(&patches),
            }
        }
        Ok(snapshot.id())
    }
}
