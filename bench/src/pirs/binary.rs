//! Goldberg's scheme on the product's kernel.

use anyhow::Result;
use treepir_it_pir::{Answer, Engine, Job, Randomness, Scheme, Selection, Share};

use super::{ANSWERING, Pir, REPLICAS, Round, Setup, charge};
use crate::codes::SubDatabase;

pub struct Binary(pub Engine);

impl Pir for Binary {
    fn trust(&self) -> &'static str {
        "replicas do not collude"
    }

    fn retrieve(&self, records: &SubDatabase, rounds: &mut [Round]) -> Result<Setup> {
        let (scheme, matrix) = (Scheme::new(REPLICAS, 1)?, records.matrix());
        let (rows, row_bytes, planes) = (matrix.rows(), matrix.row_bytes(), scheme.planes());

        for round in rounds {
            let places: Vec<_> =
                round.positions.iter().map(|&at| records.place(at, row_bytes)).collect();
            let share = |&(row, _): &(usize, _)| {
                scheme.share(&[Selection { rows, row }], Randomness::default())
            };
            let shares: Vec<Vec<Vec<u8>>> =
                charge(&mut round.query, || places.iter().map(share).collect::<Result<_, _>>())?;

            let mut products = [(); ANSWERING].map(|()| vec![1; places.len() * row_bytes]);
            for (replica, products) in products.iter_mut().enumerate() {
                let mut job = Job::new(matrix);
                for (shares, product) in shares.iter().zip(products.chunks_mut(row_bytes)) {
                    job.push(Share::new(planes, rows, &shares[replica]), product);
                }

                // One operation in the subfield is one on each plane.
                let work = charge(&mut round.server, || self.0.run(vec![job]));
                round.multiplications = work.multiplications / planes.count() as u64;
                round.additions = work.additions / planes.count() as u64;
            }
            round.server /= ANSWERING as f64;

            for (query, (_, columns)) in places.into_iter().enumerate() {
                let answer = |replica: usize| Answer {
                    replica,
                    bytes: &products[replica][query * row_bytes..][..row_bytes],
                };
                let row = charge(&mut round.decode, || scheme.decode(&[answer(0), answer(1)]))?;
                round.records.push(row[columns].to_vec());
                round.bytes_up += shares[query][0].len();
                round.bytes_down += row.len();
            }
        }
        Ok(Setup::default())
    }
}
