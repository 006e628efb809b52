//! The prime field, end to end.

use treepir_it_pir::prime::{PrimeScheme, Residue, multiply};
use treepir_it_pir::{Error, Matrix, Randomness, Selection};

#[test]
fn rows_are_retrieved_at_every_depth_and_a_wrong_answer_shows() {
    let (rows, width) = (37, 19);
    let table: Vec<u8> = (0..rows * width).map(|byte| (byte * byte / 3) as u8).collect();

    for (replicas, threshold, depth) in
        [(2, 1, 0), (3, 1, 1), (5, 3, 2), (7, 2, 3), (256, 200, 0), (3, 1, 4)]
    {
        let scheme = PrimeScheme::new(replicas, threshold).unwrap();
        let wanted = [0, 17, 36];
        let shares =
            wanted.map(|row| scheme.share(Selection { rows, row }, Randomness::default()).unwrap());

        let batch = |replica: usize| shares.each_ref().map(|shares| &shares[replica][..]);
        let mut products: Vec<_> = (0..replicas)
            .map(|replica| multiply(&batch(replica), Matrix::new(&table, width), depth).0)
            .collect();
        products[0][0][5] = Residue::new(i32::from(products[0][0][5]) + 1);

        for (query, row) in wanted.into_iter().enumerate() {
            let answers: Vec<_> =
                products.iter().map(|product| &product[query][..]).enumerate().rev().collect();
            let expected = Ok(table[row * width..][..width].to_vec());
            assert_eq!(scheme.decode(&answers) == expected, query > 0);
            if query == 0 && replicas > threshold + 1 {
                assert_eq!(scheme.decode(&answers), Err(Error::Disagreement));
                assert_eq!(scheme.decode(&answers[..=threshold]), expected);
            }
        }
    }
}

/// Odd products of the largest operands, in sums far past 2^24, would show any rounding.
#[test]
fn long_sums_of_the_largest_operands_are_exact() {
    let (rows, width) = (9001, 5);
    let table: Vec<u8> =
        (0..rows * width).map(|byte| [127, 128, 129, 255, 127][byte % width]).collect();
    let shares = [127, 128, 129, 256].map(|value| vec![Residue::new(value); rows]);

    for depth in 0..=2 {
        let (products, work) =
            multiply(&shares.each_ref().map(Vec::as_slice), Matrix::new(&table, width), depth);
        assert_eq!(work.block_products, 7u64.pow(depth));

        for (share, product) in shares.iter().zip(products) {
            let exact =
                |&byte: &u8| Residue::new(i32::from(share[0]) * i32::from(byte) * rows as i32);
            assert_eq!(product, Vec::from_iter(table[..width].iter().map(exact)));
        }
    }
}
