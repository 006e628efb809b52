//! One fetch, from the entry to its proof.
//!
//! What is sent depends only on the session and on whether the entry came with an index. Every
//! failure that depends on the entry is held back until the last round is over.

use treepir_merkle::LeafIndex;

use crate::entry::Leaf;
use crate::protocol::Query;
use crate::session::{Group, Session};
use crate::{Config, Entry, Error, ErrorKind, Inclusion, ReplicaReport};

/// One group's part in a fetch.
struct Attempt<'a> {
    group: &'a Group,
    leaf: Leaf,
    /// Why the lookup gave no index.
    not_found: Option<Error>,
}

pub(crate) async fn fetch(
    config: &Config,
    session: &Session,
    entry: &Entry,
) -> Result<Inclusion, Error> {
    let attempts = session.groups.iter().filter_map(|group| {
        let snapshot = group.protocol.snapshot();
        let log_ids = group.checkpoint.as_ref().map_or(&[][..], |signed| &signed.log_ids);
        let leaf = entry.leaf(snapshot.head.kind, log_ids);
        (leaf.index.is_some() || snapshot.by_hash).then_some(Attempt {
            group,
            leaf,
            not_found: None,
        })
    });
    let mut attempts: Vec<Attempt> = attempts.collect();
    if attempts.is_empty() {
        return Err(Error::bad_config("the entry needs an index, as the store has no --by-hash"));
    }

    let mut reports = session.reports.clone();
    look_up(config, session, &mut attempts, &mut reports).await?;

    let (mut queries, mut outgoing) = (Vec::new(), Vec::new());
    for Attempt { group, leaf, .. } in &attempts {
        let (query, shares) =
            group.protocol.query(leaf.index.unwrap_or(LeafIndex(0)), config.randomness)?;
        let answer_bytes = group.protocol.answer_bytes();
        outgoing.extend(group.address(
            group.protocol.request(),
            shares,
            answer_bytes..=answer_bytes,
        ));
        queries.push(query);
    }
    let round = session.round(config, outgoing, &mut reports).await;

    let concluded =
        attempts.into_iter().zip(&queries).map(|(attempt, query)| attempt.conclude(query, &round));
    let results: Vec<Result<Inclusion, Error>> = concluded.collect();
    let best =
        results.into_iter().min_by_key(|result| match result.as_ref().map_err(Error::kind) {
            Ok(_) => 0,
            Err(ErrorKind::TooFewReplicas) => 2,
            Err(_) => 1,
        });

    match best.unwrap_or_else(|| Err(Error::too_few(config.threshold))) {
        Ok(inclusion) => Ok(Inclusion { replicas: reports, ..inclusion }),
        Err(error) => Err(error.with_replicas(reports)),
    }
}

/// The first round, for the attempts that have no index.
async fn look_up(
    config: &Config,
    session: &Session,
    attempts: &mut [Attempt<'_>],
    reports: &mut [ReplicaReport],
) -> Result<(), Error> {
    let mut outgoing = Vec::new();
    for Attempt { group, leaf, .. } in
        attempts.iter().filter(|attempt| attempt.leaf.index.is_none())
    {
        let shares = group.protocol.lookup(leaf.hash, config.randomness)?;
        outgoing.extend(group.address(
            group.protocol.lookup_request(),
            shares,
            group.protocol.lookup_answer_bytes(),
        ));
    }
    let round = session.round(config, outgoing, reports).await;

    for attempt in attempts.iter_mut().filter(|attempt| attempt.leaf.index.is_none()) {
        match attempt
            .group
            .protocol
            .decode_lookup(attempt.leaf.hash, &attempt.group.answers(&round))
        {
            Ok(index) => attempt.leaf.index = Some(index),
            Err(error) => attempt.not_found = Some(error),
        }
    }
    Ok(())
}

impl Attempt<'_> {
    fn conclude(self, query: &Query, round: &[Option<Vec<u8>>]) -> Result<Inclusion, Error> {
        // Decode even a query that was only for show, so that the client closes no sooner.
        let decoded = self.group.protocol.decode(query, self.leaf.hash, &self.group.answers(round));
        let proof = decoded.map_err(|error| self.not_found.unwrap_or(error))?;

        Ok(Inclusion {
            index: self.leaf.index.unwrap_or(LeafIndex(0)),
            leaf_hash: self.leaf.hash,
            head: self.group.protocol.snapshot().head.clone(),
            proof,
            checkpoint: self.group.checkpoint.as_ref().map(|signed| signed.checkpoint.clone()),
            replicas: Vec::new(),
        })
    }
}
