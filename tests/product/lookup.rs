//! Fetching by leaf hash alone.

use std::collections::HashMap;

use treepir_client::{Client, Entry, ErrorKind, Hash, TreeSize};
use treepir_replica_server::BuildOptions;
use treepir_wire::lookup::Buckets;

use crate::common::*;

/// Each of `wanted` is found at its first index, and `absent` is not, in two rounds each.
async fn check(leaves: &[Hash], wanted: &[Hash], absent: Hash) {
    let mut options = BuildOptions::default();
    options.by_hash = Some(true);
    let store = store_of(leaves, &options);
    let servers = servers(&store, 3).await;
    let client = Client::connect(config_for(&store, &servers)).await.unwrap();

    let mut firsts = HashMap::new();
    for (index, leaf) in leaves.iter().enumerate().rev() {
        firsts.insert(leaf, index as u64);
    }
    for leaf in wanted {
        assert_eq!(
            client.fetch(&Entry::from_leaf_hash(*leaf)).await.unwrap().index.0,
            firsts[leaf]
        );
    }

    let error = client.fetch(&Entry::from_leaf_hash(absent)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotIncluded);
    assert_eq!(servers[0].stats().batches[&1], 2 * (wanted.len() as u64 + 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn leaves_and_duplicates_are_found_at_their_first_index() {
    for size in [1, 2, 256, 257, 3000] {
        let leaves = leaves(size);
        check(&leaves, &Vec::from_iter(leaves.iter().copied().rev().step_by(37)), Hash::ZERO).await;
    }

    let repeated = leaves(3).repeat(700);
    check(&repeated, &repeated[..3], Hash::ZERO).await;
}

/// Two leaves of one bucket and fingerprint in a tree of height 8, which takes 2^28 hashes to find.
pub fn colliding() -> [Hash; 2] {
    let pair = [23_811_037_830_454_428_u64, 30_014_901_959_755_501].map(|number| {
        let mut leaf = Hash::ZERO;
        leaf.0[..8].copy_from_slice(&number.to_le_bytes());
        leaf
    });

    let buckets = Buckets::for_size(TreeSize(256));
    assert!(pair[0] != pair[1] && buckets.key(pair[0]) == buckets.key(pair[1]));
    pair
}

/// Leaves that all fall in the first bucket of a tree of `size`.
pub fn crowded(size: usize) -> Vec<Hash> {
    let buckets = Buckets::for_size(TreeSize(size as u64));
    leaves(size * 20).into_iter().filter(|&leaf| buckets.key(leaf).0 == 0).take(size).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn colliding_fingerprints_give_the_right_result() {
    let (pair, mut leaves) = (colliding(), leaves(200));
    leaves[10] = pair[0];
    check(&leaves, &pair[..1], pair[1]).await;

    (leaves[150], leaves[170]) = (pair[1], pair[1]);
    check(&leaves, &pair, Hash::ZERO).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn leaves_that_overflow_their_bucket_are_found() {
    let leaves = crowded(1000);
    check(&leaves, &Vec::from_iter(leaves.iter().copied().step_by(27)), Hash::ZERO).await;
}
