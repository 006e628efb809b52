//! The vectors that the kernels are written in. Naming them keeps the inner loops from depending
//! on what the compiler's vectoriser makes of them.

/// A vector of bytes.
pub(super) trait Vector: Copy {
    const BYTES: usize;

    /// From the start of `bytes`.
    fn load(bytes: &[u8]) -> Self;
    fn store(self, bytes: &mut [u8]);
    fn splat(word: u64) -> Self;
    fn xor(self, other: Self) -> Self;
}

/// Plain Rust. Two words become one SSE2 or NEON register.
#[derive(Clone, Copy)]
pub(super) struct Words<const COUNT: usize>(pub [u64; COUNT]);

impl<const COUNT: usize> Words<COUNT> {
    #[inline(always)]
    pub fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|word| combine(self.0[word], other.0[word])))
    }
}

impl<const COUNT: usize> Vector for Words<COUNT> {
    const BYTES: usize = 8 * COUNT;

    #[inline(always)]
    fn load(bytes: &[u8]) -> Self {
        Self(bytemuck::pod_read_unaligned(&bytes[..Self::BYTES]))
    }

    #[inline(always)]
    fn store(self, bytes: &mut [u8]) {
        bytes[..Self::BYTES].copy_from_slice(bytemuck::bytes_of(&self.0));
    }

    #[inline(always)]
    fn splat(word: u64) -> Self {
        Self([word; COUNT])
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        self.zip(other, |left, right| left ^ right)
    }
}
