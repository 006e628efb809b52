//! What every layout promises, checked on each.

use std::collections::HashMap;

use treepir_coloring::{Height, LayoutSpec, NODE_BYTES, Node, Position, RowShape, Slot};

fn specs() -> Vec<LayoutSpec> {
    vec![
        LayoutSpec::default(),
        LayoutSpec::Tiled,
        LayoutSpec::Colored { shape: RowShape::Nodes, weights: vec![1, 9, 3] },
    ]
}

#[test]
fn reads_slots_and_runs_describe_one_arrangement() {
    for spec in specs() {
        for height in (0..=10).map(|height| Height::new(height).unwrap()) {
            let layout = spec.at(height);
            let shapes = layout.shapes(height.leaves());

            let mut held = HashMap::new();
            for run in layout.runs(Node { level: height.get(), index: 0 }) {
                for (offset, &number) in run.nodes.iter().enumerate() {
                    let depth = number.ilog2();
                    let node = Node {
                        level: height.get() - depth,
                        index: u64::from(number) - (1 << depth),
                    };
                    let position = Position(run.start.position.0 + offset as u64);
                    let slot = Slot { position, ..run.start };
                    assert_eq!(layout.slot(node), Some(slot));
                    assert_eq!(held.insert(slot, node), None);
                }
            }
            assert_eq!(held.len() as u64, shapes.iter().map(|shape| shape.nodes).sum::<u64>());

            for leaf in 0..height.leaves() {
                for (sub_database, read) in layout.reads(Node::leaf(leaf)).iter().enumerate() {
                    let row_nodes = shapes[sub_database].row_bytes / NODE_BYTES;
                    let position = Position(read.row * row_nodes + read.column);
                    assert_eq!(held[&Slot { sub_database, position }], read.first);
                    assert!(read.column + read.count <= row_nodes);
                }
            }
        }
    }
}

#[test]
fn a_tree_of_any_size_is_stored_without_padding() {
    for spec in specs() {
        for leaves in (1..=300).chain([1 << 24, (1 << 24) + 1, 961_984_011]) {
            let height = Height::for_leaves(leaves).unwrap();
            let layout = spec.at(height);
            let shapes = layout.shapes(leaves);

            let nodes: u64 = shapes.iter().map(|shape| shape.nodes).sum();
            assert!(nodes <= 2 * leaves + u64::from(height.get()));
            for (read, shape) in layout.reads(Node::leaf(leaves - 1)).iter().zip(&shapes) {
                assert_eq!(read.row + 1, shape.rows);
            }
        }
    }
}

#[test]
fn storage_and_traffic_at_height_24_with_three_replicas() {
    for (spec, bytes_a_leaf, most_traffic) in
        [(LayoutSpec::default(), 1.01 * 64.0, 212_000), (LayoutSpec::Tiled, 1.02 * 32.0, 29_000)]
    {
        let shapes = spec.at(Height::new(24).unwrap()).shapes(1 << 24);
        let stored: u64 = shapes.iter().map(|shape| shape.rows * shape.row_bytes).sum();
        let traffic: u64 =
            shapes.iter().map(|shape| 2 * shape.rows.div_ceil(8) + shape.row_bytes).sum();

        assert!(stored as f64 <= bytes_a_leaf * f64::from(1 << 24));
        assert!(traffic <= most_traffic, "{traffic}");
    }
}
