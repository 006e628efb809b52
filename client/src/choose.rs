//! Which replicas to ask about which snapshot. The entry plays no part in it.

use std::cmp::Reverse;

use treepir_wire::Manifest;

/// Replicas that will be asked about one snapshot, under one sharing.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Choice {
    /// Of the replica that put the snapshot forward.
    pub manifest: Manifest,
    /// Places in the configuration.
    pub members: Vec<usize>,
}

/// Sorts the replicas with a trusted manifest into groups of at least `quorum`, best first.
///
/// Usually there is one group. Liars can form another by agreeing on a false size or layout, and
/// nothing tells which is the honest one before the answers are in. So each group gets a sharing
/// of its own, and no replica is in two.
pub(crate) fn choose(manifests: &[Option<&Manifest>], quorum: usize) -> Vec<Choice> {
    let mut free: Vec<(usize, &Manifest)> =
        (0..).zip(manifests).filter_map(|(place, manifest)| Some((place, (*manifest)?))).collect();
    let mut choices = Vec::new();

    loop {
        let candidates = free.iter().map(|(_, proposer)| {
            let serving =
                free.iter().filter(|(_, manifest)| manifest.snapshot == proposer.snapshot);
            let members = serving.map(|&(place, _)| place).collect();
            Choice { manifest: (*proposer).clone(), members }
        });

        let viable = candidates.filter(|choice| choice.members.len() >= quorum);
        let rank =
            |choice: &Choice| Reverse((choice.manifest.snapshot.head.size, choice.members.len()));
        let Some(best) = viable.min_by_key(rank) else { return choices };

        free.retain(|(place, _)| !best.members.contains(place));
        choices.push(best);
    }
}
