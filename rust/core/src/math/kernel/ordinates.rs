//! The double-precision kernels, written once for any vector width.
//!
//! Everything is inlined into `with_simd`, where the instruction set is enabled. Closures would
//! not be, so the loops over a block are written out.

use pulp::{Simd, WithSimd};
use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

/// Vectors in flight together, to hide the latency of the recurrence.
const BLOCK: usize = 4;
/// The largest magnitude of an argument to `exp`.
const REACH: f64 = 600.0;
/// 1/k! from k = 11 down to 0. The first term left out is below 7e-15 on |r| ≤ ln 2 / 2.
const TAYLOR: [f64; 12] = {
    let mut terms = [1.0; 12];
    let mut k = 1;
    while k < 12 {
        terms[11 - k] = terms[12 - k] / k as f64;
        k += 1;
    }
    terms
};

type Block<S> = [<S as Simd>::f64s; BLOCK];

/// A block from `values[at..]`, filled with `padding` past the end.
#[inline(always)]
fn load<S: Simd>(s: S, values: &[f64], at: usize, padding: f64) -> Block<S> {
    if let Some(whole) = values.get(at..at + BLOCK * S::F64_LANES) {
        return bytemuck::pod_read_unaligned(bytemuck::cast_slice(whole));
    }
    let mut block = [s.splat_f64s(padding); BLOCK];
    let rest = &values[at..];
    bytemuck::cast_slice_mut(&mut block)[..rest.len()].copy_from_slice(rest);
    block
}

#[inline(always)]
fn store<S: Simd>(block: &Block<S>, values: &mut [f64]) {
    values.copy_from_slice(&bytemuck::cast_slice(block)[..values.len()]);
}

#[inline(always)]
fn total<S: Simd>(s: S, block: Block<S>) -> S::f64s {
    s.add_f64s(s.add_f64s(block[0], block[1]), s.add_f64s(block[2], block[3]))
}

#[inline(always)]
fn clamp<S: Simd>(s: S, mut x: Block<S>) -> Block<S> {
    for x in &mut x {
        *x = s.min_f64s(s.max_f64s(*x, s.splat_f64s(-REACH)), s.splat_f64s(REACH));
    }
    x
}

/// exp(x) = 2ⁿ exp(r) for |x| ≤ `REACH`, with a relative error below 1e-13.
#[inline(always)]
fn exp<S: Simd>(s: S, x: Block<S>) -> Block<S> {
    // Adding 1.5 × 2⁵² rounds to an integer. Adding 2²⁰ + 1023 to that integer leaves the biased
    // exponent at the foot of the upper 32 bits, from where a 32-bit shift lifts it into place.
    let round = s.splat_f64s(6_755_399_441_055_744.0);
    let bias = s.splat_f64s(1_048_576.0 + 1023.0);
    let (mut r, mut power) = (x, x);
    for i in 0..BLOCK {
        let n = s.sub_f64s(s.mul_add_e_f64s(x[i], s.splat_f64s(LOG2_E), round), round);
        r[i] = s.mul_add_e_f64s(n, s.splat_f64s(-LN_2), x[i]);
        let biased = s.add_f64s(n, bias);
        power[i] = if S::F64_LANES == 1 {
            bytemuck::cast(bytemuck::cast::<_, u64>(biased) << 20)
        } else {
            bytemuck::cast(s.wrapping_dyn_shl_u32s(bytemuck::cast(biased), s.splat_u32s(20)))
        };
    }
    let mut sum = [s.splat_f64s(TAYLOR[0]); BLOCK];
    // If the compiler unrolls this loop it also separates the block's chains, and then each
    // multiply-add waits for the one before.
    for &term in std::hint::black_box(&TAYLOR[1..]) {
        for i in 0..BLOCK {
            sum[i] = s.mul_add_e_f64s(sum[i], r[i], s.splat_f64s(term));
        }
    }
    for i in 0..BLOCK {
        sum[i] = s.mul_f64s(sum[i], power[i]);
    }
    sum
}

/// One step of Clenshaw's recurrence: `older` becomes term + twice_cos · newer − older.
#[inline(always)]
fn recur<S: Simd>(s: S, term: f64, twice_cos: S::f64s, newer: S::f64s, older: &mut S::f64s) {
    *older = s.mul_add_e_f64s(twice_cos, newer, s.sub_f64s(s.splat_f64s(term), *older));
}

