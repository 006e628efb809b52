//! Whom to ask, and what to trust.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use treepir_it_pir::{Randomness, Scheme};
use treepir_wire::HostAddress;

use crate::{Error, Trust};

/// One operator's replica: `PIN@HOST:PORT`, as `treepir serve` prints it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Replica {
    pub(crate) host: HostAddress,
}

impl Replica {
    /// `HOST:PORT`, without the pin.
    pub fn address(&self) -> String {
        self.host.authority().to_owned()
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.host.pin() == other.host.pin() || self.host.authority() == other.host.authority()
    }
}

impl From<HostAddress> for Replica {
    fn from(host: HostAddress) -> Self {
        Self { host }
    }
}

impl FromStr for Replica {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.parse::<HostAddress>().map(Self::from).map_err(Error::bad_config)
    }
}

impl fmt::Display for Replica {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.host.fmt(formatter)
    }
}

/// How a [`Client`](crate::Client) works.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Which trees to accept.
    pub trust: Trust,
    /// From 2 to 256 replicas, each of another operator.
    pub replicas: Vec<Replica>,
    /// How many of them may collude without learning the entry. The default is 1.
    pub threshold: usize,
    /// The longest wait for one round of answers. The default is 30 s. The wait for manifests is a
    /// sixth of this.
    pub timeout: Duration,
    /// Once enough replicas have answered, the others get as long again as that took, and at
    /// least this long. The default is 1.5 s.
    pub grace: Duration,
    /// Where the shares' randomness comes from.
    pub randomness: Randomness,
}

impl Config {
    /// Longer waits are cut to this, so that no deadline overflows.
    const MAX_WAIT: Duration = Duration::from_secs(24 * 60 * 60);

    /// The defaults, for `replicas` of a tree that `trust` accepts.
    pub fn new(trust: Trust, replicas: Vec<Replica>) -> Self {
        Self {
            trust,
            replicas,
            threshold: 1,
            timeout: Duration::from_secs(30),
            grace: Duration::from_millis(1500),
            randomness: Randomness::default(),
        }
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        Scheme::new(self.replicas.len(), self.threshold).map_err(Error::bad_config)?;

        for (place, replica) in self.replicas.iter().enumerate() {
            if let Some(twin) = self.replicas[..place].iter().find(|other| other.overlaps(replica))
            {
                return Err(Error::bad_config(format!(
                    "the same replica is given twice ({} and {} share a key or an address), and it \
                     would learn the entry from two shares; give each replica once",
                    twin.address(),
                    replica.address()
                )));
            }
        }

        let (timeout, grace) = (self.timeout.min(Self::MAX_WAIT), self.grace.min(Self::MAX_WAIT));
        Ok(Self { timeout, grace, ..self })
    }
}
