//! Strassen's algorithm as a list of block products, for any field and any depth.
//!
//! Cut `A`, `B` and `C = A·B` into grids of `2^depth` by `2^depth` blocks, filled up with zeros
//! where a size is odd. Each product multiplies a sum of blocks of `A` by a sum of blocks of `B`,
//! and adds the result to some blocks of `C`. Flattening the recursion like this lets a kernel
//! form the sums while it packs its operands and writes out, with no temporary matrices.

/// A block of the grid, and the sign that it carries in a sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term {
    /// Counted in blocks.
    pub row: usize,
    /// Counted in blocks.
    pub column: usize,
    /// Whether the block is subtracted, which in a binary field changes nothing.
    pub negative: bool,
}

/// One of the products that make up `C`.
#[derive(Clone, Debug)]
pub struct BlockProduct {
    /// The blocks of `A` to sum.
    pub left: Vec<Term>,
    /// The blocks of `B` to sum.
    pub right: Vec<Term>,
    /// The blocks of `C` that get the product of the two sums.
    pub outputs: Vec<Term>,
}

const fn plus(row: usize, column: usize) -> Term {
    Term { row, column, negative: false }
}

const fn minus(row: usize, column: usize) -> Term {
    Term { row, column, negative: true }
}

/// The seven products of one level: the blocks of `A`, of `B` and of `C`.
const LEVEL: [[&[Term]; 3]; 7] = [
    [&[plus(0, 0), plus(1, 1)], &[plus(0, 0), plus(1, 1)], &[plus(0, 0), plus(1, 1)]],
    [&[plus(1, 0), plus(1, 1)], &[plus(0, 0)], &[plus(1, 0), minus(1, 1)]],
    [&[plus(0, 0)], &[plus(0, 1), minus(1, 1)], &[plus(0, 1), plus(1, 1)]],
    [&[plus(1, 1)], &[plus(1, 0), minus(0, 0)], &[plus(0, 0), plus(1, 0)]],
    [&[plus(0, 0), plus(0, 1)], &[plus(1, 1)], &[minus(0, 0), plus(0, 1)]],
    [&[plus(1, 0), minus(0, 0)], &[plus(0, 0), plus(0, 1)], &[plus(1, 1)]],
    [&[plus(0, 1), minus(1, 1)], &[plus(1, 0), plus(1, 1)], &[plus(0, 0)]],
];

/// The `7^depth` products that make up `C`.
pub fn products(depth: u32) -> impl Iterator<Item = BlockProduct> {
    (0..7usize.pow(depth)).map(move |number| {
        let [left, right, outputs] = [0, 1, 2].map(|side| {
            let levels = (0..depth).map(|level| LEVEL[number / 7usize.pow(level) % 7][side]);
            levels.fold(vec![plus(0, 0)], |outer, inner| refine(&outer, inner))
        });
        BlockProduct { left, right, outputs }
    })
}

fn refine(outer: &[Term], inner: &[Term]) -> Vec<Term> {
    let within = |outer: &Term, inner: &Term| Term {
        row: 2 * outer.row + inner.row,
        column: 2 * outer.column + inner.column,
        negative: outer.negative != inner.negative,
    };
    outer.iter().flat_map(|outer| inner.iter().map(move |inner| within(outer, inner))).collect()
}
