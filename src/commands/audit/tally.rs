//! An audit's counts, and what they mean for its exit code.

use std::fmt;
use std::time::Instant;

use treepir_client::{Error, ErrorKind, Inclusion, ReplicaReport, ReplicaStatus};

use crate::failure::{Exit, Failure};
use crate::terminal;

#[derive(Debug)]
pub struct Tally {
    included: u64,
    not_included: u64,
    not_yet: u64,
    errors: u64,
    worst: Option<Exit>,
    started: Instant,
    /// Each trouble of each replica is shown once, not for each entry.
    shown: Vec<(usize, ReplicaStatus)>,
    disagreement_shown: bool,
}

impl Tally {
    pub fn new(replicas: &[ReplicaReport]) -> Self {
        let mut tally = Self {
            included: 0,
            not_included: 0,
            not_yet: 0,
            errors: 0,
            worst: None,
            started: Instant::now(),
            shown: Vec::new(),
            disagreement_shown: false,
        };
        tally.warn_of(replicas);
        tally
    }

    pub fn count(&mut self, result: &Result<Inclusion, Error>) {
        let kind = result.as_ref().err().map(Error::kind);
        *match kind {
            None => &mut self.included,
            Some(ErrorKind::NotIncluded) => &mut self.not_included,
            Some(ErrorKind::NotYetIncluded) => &mut self.not_yet,
            Some(_) => &mut self.errors,
        } += 1;

        if let Some(warning) = result.as_ref().ok().and_then(terminal::disagreement)
            && !std::mem::replace(&mut self.disagreement_shown, true)
        {
            terminal::say(warning);
        }

        self.worst = self.worst.max(kind.map(Exit::from));
        self.warn_of(result.as_ref().map_or_else(Error::replicas, |inclusion| &inclusion.replicas));
    }

    fn warn_of(&mut self, replicas: &[ReplicaReport]) {
        for (place, report) in replicas.iter().enumerate() {
            if !self.shown.contains(&(place, report.status)) {
                self.shown.push((place, report.status));
                terminal::warn_of(&replicas[place..=place]);
            }
        }
    }

    pub fn verdict(&self) -> Result<(), Failure> {
        let failed = self.not_included + self.not_yet + self.errors;
        let message = format!("{failed} of {} entries have no proof", failed + self.included);
        self.worst.map_or(Ok(()), |exit| Err(Failure::new(exit, message)))
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { included, not_included, not_yet, errors, .. } = self;
        let seconds = self.started.elapsed().as_secs_f64();
        write!(
            formatter,
            "{included} included, {not_included} not included, {not_yet} not yet in the replicas' \
             tree, {errors} errors; {seconds:.2} s, {:.0} proofs per second",
            *included as f64 / seconds
        )
    }
}
