//! The replicas' manifests at one moment, and rounds of queries on the snapshots chosen from them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use tokio::sync::{Semaphore, SemaphorePermit};
use treepir_wire::{Manifest, Request};

use crate::choose::{Choice, choose};
use crate::gather::{Arrivals, Gather};
use crate::protocol::{Answer, Protocol};
use crate::remote::Remote;
use crate::report::{Fault, Traffic};
use crate::trust::Signed;
use crate::{Config, Error, ReplicaReport, ReplicaStatus};

/// Manifests are small and need no pass, so they get this fraction of the timeout.
const MANIFEST_TIMEOUT_DIVISOR: u32 = 6;

/// The shares and answers of all fetches at once, whatever size the manifests claim.
const MAX_BYTES_IN_FLIGHT: usize = 500 << 20;

#[derive(Debug)]
pub(crate) struct Session {
    /// Never empty, and best first.
    pub groups: Vec<Group>,
    /// Where each replica stands before any query.
    pub reports: Vec<ReplicaReport>,
    remotes: Vec<Arc<Remote>>,
    /// In bytes.
    room: Semaphore,
}

/// Replicas that are asked about one snapshot, under one sharing.
#[derive(Debug)]
pub(crate) struct Group {
    pub protocol: Protocol,
    pub checkpoint: Option<Signed>,
    /// Places in the configuration, in the order of the shares.
    pub members: Vec<usize>,
}

/// What one replica is sent in a round.
pub(crate) struct Outgoing {
    pub place: usize,
    pub request: Request,
    pub share: Vec<u8>,
    pub answer_bytes: RangeInclusive<usize>,
}

impl Group {
    /// `request` for each member, with its own share.
    pub fn address(
        &self,
        request: Request,
        shares: Vec<Vec<u8>>,
        answer_bytes: RangeInclusive<usize>,
    ) -> Vec<Outgoing> {
        let outgoing = |(&place, share): (&usize, Vec<u8>)| Outgoing {
            place,
            request: request.clone(),
            share,
            answer_bytes: answer_bytes.clone(),
        };
        self.members.iter().zip(shares).map(outgoing).collect()
    }

    /// The members' answers, out of those of a whole round.
    pub fn answers<'a>(&self, round: &'a [Option<Vec<u8>>]) -> Vec<Answer<'a>> {
        let answer = |(replica, &place): (usize, &usize)| {
            Some(Answer { replica, bytes: round[place].as_deref()? })
        };
        self.members.iter().enumerate().filter_map(answer).collect()
    }
}

impl Session {
    pub async fn open(config: &Config, remotes: &[Arc<Remote>]) -> Result<Self, Error> {
        let requests = remotes.iter().enumerate().map(|(place, remote)| async move {
            (
                place,
                remote.manifest().await.map(|(manifest, traffic)| {
                    (config.trust.check(&manifest).map(|_| manifest), traffic)
                }),
            )
        });

        let timeout = config.timeout / MANIFEST_TIMEOUT_DIVISOR;
        let mut gather = Gather::new(requests, remotes.len(), timeout, config.grace);
        gather.until(|arrivals| !choices(config, arrivals).is_empty()).await;
        gather.hurry();
        gather.until(|_| false).await;

        let choices = choices(config, &gather.arrivals);
        let mut reports: Vec<ReplicaReport> =
            config.replicas.iter().cloned().map(ReplicaReport::new).collect();
        for (place, (report, arrival)) in reports.iter_mut().zip(gather.arrivals).enumerate() {
            match record(report, arrival) {
                Some(Err(fault)) => report.mark(fault),
                Some(Ok(_)) if !choices.iter().any(|choice| choice.members.contains(&place)) => {
                    let detail = "too few other replicas hold its snapshot, in its layout";
                    report.mark(Fault::new(ReplicaStatus::Unused, detail));
                }
                _ => {}
            }
        }
        if choices.is_empty() {
            return Err(Error::too_few(config.threshold).with_replicas(reports));
        }

        let group = |Choice { manifest, members }: Choice| {
            let checkpoint = config.trust.check(&manifest).ok().flatten();
            let protocol = Protocol::new(manifest.snapshot, members.len(), config.threshold)?;
            Ok(Group { protocol, checkpoint, members })
        };
        let groups = choices.into_iter().map(group).collect::<Result<_, Error>>()?;
        Ok(Self {
            groups,
            reports,
            remotes: remotes.to_vec(),
            room: Semaphore::new(MAX_BYTES_IN_FLIGHT),
        })
    }

