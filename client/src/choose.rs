//! Which replicas to ask about which snapshot. The entry plays no part in it.

use std::cmp::Reverse;

use crate::offer::{Assignment, Offer};
use crate::trust::Proposal;

/// Replicas that will be asked about one snapshot, under one sharing.
#[derive(Debug)]
pub(crate) struct Choice {
    pub proposal: Proposal,
    pub members: Vec<Member>,
}

#[derive(Debug)]
pub(crate) struct Member {
    /// In the configuration.
    pub place: usize,
    /// At least one.
    pub assignments: Vec<Assignment>,
}

/// Sorts the replicas, each given with its place, into groups of at least `quorum`: first those
/// that can serve the newest tree that so many can, and then likewise among the rest.
///
/// Usually there is one group. Liars can form another by agreeing on a false size or layout, and
/// nothing tells which is the honest one before the answers are in. So each group gets a sharing
/// of its own, and no replica is in two.
pub(crate) fn choose(mut free: Vec<(usize, &Offer)>, quorum: usize) -> Vec<Choice> {
    let mut choices = Vec::new();
    loop {
        let mut proposals: Vec<&Proposal> =
            free.iter().flat_map(|(_, offer)| offer.proposals()).collect();
        // Of equal snapshots the first is taken, so that should be one with a checkpoint.
        proposals.sort_by_key(|proposal| proposal.signed.is_none());
        proposals.dedup_by(|later, earlier| later.snapshot == earlier.snapshot);

        let candidates = proposals.into_iter().filter_map(|proposal| {
            let count = proposal.sub_databases()?;
            let member = |&(place, offer): &(usize, &Offer)| {
                Some(Member { place, assignments: offer.assign(proposal, count).ok()? })
            };
            Some(Choice {
                proposal: proposal.clone(),
                members: free.iter().filter_map(member).collect(),
            })
        });

        let viable = candidates.filter(|choice| choice.members.len() >= quorum);
        let rank =
            |choice: &Choice| Reverse((choice.proposal.snapshot.head.size, choice.members.len()));
        let Some(best) = viable.min_by_key(rank) else { return choices };

        free.retain(|&(place, _)| best.members.iter().all(|member| member.place != place));
        choices.push(best);
    }
}
