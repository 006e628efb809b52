//! Who gets how much of a replica's connections and memory. No sockets and no clocks.
//!
//! Nobody may hold more than a multiple of what is still free (Choudhury and Hahne's dynamic
//! thresholds). One client alone can use most of the replica, yet however many are greedy, some
//! room is left for a client that holds little.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use super::ServerOptions;

/// A connection may hold this many times the free room: alone, 4/5 of it all.
const CONNECTION_SHARE: usize = 4;

/// The same for all connections of one peer: alone, 8/9.
const PEER_SHARE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ConnectionId(pub u64);

/// An IPv4 address or an IPv6 /64: what one party usually has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Peer(IpAddr);

impl From<IpAddr> for Peer {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

#[derive(Debug, Default)]
struct Usage {
    connections: usize,
    bytes: usize,
}

#[derive(Debug, Default)]
struct Ledger {
    total: Usage,
    peers: HashMap<Peer, Usage>,
    /// The bytes that each connection holds.
    connections: HashMap<ConnectionId, usize>,
    queries: usize,
    next_id: u64,
    closed: bool,
}

#[derive(Debug)]
pub(super) struct Admission {
    options: ServerOptions,
    ledger: Mutex<Ledger>,
    idle: Notify,
}

impl Admission {
    pub fn new(options: &ServerOptions) -> Self {
        Self { options: options.clone(), ledger: Mutex::default(), idle: Notify::new() }
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether a new client must first prove that it can receive at its address. That costs it a
    /// round trip, so it starts only when forged addresses could begin to crowd others out.
    pub fn must_validate(&self, address: IpAddr) -> bool {
        let ledger = self.ledger();
        let of_peer = ledger.peers.get(&address.into()).map_or(0, |usage| usage.connections);

        ledger.total.connections >= self.options.max_connections.get().div_ceil(4)
            || of_peer >= self.options.max_peer_connections.get().div_ceil(4)
            || ledger.total.bytes >= self.options.max_buffered_bytes.get().div_ceil(2)
    }

    pub fn connect(self: &Arc<Self>, address: IpAddr) -> Option<Arc<Seat>> {
        let mut ledger = self.ledger();
        let peer = Peer::from(address);
        let of_peer = ledger.peers.get(&peer).map_or(0, |usage| usage.connections);
        if ledger.closed
            || ledger.total.connections >= self.options.max_connections.get()
            || of_peer >= self.options.max_peer_connections.get()
        {
            return None;
        }

        let id = ConnectionId(ledger.next_id);
        ledger.next_id += 1;
        ledger.total.connections += 1;
        ledger.peers.entry(peer).or_default().connections += 1;
        Some(Arc::new(Seat { admission: self.clone(), peer, id }))
    }

    /// The connections and the queries that there are now.
    pub fn load(&self) -> (usize, usize) {
        let ledger = self.ledger();
        (ledger.total.connections, ledger.queries)
    }

    /// Admits nothing more.
    pub fn close(&self) {
        self.ledger().closed = true;
    }

    /// Waits until every permit has been given back.
    pub async fn drained(&self) {
        while self.ledger().queries > 0 {
            self.idle.notified().await;
        }
    }
}

/// One connection's place. It is given up when the connection and all its permits are gone.
#[derive(Debug)]
pub(super) struct Seat {
    admission: Arc<Admission>,
    peer: Peer,
    id: ConnectionId,
}

impl Seat {
    /// Sets aside room for one query whose shares and answer take `bytes`, unless there is none.
    pub fn admit(self: &Arc<Self>, bytes: usize) -> Option<Permit> {
        let options = &self.admission.options;
        let budget = options.max_buffered_bytes.get();

        // A small query is charged a whole share of the budget, which makes one limit of the two.
        // One that is larger than the budget gets all of it, and so runs alone.
        let bytes = bytes.max(budget.div_ceil(options.max_queries.get())).min(budget);

        let mut ledger = self.admission.ledger();
        let free = budget - ledger.total.bytes;
        let held = ledger.connections.get(&self.id).copied().unwrap_or(0);
        let of_peer = ledger.peers.get(&self.peer).map_or(0, |usage| usage.bytes);

        // A connection's first query is exempt from its peer's share: many users share an address.
        let fair = held == 0 || (held / CONNECTION_SHARE < free && of_peer / PEER_SHARE < free);
        if ledger.closed || bytes > free || !fair {
            return None;
        }

        ledger.queries += 1;
        ledger.total.bytes += bytes;
        ledger.peers.entry(self.peer).or_default().bytes += bytes;
        *ledger.connections.entry(self.id).or_default() += bytes;
        Some(Permit { seat: self.clone(), bytes })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut ledger = self.admission.ledger();
        ledger.total.connections -= 1;
        ledger.connections.remove(&self.id);

        let usage = ledger.peers.entry(self.peer).or_default();
        usage.connections -= 1;
        if usage.connections == 0 {
            ledger.peers.remove(&self.peer);
        }
    }
}

/// The room for one query, from before its shares are read until its answer is acknowledged.
#[derive(Debug)]
pub(super) struct Permit {
    seat: Arc<Seat>,
    bytes: usize,
}

impl Permit {
    pub fn connection(&self) -> ConnectionId {
        self.seat.id
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut ledger = self.seat.admission.ledger();
        ledger.queries -= 1;
        ledger.total.bytes -= self.bytes;
        ledger.peers.entry(self.seat.peer).or_default().bytes -= self.bytes;
        *ledger.connections.entry(self.seat.id).or_default() -= self.bytes;

        if ledger.queries == 0 {
            self.seat.admission.idle.notify_one();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admission() -> Arc<Admission> {
        let mut options = ServerOptions::new(([127, 0, 0, 1], 0).into());
        options.max_buffered_bytes = 100_000.try_into().unwrap();
        options.max_queries = 1000.try_into().unwrap();
        options.max_connections = 12.try_into().unwrap();
        options.max_peer_connections = 8.try_into().unwrap();
        Arc::new(Admission::new(&options))
    }

    fn address(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    fn take_all(seat: &Arc<Seat>, bytes: usize) -> Vec<Permit> {
        std::iter::from_fn(|| seat.admit(bytes)).collect()
    }

    #[test]
    fn one_connection_gets_four_fifths_of_the_bytes_or_of_the_queries() {
        let seat = admission().connect(address("127.0.0.1")).unwrap();
        assert_eq!(take_all(&seat, 1000).len(), 80);
        assert_eq!(take_all(&seat, 1).len(), 800);
        assert_eq!(take_all(&seat, usize::MAX).len(), 1);
    }

    #[test]
    fn a_greedy_peer_leaves_room_for_its_neighbour_and_for_strangers() {
        let admission = admission();
        let seat = |text| admission.connect(address(text)).unwrap();
        let _held: Vec<_> = (0..7).map(|_| take_all(&seat("127.0.0.1"), 100)).collect();

        assert!(seat("127.0.0.1").admit(100).is_some());
        assert!(take_all(&seat("127.0.0.2"), 100).len() > 80);
    }

    #[test]
    fn connections_are_capped_for_each_peer_and_in_all() {
        let admission = admission();
        let fill = |text| Vec::from_iter(std::iter::from_fn(|| admission.connect(address(text))));
        assert!(!admission.must_validate(address("2001:db8::1")));

        let first = fill("2001:db8::1");
        assert_eq!((first.len(), fill("2001:db8::2").len(), fill("127.0.0.1").len()), (8, 0, 4));
        assert!(admission.must_validate(address("127.0.0.9")));

        drop(first);
        assert!(admission.ledger().peers.is_empty());
        admission.close();
        assert!(fill("127.0.0.1").is_empty());
    }
}