    /// Waits for room for one fetch. One that is larger than all the room runs alone.
    pub async fn reserve(&self, bytes: usize) -> Option<SemaphorePermit<'_>> {
        self.room.acquire_many(bytes.min(MAX_BYTES_IN_FLIGHT) as u32).await.ok()
    }

    /// Sends everything at once, and returns the answers by place in the configuration.
    pub async fn round(
        &self,
        config: &Config,
        outgoing: Vec<Outgoing>,
        reports: &mut [ReplicaReport],
    ) -> Vec<Option<Vec<u8>>> {
        if outgoing.is_empty() {
            return vec![None; self.remotes.len()];
        }

        let any_group = |counts: &dyn Fn(usize) -> bool| {
            let counted =
                |group: &Group| group.members.iter().filter(|&&place| counts(place)).count();
            self.groups.iter().any(|group| counted(group) > config.threshold)
        };

        // While the others are enough, a lagging replica gets one query at a time, as a probe.
        let lagging: Vec<bool> = self.remotes.iter().map(|remote| remote.is_lagging()).collect();
        let spare = any_group(&|place| !lagging[place]);
        let addressed: Vec<usize> = outgoing.iter().map(|outgoing| outgoing.place).collect();
        let (mut asked, mut requests) = (Vec::new(), Vec::new());

        for Outgoing { place, request, share, answer_bytes } in outgoing {
            let remote = self.remotes[place].clone();
            let probe = (lagging[place] && spare).then(|| remote.start_probe());
            if let Some(None) = probe {
                continue;
            }

            asked.push(place);
            requests.push(async move {
                let _probe = probe;
                let result = remote.ask(request, share, answer_bytes).await;
                remote.set_lagging(result.is_err());
                (place, result)
            });
        }

        let mut gather = Gather::new(requests, self.remotes.len(), config.timeout, config.grace);
        gather.until(|arrivals| any_group(&|place| matches!(arrivals[place], Some(Ok(_))))).await;
        gather.hurry();
        gather
            .until(|arrivals| {
                asked.iter().all(|&place| lagging[place] || arrivals[place].is_some())
            })
            .await;

        let mut answers = vec![None; self.remotes.len()];
        for place in addressed {
            let arrival = gather.arrivals[place].take();
            if arrival.is_none() && !lagging[place] {
                self.remotes[place].set_lagging(true);
            }
            answers[place] = record(&mut reports[place], arrival);
        }

        // A probe has until the same deadline to show that its replica has caught up.
        if gather.is_pending() {
            tokio::spawn(async move { gather.until(|_| false).await });
        }
        answers
    }
}

type Offer = (Result<Manifest, Fault>, Traffic);

fn choices(config: &Config, arrivals: &Arrivals<Offer>) -> Vec<Choice> {
    let trusted: Vec<Option<&Manifest>> =
        arrivals.iter().map(|arrival| arrival.as_ref()?.as_ref().ok()?.0.as_ref().ok()).collect();
    choose(&trusted, config.threshold + 1)
}

/// Enters what came of one request in its replica's report.
fn record<T>(
    report: &mut ReplicaReport,
    arrival: Option<Result<(T, Traffic), Fault>>,
) -> Option<T> {
    match arrival.unwrap_or_else(|| Err(Fault::unreachable("no answer in time"))) {
        Ok((value, traffic)) => {
            report.count(traffic);
            Some(value)
        }
        Err(fault) => {
            report.mark(fault);
            None
        }
    }
}
