//! The first round for an entry without an index: reading its bucket of the table by hash.

use std::ops::RangeInclusive;

use treepir_it_pir::{Answer, Randomness, Selection};
use treepir_merkle::{Hash, LeafIndex};
use treepir_wire::Request;
use treepir_wire::lookup::{Buckets, MAX_STASH, STASH_ENTRY_BYTES, find_in_stash};

use super::Protocol;
use crate::{Error, ErrorKind};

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

    /// The index that the replicas have for `leaf`. Only a proof shows that it is right, and
    /// nothing shows that a leaf is absent. Whatever this returns, a query must follow.
    pub fn decode_lookup(&self, leaf: Hash, answers: &[Answer]) -> Result<LeafIndex, Error> {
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
        let in_row = self.scheme.recover(&rows, &whole, find).map_err(super::undecodable)?;

        // The stash comes in the clear, so it takes more voices than may collude.
        let votes = |stash: &&[u8]| stashes.iter().filter(|other| *other == stash).count();
        let stash = stashes
            .iter()
            .copied()
            .max_by_key(votes)
            .filter(|stash| votes(stash) > self.scheme.threshold());
        let index = stash.and_then(|stash| find_in_stash(stash, leaf)).or(in_row.value);

        index.filter(|&index| self.snapshot.head.size.contains(index)).ok_or_else(|| {
            if !in_row.agreed || stash.is_none() {
                return super::disagreement();
            }
            let message = format!(
                "not included, by the replicas' word: none of their {} leaves has that hash",
                self.snapshot.head.size
            );
            Error::new(ErrorKind::NotIncluded, message)
        })
    }

    fn buckets(&self) -> Buckets {
        Buckets::for_size(self.snapshot.head.size)
    }
}
