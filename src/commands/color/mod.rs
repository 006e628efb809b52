mod picture;

use clap::{ArgGroup, Args};
use serde::Serialize;
use serde_json::json;
use treepir_coloring::{ColorSequence, Coloring, Height, Node};

use crate::failure::Failure;
use crate::output;
use picture::Picture;

/// Show the coloring of a perfect tree, or of one leaf's path
#[derive(Debug, Args)]
#[command(group = ArgGroup::new("sequence").required(true))]
#[command(
    after_help = "Examples:\n  treepir color --height 3\n  treepir color --sizes 3,6,8,13 --leaf 5\n  \
    treepir color --height 4 --svg > tree.svg"
)]
pub struct Color {
    /// The tree's height; its classes are equal unless --weights is given
    #[arg(long, value_name = "H", group = "sequence")]
    height: Option<u64>,

    /// The nodes of each class
    #[arg(long, value_name = "A,B,...", value_delimiter = ',', group = "sequence")]
    sizes: Vec<u64>,

    /// With --height: a weight for each color; the last one stands for all further colors
    #[arg(long, value_name = "A,B,...", value_delimiter = ',', conflicts_with = "sizes")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    weights: Vec<u64>,

    /// Show only the path to this leaf, which works up to height 40
    #[arg(long, value_name = "INDEX")]
    leaf: Option<u64>,

    /// Draw the tree as SVG, with that leaf's path marked and the matrices beneath
    #[arg(long, conflicts_with = "json")]
    svg: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Classes<'a> {
    sizes: &'a [u64],
    classes: Vec<Vec<u32>>,
}

#[derive(Serialize)]
struct PathStep {
    node: u64,
    color: usize,
    position: u64,
}

impl Color {
    pub fn run(self) -> Result<(), Failure> {
        let coloring = Coloring::new(match self.height {
            Some(height) => ColorSequence::weighted(Height::new(height)?, &self.weights),
            None => ColorSequence::new(self.sizes.clone())?,
        });

        let height = coloring.sequence().height();
        match self.leaf {
            Some(leaf) if leaf >= height.leaves() => Err(Failure::usage(format!(
                "a tree of height {height} has the leaves 0 to {}, and no leaf {leaf}",
                height.leaves() - 1
            ))),
            leaf if self.svg => {
                draw(&coloring, Node::leaf(leaf.unwrap_or(height.leaves() * 3 / 8)))
            }
            Some(leaf) => self.print_path(&coloring, Node::leaf(leaf)),
            None => self.print_classes(&coloring),
        }
    }

    fn print_classes(&self, coloring: &Coloring) -> Result<(), Failure> {
        let classes = coloring.classes()?;
        if self.json {
            return output::json(&Classes { sizes: coloring.sequence().sizes(), classes });
        }

        output::write(|out| {
            for (color, class) in classes.iter().enumerate() {
                write!(out, "color {color} ({} nodes):", class.len())?;
                class.iter().try_for_each(|node| write!(out, " {node}"))?;
                writeln!(out)?;
            }
            Ok(())
        })
    }

    fn print_path(&self, coloring: &Coloring, leaf: Node) -> Result<(), Failure> {
        let steps = coloring.path(leaf).into_iter().map(|step| PathStep {
            node: step.node.heap_number(coloring.sequence().height()),
            color: step.color,
            position: step.position.0,
        });
        let path: Vec<PathStep> = steps.collect();
        if self.json {
            return output::json(&json!({ "sizes": coloring.sequence().sizes(), "path": path }));
        }

        output::write(|out| {
            writeln!(out, "{:>14} {:>5} {:>12}", "node", "color", "position")?;
            path.iter().try_for_each(|PathStep { node, color, position }| {
                writeln!(out, "{node:>14} {color:>5} {position:>12}")
            })
        })
    }
}

fn draw(coloring: &Coloring, leaf: Node) -> Result<(), Failure> {
    if !(1..=picture::MAX_HEIGHT).contains(&coloring.sequence().sizes().len()) {
        return Err(Failure::usage(format!("--svg draws heights 1 to {}", picture::MAX_HEIGHT)));
    }
    let picture = Picture::new(coloring, coloring.classes()?, leaf);
    output::write(|out| picture.write(out))
}
