//! No PIR: the client names its record, and the server copies it.

use anyhow::Result;

use super::{Pir, Round, Setup, charge};
use crate::codes::SubDatabase;

/// Holds what its privacy comes to.
pub struct Clear(pub &'static str);

impl Pir for Clear {
    fn trust(&self) -> &'static str {
        self.0
    }

    fn batches(&self) -> bool {
        false
    }

    fn retrieve(&self, records: &SubDatabase, rounds: &mut [Round]) -> Result<Setup> {
        for round in rounds {
            for &position in &round.positions {
                let (_, bytes) = records.place(position, usize::MAX);
                round.bytes_up += size_of_val(&position);
                round.bytes_down += bytes.len();
                round
                    .records
                    .push(charge(&mut round.server, || records.matrix().bytes()[bytes].to_vec()));
            }
        }
        Ok(Setup::default())
    }
}
