//! A log: which API it has, and whether its newest tree is signed.

use std::num::NonZeroUsize;

use treepir_merkle::{Checkpoint, Policy, TreeHead};

use super::Sink;
use super::rfc6962::{self, SignedTreeHead};
use super::site::{Miss, MissKind, Site};
use super::tiles::Tiles;
use crate::Error;

/// How to read a log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogOptions {
    /// Whose signatures its checkpoints must have.
    pub policy: Option<Policy>,
    /// Take a signed source without a policy, and check only that its leaves give its root.
    pub unverified: bool,
    /// Use this checkpoint, not the log's newest. It can also vouch for a list of leaves.
    pub checkpoint: Option<Checkpoint>,
    /// The requests in flight. The default is 8.
    pub downloads: NonZeroUsize,
    /// The tries after the first, for each request. The default is 6, which waits 16 s in all.
    pub retries: u32,
}

impl Default for LogOptions {
    fn default() -> Self {
        let downloads = NonZeroUsize::MIN.saturating_add(7);
        Self { policy: None, unverified: false, checkpoint: None, downloads, retries: 6 }
    }
}

impl LogOptions {
    /// Checks `checkpoint`, which came from `name`, unless that is waived.
    pub(crate) fn verify(&self, name: &str, checkpoint: &Checkpoint) -> Result<(), Error> {
        let Some(policy) = self.policy(name)? else { return Ok(()) };
        let untrusted =
            |error| Error::Untrusted { name: name.to_owned(), problem: format!("{error}") };
        policy.verify(checkpoint).map(drop).map_err(untrusted)
    }

    pub(super) fn policy(&self, name: &str) -> Result<Option<&Policy>, Error> {
        if self.policy.is_none() && !self.unverified {
            let problem =
                "a log is signed: give its key with --log-key, or waive that with --no-log-key";
            return Err(Error::bad_input(name, problem));
        }
        Ok(self.policy.as_ref())
    }
}

#[derive(Clone, Copy, Debug)]
enum Api {
    /// static-ct-api and tlog-tiles.
    Tiles,
    /// The Go checksum database, which has its tiles' height in their paths.
    SumDb,
    Rfc6962,
}

impl Api {
    fn head_path(self) -> &'static str {
        match self {
            Self::Tiles => "checkpoint",
            Self::SumDb => "latest",
            Self::Rfc6962 => "ct/v1/get-sth",
        }
    }
}

enum Statement {
    Checkpoint(Checkpoint),
    TreeHead(SignedTreeHead),
}

/// A log at one trusted size.
pub(crate) struct Log {
    site: Site,
    api: Api,
    options: LogOptions,
    pub head: TreeHead,
    /// Missing only for an RFC 6962 log without its key, whose ID a checkpoint needs.
    pub checkpoint: Option<Checkpoint>,
}

impl Log {
    pub(super) fn open(site: &Site, options: &LogOptions) -> Result<Self, Error> {
        let policy = options.policy(&site.to_string())?;
        let (api, statement) = site.persist(options.retries, || discover(site))?;

        let (head, checkpoint) = match (options.checkpoint.clone(), statement) {
            (Some(checkpoint), _) | (None, Statement::Checkpoint(checkpoint)) => {
                (checkpoint.head(), Some(checkpoint))
            }
            (None, Statement::TreeHead(signed)) => {
                let checkpoint = policy.map(|policy| signed.to_checkpoint(site, policy));
                (signed.head(), checkpoint.transpose()?)
            }
        };

        let name = site.url(api.head_path());
        checkpoint.iter().try_for_each(|checkpoint| options.verify(&name, checkpoint))?;
        Ok(Self { site: site.clone(), api, options: options.clone(), head, checkpoint })
    }

    /// Hands `sink` the leaves from `first` on. Only the root says whether they are right.
    pub fn download(&self, first: u64, sink: Sink) -> Result<(), Error> {
        let (site, options, leaves) = (&self.site, &self.options, first..self.head.size.0);
        match self.api {
            _ if leaves.is_empty() => Ok(()),
            Api::Tiles => Tiles::new(site, "tile", options, leaves).download(sink),
            Api::SumDb => Tiles::new(site, "tile/8", options, leaves).download(sink),
            Api::Rfc6962 => rfc6962::download(site, options, leaves, sink),
        }
    }
}

/// Tries each API in turn. A site may answer an unknown path with a page, so that is no reason to
/// stop; it is what is reported if no other works.
fn discover(site: &Site) -> Result<(Api, Statement), Miss> {
    let problem = "not found, nor `latest` or `ct/v1/get-sth` beside it; is this the log's prefix?";
    let mut reported = Miss::new(Api::Tiles.head_path(), MissKind::Absent, problem);

    for api in [Api::Tiles, Api::SumDb, Api::Rfc6962] {
        match read_statement(site, api) {
            Ok(statement) => return Ok((api, statement)),
            Err(miss @ Miss { kind: MissKind::Throttled(_), .. }) => return Err(miss),
            Err(miss) if miss.kind != MissKind::Absent && reported.kind == MissKind::Absent => {
                reported = miss
            }
            Err(_) => {}
        }
    }
    Err(reported)
}

fn read_statement(site: &Site, api: Api) -> Result<Statement, Miss> {
    let path = api.head_path();
    let bytes = site.get(path, Checkpoint::MAX_BYTES)?;
    let garbled = |problem: &dyn std::fmt::Display| Miss::garbled(path, &bytes, problem);

    match api {
        Api::Rfc6962 => {
            serde_json::from_slice(&bytes).map(Statement::TreeHead).map_err(|error| garbled(&error))
        }
        _ => treepir_text::decode(&bytes)
            .parse()
            .map(Statement::Checkpoint)
            .map_err(|error| garbled(&error)),
    }
}
