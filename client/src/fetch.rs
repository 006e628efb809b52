//! One fetch, from the entry to its proof.
//!
//! What is sent depends only on the session, on whether the entry came with an index, and on whether
//! whole rows agreed. Every failure that depends on the entry is held back until the last round is
//! over.

use treepir_merkle::{Hash, LeafIndex};

use crate::group::Group;
use crate::protocol::{Decoded, Query};
use crate::report::Fault;
use crate::session::Session;
use crate::{Config, Entry, Error, ErrorKind, Inclusion, ReplicaReport, ReplicaStatus};

/// One group's part in a fetch.
struct Attempt<'a> {
    group: &'a Group,
    leaf: Hash,
    /// One for each round of queries. Empty until a lookup, if the entry has no index.
    indices: Vec<LeafIndex>,
    /// What a lookup says to report if none of them gives a proof.
    otherwise: Option<Error>,
}

/// By place in the configuration.
type Round = Vec<Option<Vec<u8>>>;

/// What came of one group's query for one index.
struct Outcome<'a> {
    attempt: &'a Attempt<'a>,
    index: LeafIndex,
    result: Result<Decoded, Error>,
}

impl Attempt<'_> {
    /// What the shares and answers of one query and any lookup can take in memory.
    fn most_bytes(&self) -> usize {
        let protocol = &self.group.protocol;
        let lookup =
            if self.indices.is_empty() { *protocol.lookup_answer_bytes().end() } else { 0 };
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
        let indices = Vec::from_iter(leaf.index);
        (leaf.index.is_some() || snapshot.by_hash).then_some(Attempt {
            group,
            leaf: leaf.hash,
            indices,
            otherwise: None,
        })
    });
    let mut attempts: Vec<Attempt> = attempts.collect();
    if attempts.is_empty() {
        return Err(Error::bad_config("the entry needs an index, as the store has no --by-hash"));
    }

    let _room = session.reserve(attempts.iter().map(Attempt::most_bytes).sum()).await;
    let mut reports = session.reports.clone();
    let lookups = look_up(config, session, &mut attempts, &mut reports).await?;

    let (mut asked, mut rounds) = (Vec::<(&Attempt, usize, Query)>::new(), Vec::<Round>::new());
    for number in 0..attempts.iter().map(|attempt| attempt.indices.len()).max().unwrap_or(0) {
        let mut outgoing = Vec::new();
        for attempt in attempts.iter().filter(|attempt| number < attempt.indices.len()) {
            let (query, shares) =
                attempt.group.protocol.query(attempt.indices[number], config.randomness)?;
            outgoing.extend(attempt.group.address_query(shares));
            asked.push((attempt, number, query));
        }
        rounds.push(session.round(config, outgoing, &mut reports).await);
    }

    let is_enough = |round: &Round| session.are_enough(config, |place| round[place].is_some());
    answered(lookups.iter().chain(&rounds).all(is_enough)).await;

    // Every query is decoded, also one that was only for show.
    let outcomes = asked.into_iter().map(|(attempt, number, query)| {
        let result = attempt.group.protocol.decode(
            &query,
            attempt.leaf,
            &attempt.group.answers(&rounds[number]),
        );
        Outcome { attempt, index: attempt.indices[number], result }
    });
    conclude(config, &outcomes.collect::<Vec<Outcome>>(), reports)
}

/// The first round, if any attempt has no index.
async fn look_up(
    config: &Config,
    session: &Session,
    attempts: &mut [Attempt<'_>],
    reports: &mut [ReplicaReport],
) -> Result<Option<Round>, Error> {
    let mut outgoing = Vec::new();
    for Attempt { group, leaf, .. } in attempts.iter().filter(|attempt| attempt.indices.is_empty())
    {
        outgoing.extend(group.address_lookup(group.protocol.lookup(*leaf, config.randomness)?));
    }
    if outgoing.is_empty() {
        return Ok(None);
    }

    let round = session.round(config, outgoing, reports).await;
    for attempt in attempts.iter_mut().filter(|attempt| attempt.indices.is_empty()) {
        let found =
            attempt.group.protocol.decode_lookup(attempt.leaf, &attempt.group.answers(&round));
        (attempt.indices, attempt.otherwise) = (found.indices, Some(found.otherwise));
    }
    Ok(Some(round))
}

impl Outcome<'_> {
    fn shows_disagreement(&self) -> bool {
        self.attempt.otherwise.as_ref().is_some_and(Error::replicas_disagree)
            || self.result.as_ref().map_or_else(Error::replicas_disagree, |decoded| !decoded.agreed)
    }

    /// A failed query that merely followed a lookup is explained by the lookup.
    fn verdict(&self) -> Result<&Decoded, &Error> {
        self.result.as_ref().map_err(|error| match &self.attempt.otherwise {
            Some(otherwise)
                if error.kind() == ErrorKind::NotIncluded
                    || error.kind() == ErrorKind::NotYetIncluded =>
            {
                otherwise
            }
            _ => error,
        })
    }
}

/// The proof of the best group that has one, or else the most telling error.
fn conclude(
    config: &Config,
    outcomes: &[Outcome],
    mut reports: Vec<ReplicaReport>,
) -> Result<Inclusion, Error> {
    let replicas_disagree = outcomes.iter().any(Outcome::shows_disagreement);
    let best = outcomes.iter().min_by_key(|outcome| match outcome.verdict().map_err(Error::kind) {
        Ok(_) => 0,
        Err(ErrorKind::TooFewReplicas) => 2,
        Err(_) => 1,
    });

    let best = best.ok_or_else(|| Error::too_few(config.threshold + 1))?;
    let (Attempt { group, leaf, .. }, decoded) = match best.verdict() {
        Ok(decoded) => (best.attempt, decoded),
        Err(error) => {
            return Err(error.clone().with_replicas(reports).with_disagreement(replicas_disagree));
        }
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
        index: best.index,
        leaf_hash: *leaf,
        head: group.protocol.snapshot().head.clone(),
        proof: decoded.proof.clone(),
        checkpoint: group.checkpoint.as_ref().map(|signed| signed.checkpoint.clone()),
        replicas: reports,
        replicas_disagree,
    })
}
