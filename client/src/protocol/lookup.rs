//! The first round for an entry without an index: reading its bucket of the table by hash.

use std::ops::RangeInclusive;

use treepir_it_pir::{Answer, Randomness, Selection};
use treepir_merkle::{Hash, LeafIndex};
use treepir_wire::Request;
use treepir_wire::lookup::{Buckets, MAX_STASH, STASH_ENTRY_BYTES, find_in_stash};

use super::Protocol;
use crate::{Error, ErrorKind};

/// The most queries that follow one lookup.
const MAX_QUERIES: usize = 8;

/// What a lookup leads to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidates {
    /// The indices to ask for, with 0 standing in where there are too few. How many there are
    /// depends only on whether the answers agreed.
    pub indices: Vec<LeafIndex>,
    /// What to report if none of them gives a proof.
    pub otherwise: Error,
}

impl Candidates {
    fn new(mut indices: Vec<LeafIndex>, count: usize, otherwise: Error) -> Self {
        indices.resize(count, LeafIndex(0));
        Self { indices, otherwise }
    }
}

impl Protocol {
    /// What goes before the share of every lookup.
    pub fn lookup_request(&self) -> Request {
        Request::Lookup(self.header(0..1))
    }

    /// The lengths that the answer to a lookup can have: a row, and the stash.
    pub fn lookup_answer_bytes(&self) -> RangeInclusive<usize> {
        let row_bytes = self.buckets().shape(self.snapshot.head.size).row_bytes as usize;
        row_bytes..=row_bytes + MAX_STASH * STASH_ENTRY_BYTES
    }

    /// Each replica's share of the lookup of `leaf`.
    pub fn lookup(&self, leaf: Hash, randomness: Randomness) -> Result<Vec<Vec<u8>>, Error> {
        let (rows, (row, _)) = (self.buckets().count() as usize, self.buckets().key(leaf));
        self.share(&[Selection { rows, row: row as usize }], randomness)
    }

    /// Where the replicas say that `leaf` is. Only a proof shows that an index is right, and nothing
    /// shows that a leaf is absent. Whatever this returns, the queries that it names must follow.
    pub fn decode_lookup(&self, leaf: Hash, answers: &[Answer]) -> Candidates {
        let row_bytes = *self.lookup_answer_bytes().start();
        let parts = answers.iter().filter_map(|answer| {
            let (bytes, stash) = answer.bytes.split_at_checked(row_bytes)?;
            Some((Answer { replica: answer.replica, bytes }, stash))
        });
        let (rows, stashes): (Vec<Answer>, Vec<&[u8]>) = parts.unzip();

        let (_, wanted) = self.buckets().key(leaf);
        let find = |row: &[u8]| {
            // The whole bucket is read, so that the time until the query says nothing of the place.
            let matching = self.buckets().entries(row).filter(|&(found, _)| found == wanted);
            matching.map(|(_, index)| index).min()
        };
        let whole = std::iter::once(0..row_bytes).collect::<Vec<_>>();
        let in_row = match self.scheme.recover(&rows, &whole, find) {
            Ok(recovery) => recovery,
            Err(error) => return Candidates::new(Vec::new(), 1, super::undecodable(error)),
        };

        // The stash comes in the clear, so it takes more voices than may collude.
        let votes = |stash: &&[u8]| stashes.iter().filter(|other| *other == stash).count();
        let stash = stashes.iter().copied().max_by_key(votes);
        let agreed = in_row.agreed && stash.is_some_and(|stash| votes(&stash) == stashes.len());
        let stashed = stash
            .filter(|stash| votes(stash) > self.scheme.threshold())
            .and_then(|stash| find_in_stash(stash, leaf));

        let size = self.snapshot.head.size;
        let indices = stashed
            .into_iter()
            .chain(in_row.values)
            .filter(|&index| size.contains(index))
            .collect();
        if agreed {
            let message = format!(
                "not included, by the replicas' word: none of their {size} leaves has that hash"
            );
            return Candidates::new(indices, 1, Error::new(ErrorKind::NotIncluded, message));
        }

        // A liar that guesses the leaf can plant a false index in each set that it is in. If it is
        // alone, at most `threshold + 1` false ones get as many sets as the true one.
        let error =
            Error::new(ErrorKind::ReplicasDisagree, super::DISAGREEMENT).with_disagreement(true);
        Candidates::new(indices, MAX_QUERIES.min(self.scheme.threshold() + 2), error)
    }

    fn buckets(&self) -> Buckets {
        Buckets::for_size(self.snapshot.head.size)
    }
}
