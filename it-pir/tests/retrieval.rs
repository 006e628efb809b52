//! Sharing, the product and decoding together.

use treepir_it_pir::{Answer, Engine, Error, Job, Matrix, Randomness, Scheme, Selection, Share};

const ROWS: usize = 21;
const ROW_BYTES: usize = 40;

fn table() -> Vec<u8> {
    (0..ROWS * ROW_BYTES).map(|byte| (byte * byte / 7) as u8).collect()
}

fn products(scheme: &Scheme, row: usize) -> Vec<Vec<u8>> {
    let table = table();
    let shares = scheme.share(&[Selection { rows: ROWS, row }], Randomness::default()).unwrap();
    let mut products = vec![vec![0; ROW_BYTES]; shares.len()];

    let mut job = Job::new(Matrix::new(&table, ROW_BYTES));
    for (bits, product) in shares.iter().zip(&mut products) {
        job.push(Share::new(scheme.planes(), ROWS, bits), product);
    }
    Engine::default().run(vec![job]);
    products
}

fn answers(products: &[Vec<u8>]) -> Vec<Answer<'_>> {
    products.iter().enumerate().map(|(replica, bytes)| Answer { replica, bytes }).collect()
}

#[test]
fn any_threshold_plus_one_answers_give_the_row() {
    for (replicas, planes) in [(2, 1), (3, 2), (4, 2), (5, 4), (16, 4), (17, 8), (256, 8)] {
        for threshold in [1, replicas / 2, replicas - 1] {
            let scheme = Scheme::new(replicas, threshold).unwrap();
            assert_eq!(scheme.planes().count(), planes);

            let row = (replicas + threshold) % ROWS;
            let expected = &table()[row * ROW_BYTES..][..ROW_BYTES];
            let products = products(&scheme, row);
            let mut answers = answers(&products);
            assert_eq!(scheme.decode(&answers).unwrap(), expected);

            for _ in 0..replicas.min(5) {
                answers.rotate_left(replicas.div_ceil(5));
                assert_eq!(scheme.decode(&answers[..=threshold]).unwrap(), expected);
            }
            assert!(matches!(
                scheme.decode(&answers[..threshold]),
                Err(Error::TooFewReplicas { .. })
            ));
        }
    }
}

#[test]
fn a_further_answer_is_compared_in_every_byte() {
    let scheme = Scheme::new(3, 1).unwrap();
    for replica in 0..3 {
        for column in 0..ROW_BYTES {
            let mut products = products(&scheme, 4);
            products[replica][column] ^= 0x10;
            assert_eq!(scheme.decode(&answers(&products)), Err(Error::Disagreement));
        }
    }
}

#[test]
fn impossible_schemes_and_mismatched_answers_are_refused() {
    assert_eq!(Scheme::new(3, 0).unwrap_err(), Error::ZeroThreshold);
    assert_eq!(Scheme::new(2, 2).unwrap_err(), Error::TooFewReplicas { replicas: 2, threshold: 2 });
    assert_eq!(Scheme::new(257, 1).unwrap_err(), Error::TooManyReplicas { replicas: 257 });

    let scheme = Scheme::new(2, 1).unwrap();
    let missing = scheme.share(&[Selection { rows: 3, row: 3 }], Randomness::default());
    assert_eq!(missing, Err(Error::NoSuchRow { rows: 3 }));

    let first = Answer { replica: 0, bytes: b"ab" };
    for second in [first, Answer { replica: 2, ..first }, Answer { replica: 1, bytes: b"a" }] {
        assert_eq!(scheme.decode(&[first, second]), Err(Error::MismatchedAnswers));
    }
}
