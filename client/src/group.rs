//! Replicas that are asked about one snapshot, under one sharing.

use bytes::Bytes;

use crate::Error;
use crate::choose::{Choice, Member};
use crate::protocol::{Answer, Protocol};
use crate::remote::Call;
use crate::trust::Signed;

#[derive(Debug)]
pub(crate) struct Group {
    pub protocol: Protocol,
    pub checkpoint: Option<Signed>,
    /// In the order of the shares.
    pub members: Vec<Member>,
}

/// What one replica is sent in a round.
pub(crate) struct Outgoing {
    pub place: usize,
    pub calls: Vec<Call>,
}

impl Group {
    pub fn new(Choice { proposal, members }: Choice, threshold: usize) -> Result<Self, Error> {
        let protocol = Protocol::new(proposal.snapshot, members.len(), threshold)?;
        Ok(Self { protocol, checkpoint: proposal.signed, members })
    }

    /// Each host gets the shares of its own classes.
    pub fn address_query(&self, shares: Vec<Vec<u8>>) -> impl Iterator<Item = Outgoing> {
        self.members.iter().zip(shares).map(|(member, share)| {
            let share = Bytes::from(share);
            let calls = member.assignments.iter().filter_map(|assignment| {
                let part = self.protocol.part(assignment.sub_databases.clone())?;
                let (body, response_bytes) =
                    (share.slice(part.share), part.answer_bytes..=part.answer_bytes);
                Some(Call { host: assignment.host, request: part.request, body, response_bytes })
            });
            Outgoing { place: member.place, calls: calls.collect() }
        })
    }

    /// The host of the first class has the table by hash.
    pub fn address_lookup(&self, shares: Vec<Vec<u8>>) -> impl Iterator<Item = Outgoing> {
        self.members.iter().zip(shares).map(|(member, share)| {
            let call = Call {
                host: member.assignments[0].host,
                request: self.protocol.lookup_request(),
                body: share.into(),
                response_bytes: self.protocol.lookup_answer_bytes(),
            };
            Outgoing { place: member.place, calls: vec![call] }
        })
    }

    /// The members' answers, out of those of a whole round.
    pub fn answers<'a>(&self, round: &'a [Option<Vec<u8>>]) -> Vec<Answer<'a>> {
        let answer = |(replica, member): (usize, &Member)| {
            Some(Answer { replica, bytes: round[member.place].as_deref()? })
        };
        self.members.iter().enumerate().filter_map(answer).collect()
    }
}
