//! A colored tree as SVG, with one proof's path marked and the matrices beneath.

use std::io::{self, Write};

use treepir_coloring::{Coloring, LayoutSpec, MatrixShape, NODE_BYTES, Node, RowShape, Step};

/// Light enough for black numbers, and distinct also to people who confuse red and green.
const PALETTE: [&str; 6] = ["#F4A582", "#92C5DE", "#F7E463", "#8FD5B8", "#D9B3DD", "#C8C8C8"];

/// One color for each level.
pub const MAX_HEIGHT: usize = PALETTE.len();

const LEAF_WIDTH: u64 = 48;
const LEVEL_HEIGHT: u64 = 62;
const RADIUS: u64 = 17;
const CELL: u64 = 36;
const MARGIN: u64 = 24;
const LEAST_WIDTH: u64 = 768;

pub struct Picture<'a> {
    coloring: &'a Coloring,
    classes: Vec<Vec<u32>>,
    leaf: Node,
    path: Vec<Step>,
    /// As the paper draws them; so few nodes would otherwise be one to a row.
    shapes: Vec<MatrixShape>,
}

impl<'a> Picture<'a> {
    pub fn new(coloring: &'a Coloring, classes: Vec<Vec<u32>>, leaf: Node) -> Self {
        let sequence = coloring.sequence();
        let layout =
            LayoutSpec::Colored { shape: RowShape::Nodes, weights: sequence.sizes().to_vec() };
        let shapes = layout.at(sequence.height()).shapes(sequence.height().leaves());
        Self { coloring, classes, leaf, path: coloring.path(leaf), shapes }
    }

    fn width(&self) -> u64 {
        LEAST_WIDTH.max(LEAF_WIDTH * self.coloring.sequence().height().leaves())
    }

    fn is_on_path(&self, number: u32) -> bool {
        let height = self.coloring.sequence().height();
        self.path.iter().any(|step| step.node.heap_number(height) == u64::from(number))
    }

    fn center(&self, number: u32) -> (u64, u64) {
        let depth = number.ilog2();
        let place = u64::from(number - (1 << depth));
        (
            MARGIN + ((self.width() * (2 * place + 1)) >> (depth + 1)),
            72 + LEVEL_HEIGHT * u64::from(depth),
        )
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let top = self.center(1 << self.classes.len()).1 + 60;
        let rows = self.shapes.iter().map(|shape| shape.rows).max().unwrap_or(0);
        let (width, height) = (self.width() + 2 * MARGIN, top + 64 + rows * CELL + MARGIN);

        writeln!(
            out,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}""#
        )?;
        writeln!(out, r#" font-family="sans-serif" font-size="14" text-anchor="middle">"#)?;
        writeln!(out, r#"<rect width="100%" height="100%" fill="white"/>"#)?;

        let caption = format!(
            "The path to node {}, like every path, meets each of the {} colors once.",
            self.leaf.heap_number(self.coloring.sequence().height()),
            self.classes.len()
        );
        label(out, (width / 2, 26), &caption)?;
        self.write_tree(out)?;

        label(
            out,
            (width / 2, top),
            "Each color is a matrix, in which a node's cell holds its sibling's hash.",
        )?;
        label(
            out,
            (width / 2, top + 20),
            "The client fetches one row of each, and no replica learns which.",
        )?;
        (0..self.classes.len()).try_for_each(|color| self.write_matrix(out, color, top + 64))?;
        writeln!(out, "</svg>")
    }

    fn write_tree(&self, out: &mut dyn Write) -> io::Result<()> {
        for &number in self.classes.iter().flatten() {
            let ((x1, y1), (x2, y2)) = (self.center(number / 2), self.center(number));
            writeln!(
                out,
                r#"<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" {}/>"#,
                stroke(self.is_on_path(number))
            )?;
        }

        let colored = self
            .classes
            .iter()
            .zip(PALETTE)
            .flat_map(|(class, fill)| class.iter().map(move |&number| (number, fill)));
        for (number, fill) in colored.chain([(1, "white")]) {
            let ((x, y), stroke) =
                (self.center(number), stroke(number == 1 || self.is_on_path(number)));
            writeln!(out, r#"<circle cx="{x}" cy="{y}" r="{RADIUS}" fill="{fill}" {stroke}/>"#)?;
            label(out, (x, y), &number.to_string())?;
        }
        Ok(())
    }

    fn write_matrix(&self, out: &mut dyn Write, color: usize, top: u64) -> io::Result<()> {
        let (class, columns) = (&self.classes[color], self.shapes[color].row_bytes / NODE_BYTES);
        let middle =
            MARGIN + self.width() * (2 * color as u64 + 1) / (2 * self.classes.len() as u64);
        let left = middle.saturating_sub(columns * CELL / 2);
        let corner =
            |position: u64| (left + position % columns * CELL, top + position / columns * CELL);
        label(out, (middle, top - 16), &format!("color {color}"))?;

        for (position, number) in (0..).zip(class) {
            let (x, y) = corner(position);
            writeln!(
                out,
                r#"<rect x="{x}" y="{y}" width="{CELL}" height="{CELL}" fill="{}" {}/>"#,
                PALETTE[color],
                stroke(false)
            )?;
            label(out, (x + CELL / 2, y + CELL / 2), &number.to_string())?;
        }

        for step in self.path.iter().filter(|step| step.color == color) {
            let ((x, y), width, stroke) = (corner(step.position.0), columns * CELL, stroke(true));
            writeln!(
                out,
                r#"<rect x="{left}" y="{y}" width="{width}" height="{CELL}" fill="none" {stroke}/>"#
            )?;
            writeln!(
                out,
                r#"<circle cx="{}" cy="{}" r="13" fill="none" stroke="black"/>"#,
                x + CELL / 2,
                y + CELL / 2
            )?;
        }
        Ok(())
    }
}

fn stroke(marked: bool) -> &'static str {
    if marked { r#"stroke="black" stroke-width="3""# } else { r#"stroke="gray""# }
}

fn label(out: &mut dyn Write, (x, y): (u64, u64), text: &str) -> io::Result<()> {
    writeln!(out, r#"<text x="{x}" y="{}">{text}</text>"#, y + 5)
}