#[inline(always)]
fn curve<S: Simd>(s: S, cos: Block<S>, theta: &[f64]) -> Block<S> {
    let mut twice = cos;
    for x in &mut twice {
        *x = s.add_f64s(*x, *x);
    }
    let (pairs, last) = theta[1..].as_chunks::<2>();
    let mut newer = [s.splat_f64s(last.first().copied().unwrap_or(0.0)); BLOCK];
    let mut older = [s.splat_f64s(0.0); BLOCK];
    for &[low, high] in pairs.iter().rev() {
        for i in 0..BLOCK {
            recur(s, high, twice[i], newer[i], &mut older[i]);
            recur(s, low, twice[i], older[i], &mut newer[i]);
        }
    }
    for i in 0..BLOCK {
        let sum =
            s.sub_f64s(s.mul_f64s(s.mul_f64s(twice[i], s.splat_f64s(0.5)), newer[i]), older[i]);
        newer[i] = s.mul_add_e_f64s(sum, s.splat_f64s(SQRT_2), s.splat_f64s(theta[0]));
    }
    newer
}

pub(super) struct RatioSum<'a> {
    pub cos: &'a [f64],
    pub log_y: &'a [f64],
    pub theta: &'a [f64],
}

impl WithSimd for RatioSum<'_> {
    type Output = f64;
    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> f64 {
        let mut sum = s.splat_f64s(0.0);
        for at in (0..self.cos.len()).step_by(BLOCK * S::F64_LANES) {
            let mut x = curve(s, load(s, self.cos, at, 0.0), self.theta);
            let log_y: Block<S> = load(s, self.log_y, at, f64::NEG_INFINITY);
            for i in 0..BLOCK {
                x[i] = s.sub_f64s(log_y[i], x[i]);
            }
            sum = s.add_f64s(sum, total(s, exp(s, clamp(s, x))));
        }
        s.reduce_sum_f64s(sum)
    }
}

pub(super) struct Curve<'a> {
    pub cos: &'a [f64],
    pub theta: &'a [f64],
}

impl WithSimd for Curve<'_> {
    type Output = Vec<f64>;
    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> Vec<f64> {
        let mut values = self.cos.to_vec();
        for part in values.chunks_mut(BLOCK * S::F64_LANES) {
            store::<S>(&curve(s, load(s, part, 0, 0.0), self.theta), part);
        }
        values
    }
}

pub(super) struct Exp<'a>(pub &'a mut [f64]);

impl WithSimd for Exp<'_> {
    type Output = ();
    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) {
        for part in self.0.chunks_mut(BLOCK * S::F64_LANES) {
            store::<S>(&exp(s, clamp(s, load(s, part, 0, 0.0))), part);
        }
    }
}

pub(super) struct Moments<'a> {
    pub cos: &'a [f64],
    pub values: &'a [f64],
    pub count: usize,
}

impl WithSimd for Moments<'_> {
    type Output = Vec<f64>;
    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> Vec<f64> {
        let mut sums = vec![[s.splat_f64s(0.0); 2]; self.count.div_ceil(2)];
        for at in (0..self.cos.len()).step_by(BLOCK * S::F64_LANES) {
            let mut twice: Block<S> = load(s, self.cos, at, 0.0);
            let mut even: Block<S> = load(s, self.values, at, 0.0);
            let mut odd = even;
            for i in 0..BLOCK {
                odd[i] = s.mul_f64s(even[i], twice[i]);
                twice[i] = s.add_f64s(twice[i], twice[i]);
            }
            for pair in &mut sums {
                *pair = [s.add_f64s(pair[0], total(s, even)), s.add_f64s(pair[1], total(s, odd))];
                for i in 0..BLOCK {
                    even[i] = s.mul_add_e_f64s(twice[i], odd[i], s.neg_f64s(even[i]));
                    odd[i] = s.mul_add_e_f64s(twice[i], even[i], s.neg_f64s(odd[i]));
                }
            }
        }
        let mut moments = vec![0.0; self.count];
        for (b, (moment, &sum)) in moments.iter_mut().zip(sums.as_flattened()).enumerate() {
            *moment = s.reduce_sum_f64s(sum) * if b == 0 { 1.0 } else { SQRT_2 };
        }
        moments
    }
}

pub(super) struct FmaCeiling(pub usize);

impl WithSimd for FmaCeiling {
    type Output = usize;
    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> usize {
        let half = s.splat_f64s(std::hint::black_box(0.5));
        let mut chains = std::hint::black_box([half; 12]);
        for _ in 0..self.0 {
            for x in &mut chains {
                *x = s.mul_add_e_f64s(*x, half, half);
            }
        }
        std::hint::black_box(chains).len() * self.0 * S::F64_LANES
    }
}
