//! Roots and verification against the definitions and the published vectors.

use std::path::{Path, PathBuf};

use serde_json::Value;
use treepir_merkle::{Frontier, Hash, LeafIndex, TreeHead, TreeKind, TreeSize, reference};

#[test]
fn only_the_defined_proof_verifies() {
    for kind in [TreeKind::Rfc6962, TreeKind::Bitcoin, TreeKind::Utreexo, TreeKind::Sha256] {
        let all: Vec<Hash> = (0..40u8).map(|entry| kind.leaf_hash(&[entry])).collect();
        let mut frontier = Frontier::new(kind);
        assert_eq!(frontier.head().root, reference::root(kind, &[]));

        for size in 1..=all.len() {
            let leaves = &all[..size];
            frontier.extend(&leaves[size - 1..]);
            let head = frontier.head();
            assert_eq!(head.root, reference::root(kind, leaves), "{kind} at {size}");

            for (index, &leaf) in (0..).map(LeafIndex).zip(leaves) {
                let proof = reference::proof(kind, leaves, index);
                assert_eq!(head.verify(index, leaf, &proof), Ok(()));

                assert!(head.verify(index, Hash::ZERO, &proof).is_err());
                assert!(head.verify(LeafIndex(index.0 ^ 1), leaf, &proof).is_err());
                assert!(head.verify(index, leaf, &[&proof[..], &[leaf]].concat()).is_err());
                for damaged in 0..proof.len() {
                    let mut proof = proof.clone();
                    proof[damaged].0[7] ^= 1;
                    assert!(head.verify(index, leaf, &proof).is_err());
                }
            }
        }
    }
}

#[test]
fn the_empty_leaf_has_the_hash_that_rfc_6962_defines() {
    let expected = "6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d";
    assert_eq!(TreeKind::Rfc6962.leaf_hash(b"").to_string(), expected);
}

#[test]
fn a_hash_parses_in_each_spelling_and_not_when_cut_short() {
    let hash = TreeKind::Rfc6962.leaf_hash(b"");
    let hex = hash.to_string();
    let base64 = "bjQLnP+zepicpUTmu3gKLHiQHT+zNzh2hRGjBhevoB0=";

    let upper = format!("0X{}", hex.to_uppercase());
    for text in [&hex, &upper, base64, &base64[..43], &base64.replace('+', "-")] {
        assert_eq!(text.parse(), Ok(hash));
    }
    for length in 0..64 {
        assert!("0".repeat(length).parse::<Hash>().is_err());
    }
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn vector_verifies(vector: &Value) -> Option<()> {
    let hash = |value: &Value| value.as_str()?.parse::<Hash>().ok();
    let proof = vector["proof"].as_array().into_iter().flatten().map(hash);
    let head = TreeHead {
        kind: TreeKind::Rfc6962,
        size: TreeSize(vector["treeSize"].as_u64().unwrap()),
        root: hash(&vector["root"])?.into(),
    };

    let index = LeafIndex(vector["leafIdx"].as_u64().unwrap());
    head.verify(index, hash(&vector["leafHash"])?, &proof.collect::<Option<Vec<_>>>()?).ok()
}

#[test]
#[ignore = "needs TREEPIR_DATA"]
fn the_inclusion_vectors_give_their_verdicts() {
    let data = PathBuf::from(std::env::var("TREEPIR_DATA").unwrap());
    let vectors = files(&data.join("merkle-vectors/inclusion"));
    assert_eq!(vectors.len(), 98);

    for path in vectors {
        let vector: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        assert_eq!(vector_verifies(&vector).is_none(), vector["wantErr"], "{}", path.display());
    }
}
