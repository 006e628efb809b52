//! One fetch, from the entry to its proof.
//!
//! What is sent depends only on the session and on whether the entry came with an index. Every
//! failure that depends on the entry is held back until the last round is over.

use treepir_merkle::LeafIndex;

use crate::entry::Leaf;
use crate::group::Group;
use crate::protocol::Decoded;
use crate::report::Fault;
use crate::session::Session;
use crate::{Config, Entry, Error, ErrorKind, Inclusion, ReplicaReport, ReplicaStatus};

/// One group's part in a fetch.
struct Attempt<'a> {
    group: &'a Group,
    leaf: Leaf,
    /// Why the lookup gave no index.
    not_found: Option<Error>,
}

impl Attempt<'_> {
    /// What its shares and answers can take in memory.
    fn most_bytes(&self) -> usize {
        let protocol = &self.group.protocol;
        let lookup =
            if self.leaf.index.is_none() { *protocol.lookup_answer_bytes().end() } else { 0 };
        (lookup + protocol.share_bytes() + protocol.answer_bytes()) * self.group.members.len()
    }
}

/// `answered` runs when the last answer is in, before anything is decoded. It is told whether every
/// round had enough answers, which unlike the result says nothing of the entry.
pub(crate) async fn fetch<F: Future<Output = ()>>(
    config: &Config,
    session: &Session,
    entry: &Entry,
    answered: impl FnOnce(bool) -> F,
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

    let _room = session.reserve(attempts.iter().map(Attempt::most_bytes).sum()).await;
    let mut reports = session.reports.clone();
    let looked_up = look_up(config, session, &mut attempts, &mut reports).await?;

    let (mut queries, mut outgoing) = (Vec::new(), Vec::new());
    for Attempt { group, leaf, .. } in &attempts {
        let (query, shares) =
            group.protocol.query(leaf.index.unwrap_or(LeafIndex(0)), config.randomness)?;
        outgoing.extend(group.address_query(shares));
        queries.push(query);
    }
    let round = session.round(config, outgoing, &mut reports).await;

    answered(looked_up && session.are_enough(config, |place| round[place].is_some())).await;

    // Every group is decoded, also for a query that was only for show.
    let results = attempts.into_iter().zip(&queries).map(|(attempt, query)| {
        let decoded =
            attempt.group.protocol.decode(query, attempt.leaf.hash, &attempt.group.answers(&round));
        (attempt.group, attempt.leaf, decoded.map_err(|error| attempt.not_found.unwrap_or(error)))
    });
    conclude(config, results.collect(), reports)
}

/// The proof of the best group that has one, or else the most telling error.
fn conclude(
    config: &Config,
    results: Vec<(&Group, Leaf, Result<Decoded, Error>)>,
    mut reports: Vec<ReplicaReport>,
) -> Result<Inclusion, Error> {
    let best =
        results.iter().min_by_key(|(_, _, result)| match result.as_ref().map_err(Error::kind) {
            Ok(_) => 0,
            Err(ErrorKind::TooFewReplicas) => 2,
            Err(_) => 1,
        });
    let (group, leaf, decoded) = match best {
        Some((group, leaf, Ok(decoded))) => (group, leaf, decoded),
        Some((_, _, Err(error))) => return Err(error.clone().with_replicas(reports)),
        None => return Err(Error::too_few(config.threshold + 1).with_replicas(reports)),
    };

    for (place, report) in reports.iter_mut().enumerate() {
        match group.members.iter().position(|member| member.place == place) {
            Some(replica) if decoded.wrong.contains(&replica) => {
                report.mark(Fault::wrong("no set of answers with its own gives the proof"));
            }
            None if report.status == ReplicaStatus::Ok => {
                report.mark(Fault::new(
                    ReplicaStatus::Unused,
                    "the proof is from another snapshot than its own",
                ));
            }
            _ => {}
        }
    }

    Ok(Inclusion {
        index: leaf.index.unwrap_or(LeafIndex(0)),
        leaf_hash: leaf.hash,
        head: group.protocol.snapshot().head.clone(),
        proof: decoded.proof.clone(),
        checkpoint: group.checkpoint.as_ref().map(|signed| signed.checkpoint.clone()),
        replicas: reports,
        replicas_disagree: !decoded.agreed,
    })
}

/// The first round, for the attempts that have no index. Returns false if it had too few answers.
async fn look_up(
    config: &Config,
    session: &Session,
    attempts: &mut [Attempt<'_>],
    reports: &mut [ReplicaReport],
) -> Result<bool, Error> {
    let mut outgoing = Vec::new();
    for Attempt { group, leaf, .. } in
        attempts.iter().filter(|attempt| attempt.leaf.index.is_none())
    {
        let shares = group.protocol.lookup(leaf.hash, config.randomness)?;
        outgoing.extend(group.address_lookup(shares));
    }
    if outgoing.is_empty() {
        return Ok(true);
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
    Ok(session.are_enough(config, |place| round[place].is_some()))
}
