//! An audit's counts and warnings, and what they mean for its exit code.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Instant;

use treepir_client::{Error, Inclusion, ReplicaReport, ReplicaStatus};

use super::outcome::Verdict;
use crate::failure::{Exit, Failure};
use crate::terminal;

#[derive(Debug)]
pub struct Tally {
    counts: BTreeMap<Verdict, u64>,
    /// The proofs among them that an earlier run fetched.
    earlier_proofs: u64,
    started: Instant,
    /// Each trouble of each replica is shown once, not for each entry.
    shown: Vec<(usize, ReplicaStatus)>,
    disagreement_shown: bool,
}

impl Tally {
    pub fn new(replicas: &[ReplicaReport]) -> Self {
        let mut tally = Self {
            counts: BTreeMap::new(),
            earlier_proofs: 0,
            started: Instant::now(),
            shown: Vec::new(),
            disagreement_shown: false,
        };
        tally.warn_of_replicas(replicas);
        tally
    }

    pub fn count(&mut self, verdict: Verdict) {
        *self.counts.entry(verdict).or_default() += 1;
    }

    pub fn count_earlier(&mut self, verdict: Verdict) {
        self.count(verdict);
        self.earlier_proofs += u64::from(verdict == Verdict::Verified);
    }

    pub fn entries(&self) -> u64 {
        self.counts.values().sum()
    }

    fn of(&self, verdict: Verdict) -> u64 {
        self.counts.get(&verdict).copied().unwrap_or(0)
    }

    pub fn warn_of(&mut self, result: &Result<Inclusion, Error>) {
        self.warn_of_replicas(
            result.as_ref().map_or_else(Error::replicas, |inclusion| &inclusion.replicas),
        );
        if let Some(warning) = result.as_ref().ok().and_then(terminal::disagreement)
            && !std::mem::replace(&mut self.disagreement_shown, true)
        {
            terminal::say(warning);
        }
    }

    fn warn_of_replicas(&mut self, replicas: &[ReplicaReport]) {
        for (place, report) in replicas.iter().enumerate() {
            if !self.shown.contains(&(place, report.status)) {
                self.shown.push((place, report.status));
                terminal::warn_of(&replicas[place..=place]);
            }
        }
    }

    pub fn verdict(&self) -> Result<(), Failure> {
        let exit = match self.counts.last_key_value() {
            None | Some((Verdict::Verified, _)) => return Ok(()),
            Some((Verdict::TooFewReplicas, _)) => Exit::Unavailable,
            Some((Verdict::BadInput, _)) => Exit::Usage,
            Some(_) => Exit::NotVerified,
        };

        let failed = self.entries() - self.of(Verdict::Verified);
        Err(Failure::new(
            exit,
            format!("{failed} of {} entries have no proof; their lines say why", self.entries()),
        ))
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [included, not_included, not_yet] =
            [Verdict::Verified, Verdict::NotInTree, Verdict::NotYetInTree]
                .map(|verdict| self.of(verdict));
        let (errors, seconds) = (
            self.entries() - included - not_included - not_yet,
            self.started.elapsed().as_secs_f64(),
        );
        write!(
            formatter,
            "{included} included, {not_included} not included, {not_yet} not yet in the replicas' \
             tree, {errors} errors; {seconds:.2} s, {:.0} proofs per second",
            (included - self.earlier_proofs) as f64 / seconds
        )
    }
}
