//! The batching policy: connections take turns, so a long backlog never delays a short one.

use std::collections::{HashMap, VecDeque};

use super::admission::ConnectionId;

#[derive(Debug)]
pub(super) struct FairQueue<T> {
    /// No line is empty.
    lines: HashMap<ConnectionId, VecDeque<T>>,
    turns: VecDeque<ConnectionId>,
}

impl<T> FairQueue<T> {
    pub fn new() -> Self {
        Self { lines: HashMap::new(), turns: VecDeque::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    pub fn push(&mut self, connection: ConnectionId, item: T) {
        let line = self.lines.entry(connection).or_default();
        if line.is_empty() {
            self.turns.push_back(connection);
        }
        line.push_back(item);
    }

    pub fn pop(&mut self) -> Option<T> {
        let connection = self.turns.pop_front()?;
        let line = self.lines.get_mut(&connection)?;
        let item = line.pop_front();

        if line.is_empty() {
            self.lines.remove(&connection);
        } else {
            self.turns.push_back(connection);
        }
        item
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_connection_passes_another_ones_backlog() {
        let mut queue = FairQueue::new();
        for (connection, item) in [(1, 'a'), (1, 'b'), (1, 'c'), (2, 'X'), (2, 'Y'), (1, 'd')] {
            queue.push(ConnectionId(connection), item);
        }

        assert_eq!(std::iter::from_fn(|| queue.pop()).collect::<String>(), "aXbYcd");
        assert!(queue.is_empty());
    }
}
