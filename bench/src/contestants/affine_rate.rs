//! How fast this processor issues `gf2p8affine`: the ceiling of the GFNI kernel.

use std::arch::x86_64::*;
use std::hint::black_box;

use treepir_it_pir::Backend;

use crate::timing::timed;

/// Independent chains, enough to fill the pipelines.
const CHAINS: usize = 12;
const ROUNDS: usize = 20_000_000;

/// Products of one plane's bit by one byte per millisecond, if `backend` is an available GFNI one.
/// Each byte of an instruction does 8 of them.
pub fn measure(backend: Backend) -> Option<f64> {
    let (width, ((), milliseconds)) = match backend {
        _ if !backend.is_available() => return None,
        // SAFETY: the back end is available, so the processor has these features.
        Backend::GfniAvx512 => (64, timed(|| unsafe { avx512() })),
        // SAFETY: as above.
        Backend::GfniAvx2 => (32, timed(|| unsafe { avx2() })),
        _ => return None,
    };
    Some((CHAINS * ROUNDS * width * 8) as f64 / milliseconds)
}

#[target_feature(enable = "gfni,avx512f,avx512bw")]
fn avx512() {
    let matrix = black_box(_mm512_set1_epi8(0x35));
    let mut chains = black_box([matrix; CHAINS]);
    for _ in 0..ROUNDS {
        for chain in &mut chains {
            *chain = _mm512_gf2p8affine_epi64_epi8::<0>(*chain, matrix);
        }
    }
    black_box(chains);
}

#[target_feature(enable = "gfni,avx2")]
fn avx2() {
    let matrix = black_box(_mm256_set1_epi8(0x35));
    let mut chains = black_box([matrix; CHAINS]);
    for _ in 0..ROUNDS {
        for chain in &mut chains {
            *chain = _mm256_gf2p8affine_epi64_epi8::<0>(*chain, matrix);
        }
    }
    black_box(chains);
}
