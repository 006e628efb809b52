//! The coloring against the paper's examples, the authors' files and its own definition.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use treepir_coloring::{ColorSequence, Coloring, Error, Height, Node};

fn balanced(height: u64) -> Coloring {
    Coloring::new(ColorSequence::balanced(Height::new(height).unwrap()))
}

/// The color and position of every node, by heap number.
fn places(coloring: &Coloring) -> Vec<(usize, u64)> {
    let mut places = vec![None; 2 << coloring.sequence().height().get()];
    for (color, class) in coloring.classes().unwrap().iter().enumerate() {
        assert_eq!(class.len() as u64, coloring.sequence().sizes()[color]);
        for (position, &node) in class.iter().enumerate() {
            assert_eq!(places[node as usize].replace((color, position as u64)), None);
        }
    }
    places.into_iter().map(Option::unwrap_or_default).collect()
}

fn check_indexing(coloring: &Coloring) {
    let height = coloring.sequence().height();
    let places = places(coloring);

    for class in coloring.classes().unwrap() {
        let first_leaf = |node: u32| node << (height.get() - node.ilog2());
        assert!(class.is_sorted_by(|&left, &right| first_leaf(left) < first_leaf(right)));
    }

    for leaf in 0..height.leaves() {
        let mut colors = 0u64;
        for step in coloring.path(Node::leaf(leaf)) {
            let number = step.node.heap_number(height) as usize;
            assert_eq!((step.color, step.position.0), places[number]);
            colors |= 1 << step.color;
        }
        assert_eq!(colors, (1 << height.get()) - 1);
    }
}

#[test]
fn the_papers_classes_and_path_of_height_3() {
    let coloring = balanced(3);
    let classes = [vec![2, 6, 14, 15], vec![8, 9, 10, 11, 3], vec![4, 5, 12, 13, 7]];
    assert_eq!(coloring.classes().unwrap(), classes);

    let height = coloring.sequence().height();
    let path = coloring.path(Node::leaf(11 - 8));
    let path: Vec<_> = path
        .iter()
        .map(|step| (step.node.heap_number(height), step.color, step.position.0))
        .collect();
    assert_eq!(path, [(2, 0, 0), (5, 2, 1), (11, 1, 3)]);
}

#[test]
fn the_papers_split_of_3_6_8_13() {
    let places = places(&Coloring::new(ColorSequence::new(vec![3, 6, 8, 13]).unwrap()));
    let mut below = [[0; 4]; 2];
    for node in 4..32usize {
        below[(node >> (node.ilog2() - 1)) - 2][places[node].0] += 1;
    }

    assert_eq!((places[2].0, places[3].0), (0, 1));
    assert_eq!(below, [[0, 5, 3, 6], [2, 0, 5, 7]]);
}

#[test]
fn the_papers_feasible_and_infeasible_sequences() {
    for sizes in [&[2][..], &[3, 3], &[4, 5, 5], &[2, 4, 8], &[13, 3, 8, 6]] {
        assert_eq!(ColorSequence::new(sizes.to_vec()).unwrap().sizes(), sizes);
    }

    for (sizes, prefix, needed) in [
        (&[1, 5][..], &[1][..], 2),
        (&[2, 3, 9], &[2, 3], 6),
        (&[2, 2, 10], &[2, 2], 6),
        (&[17, 3, 4, 6], &[3, 4, 6], 14),
    ] {
        let error = ColorSequence::new(sizes.to_vec()).unwrap_err();
        assert!(error.to_string().contains(&format!("{prefix:?}")));
        assert_eq!(error, Error::ShortPrefix { prefix: prefix.to_vec(), needed });
    }

    for sizes in [vec![2, 3], vec![4, 4], vec![u64::MAX, u64::MAX]] {
        assert!(matches!(ColorSequence::new(sizes), Err(Error::WrongTotal { needed: 6, .. })));
    }
    assert_eq!(ColorSequence::new(vec![2; 41]), Err(Error::TooTall { height: 41 }));
}

#[test]
fn weights_are_followed_as_far_as_is_feasible() {
    let sizes = |weights: &[u64]| {
        ColorSequence::weighted(Height::new(4).unwrap(), weights).sizes().to_vec()
    };
    assert_eq!(sizes(&[2, 2, 1]), [10, 10, 5, 5]);
    assert_eq!(sizes(&[1000, 1]), [16, 2, 4, 8]);
}

#[test]
fn indexing_agrees_with_the_full_coloring_up_to_height_14() {
    for height in 0..=14 {
        check_indexing(&balanced(height));
    }
}

#[test]
fn the_outermost_paths_bound_the_classes_up_to_height_40() {
    for height in 1..=40 {
        let coloring = balanced(height);
        let sizes = coloring.sequence().sizes();
        assert_eq!(ColorSequence::new(sizes.to_vec()).as_ref(), Ok(coloring.sequence()));
        assert!(sizes[sizes.len() - 1] - sizes[0] <= 1);

        assert!(coloring.path(Node::leaf(0)).iter().all(|step| step.position.0 == 0));
        for step in coloring.path(Node::leaf((1 << height) - 1)) {
            assert_eq!(step.position.0 + 1, sizes[step.color]);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    /// Moving nodes from a larger class to a smaller one keeps a sequence feasible, and reaches
    /// every feasible sequence from the one that colors by level.
    #[test]
    fn indexing_agrees_on_random_feasible_sequences(
        height in 2..=13usize,
        moves in prop::collection::vec(any::<(usize, usize, u64)>(), 0..24),
    ) {
        let mut sizes: Vec<u64> = (1..=height).map(|level| 1 << level).collect();
        for (from, to, amount) in moves {
            let (from, to) = (from % height, to % height);
            let amount = amount % (sizes[from].saturating_sub(sizes[to]) + 1);
            sizes[from] -= amount;
            sizes[to] += amount;
        }
        let sequence = ColorSequence::new(sizes).unwrap();
        prop_assert_eq!(&ColorSequence::weighted(sequence.height(), sequence.sizes()), &sequence);
        check_indexing(&Coloring::new(sequence));
    }

    #[test]
    fn any_weights_give_a_feasible_sequence(
        height in 0..=40u64,
        weights in prop::collection::vec((any::<u64>(), 0..64).prop_map(|(weight, shift)| weight >> shift), 0..44),
    ) {
        let sequence = ColorSequence::weighted(Height::new(height).unwrap(), &weights);
        prop_assert_eq!(ColorSequence::new(sequence.sizes().to_vec()), Ok(sequence));
    }
}

#[test]
#[ignore = "needs TREEPIR_DATA"]
fn every_color_equals_the_authors() {
    let data = std::env::var("TREEPIR_DATA").unwrap();
    for height in [10, 12, 14] {
        let expected = std::fs::read_to_string(format!("{data}/colorings/height-{height}.txt"));
        let places = places(&balanced(height));
        let letters: String =
            places[2..].iter().map(|place| (b'A' + place.0 as u8) as char).collect();
        assert_eq!(letters, expected.unwrap().trim_end());
    }
}
