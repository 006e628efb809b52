//! Reed-Solomon error correction, up to the unique radius: of `k` samples of a polynomial of degree
//! `t`, at most `(k - t - 1) / 2` may be wrong.

use crate::field::Field;
use crate::shamir::{Interpolation, Sample};

/// Positions that are compared at once. Finding a liar costs one such block again.
const BLOCK: usize = 4096;

/// The samples that are left once those that are wrong in any position are dropped, or `None` if
/// there are more of those than can be corrected.
///
/// Dropping a wrong sample leaves the others within the radius, so each position needs decoding
/// only if it shows a new liar.
pub(crate) fn agreeing<'a, F: Field>(
    samples: &[Sample<'a, F>],
    threshold: usize,
) -> Option<Vec<Sample<'a, F>>> {
    let (mut kept, length) = (samples.to_vec(), samples[0].values.len());

    for start in (0..length).step_by(BLOCK) {
        loop {
            let cut = |sample: &Sample<'a, F>| Sample {
                values: &sample.values[start..length.min(start + BLOCK)],
                ..*sample
            };
            let block: Vec<Sample<F>> = kept.iter().map(cut).collect();
            let (needed, further) = block.split_at(threshold + 1);

            let polynomials = Interpolation::through(needed);
            let Some(position) = further.iter().find_map(|sample| polynomials.misfit(sample))
            else {
                break;
            };
            let wrong = locate(&block, position, threshold)?;
            kept.retain(|sample| !wrong.contains(&sample.point));
        }
    }
    Some(kept)
}

/// The points whose values at `position` are wrong, of which there is at least one.
fn locate<F: Field>(samples: &[Sample<F>], position: usize, threshold: usize) -> Option<Vec<F>> {
    // Under these weights, the power sums of a polynomial's values vanish up to this count. What
    // is left is a sum of one geometric sequence for each error, with its point as the ratio.
    let weights = Interpolation::through(samples).into_weights();
    let mut terms: Vec<F> = samples
        .iter()
        .zip(weights)
        .map(|(sample, weight)| weight.mul(sample.values[position]))
        .collect();
    let mut syndromes = Vec::new();
    for _ in threshold + 1..samples.len() {
        syndromes.push(terms.iter().fold(F::ZERO, |sum, &term| sum.add(term)));
        terms.iter_mut().zip(samples).for_each(|(term, sample)| *term = term.mul(sample.point));
    }

    let recurrence = shortest_recurrence(&syndromes);
    let is_root = |&point: &F| {
        recurrence.iter().fold(F::ZERO, |value, &next| value.mul(point).add(next)) == F::ZERO
    };
    let roots: Vec<F> = samples.iter().map(|sample| sample.point).filter(is_root).collect();

    let errors = recurrence.len() - 1;
    (errors > 0 && roots.len() == errors && 2 * errors <= syndromes.len()).then_some(roots)
}

/// Berlekamp and Massey's algorithm. The result is the characteristic polynomial, highest power
/// first, so that a root at 0 is kept as a trailing zero.
fn shortest_recurrence<F: Field>(sequence: &[F]) -> Vec<F> {
    let mut current = vec![F::ZERO; sequence.len() + 1];
    current[0] = F::ONE;
    let (mut earlier, mut earlier_miss, mut shift, mut length) = (current.clone(), F::ONE, 1, 0);

    for known in 0..sequence.len() {
        let recent = sequence[..=known].iter().rev();
        let miss = current
            .iter()
            .zip(recent)
            .fold(F::ZERO, |sum, (&factor, &value)| sum.add(factor.mul(value)));

        let before = current.clone();
        let factor = F::ZERO.sub(miss.mul(earlier_miss.inverse()));
        F::add_scaled(&mut current[shift..], factor, &earlier[..earlier.len() - shift]);

        if miss != F::ZERO && 2 * length <= known {
            (earlier, earlier_miss, shift, length) = (before, miss, 0, known + 1 - length);
        }
        shift += 1;
    }

    current.truncate(length + 1);
    current
}
