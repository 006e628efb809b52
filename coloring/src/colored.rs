//! The colored layout: a class is a sub-database, and a position holds its node's sibling.

use crate::{
    ColorSequence, Coloring, Layout, MatrixShape, NODE_BYTES, Node, Read, RowShape, Run, Slot, Step,
};

/// Rows of at least this many nodes are rounded up to whole pairs of cache lines.
const ALIGN_FROM: u64 = 64;
const ALIGN_TO: u64 = 4;

#[derive(Debug)]
pub(crate) struct Colored {
    coloring: Coloring,
    /// By color. Taken from the full class, so that growth only adds rows.
    row_nodes: Vec<u64>,
}

impl Colored {
    pub fn new(sequence: ColorSequence, shape: RowShape) -> Self {
        let row_nodes = sequence.sizes().iter().map(|&size| row_nodes(size, shape)).collect();
        Self { coloring: Coloring::new(sequence), row_nodes }
    }

    fn path_by_color(&self, leaf: Node) -> Vec<Step> {
        let path = self.coloring.path(leaf);
        let mut by_color = path.clone();
        for step in path {
            by_color[step.color] = step;
        }
        by_color
    }
}

fn row_nodes(class_size: u64, shape: RowShape) -> u64 {
    let square = match shape {
        RowShape::Bytes => class_size.div_ceil(NODE_BYTES),
        RowShape::Nodes => class_size,
    };

    let side = (square - 1).isqrt() + 1;
    if side >= ALIGN_FROM { side.next_multiple_of(ALIGN_TO) } else { side }
}

impl Layout for Colored {
    fn shapes(&self, leaves: u64) -> Vec<MatrixShape> {
        // The path to the last leaf has the last position in use of every class.
        let last = self.path_by_color(Node::leaf(leaves.saturating_sub(1)));
        let shape = |step: &Step| MatrixShape::new(step.position.0 + 1, self.row_nodes[step.color]);
        last.iter().map(shape).collect()
    }

    fn reads(&self, leaf: Node) -> Vec<Read> {
        let read = |step: &Step| Read {
            row: step.position.0 / self.row_nodes[step.color],
            column: step.position.0 % self.row_nodes[step.color],
            first: step.node.sibling(),
            count: 1,
        };
        self.path_by_color(leaf).iter().map(read).collect()
    }

    fn slot(&self, node: Node) -> Option<Slot> {
        let step = self.coloring.path(node.sibling()).pop()?;
        Some(Slot { sub_database: step.color, position: step.position })
    }

    fn runs(&self, subtree: Node) -> Vec<Run> {
        self.coloring.runs(subtree)
    }
}
