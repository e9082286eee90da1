//! Fourier transforms of many series, each of its own length.
//!
//! To plan a transform for a length with a large prime factor costs many times what running it does.
//! So only a few quick lengths are ever planned, and any other is reached from those by Bluestein's
//! convolution. This is a crate of its own so that it is not compiled again with the core.
#![forbid(unsafe_code)]
#![warn(missing_docs)]

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner, num_complex::Complex64, num_traits::Zero};
use std::cell::RefCell;
use std::collections::HashMap;
use std::f64::consts::PI;
use std::sync::Arc;
use std::thread::LocalKey;

/// The longest series to give these functions.
pub const LONGEST: usize = 1 << 17;
/// A thread keeps plans of each kind for so many points in all.
const KEPT: usize = 1 << 19;

type Plans<T> = RefCell<HashMap<usize, Arc<T>>>;

thread_local! {
    static COMPLEX: Plans<dyn Fft<f64>> = RefCell::default();
    static FROM_REAL: Plans<dyn RealToComplex<f64>> = RefCell::default();
    static TO_REAL: Plans<dyn ComplexToReal<f64>> = RefCell::default();
}

/// A kept plan, or a `fresh` one. That must come from a new planner: one builds on its earlier plans,
/// so the last bits, and hence the draws, would depend on what this thread had transformed before.
fn planned<T: ?Sized>(
    plans: &'static LocalKey<Plans<T>>,
    size: usize,
    fresh: impl FnOnce() -> Arc<T>,
) -> Arc<T> {
    plans.with_borrow_mut(|plans| {
        if !plans.contains_key(&size) && plans.keys().sum::<usize>() > KEPT {
            plans.clear();
        }
        plans.entry(size).or_insert_with(fresh).clone()
    })
}

/// A forward transform, which works in place.
fn complex(size: usize) -> impl FnMut(&mut [Complex64]) {
    let plan = planned(&COMPLEX, size, || FftPlanner::new().plan_fft_forward(size));
    let mut scratch = vec![Complex64::zero(); plan.get_inplace_scratch_len()];
    move |values| plan.process_with_scratch(values, &mut scratch)
}

/// Gives `take` the first half of the transform of each row, padded with zeros to `size`.
fn each_real(rows: &[f64], width: usize, size: usize, mut take: impl FnMut(&mut [Complex64])) {
    let plan = planned(&FROM_REAL, size, || RealFftPlanner::new().plan_fft_forward(size));
    let (mut input, mut output) = (plan.make_input_vec(), plan.make_output_vec());
    let mut scratch = plan.make_scratch_vec();
    for row in rows.chunks_exact(width) {
        input[..width].copy_from_slice(row);
        input[width..].fill(0.0);
        // It fails only for buffers that the plan did not make.
        drop(plan.process_with_scratch(&mut input, &mut output, &mut scratch));
        take(&mut output);
    }
}

/// The least length from `least` on that is a power of 2 times 1, 3, 5 or 9.
fn quick_length(least: usize) -> usize {
    let lengths = [1, 3, 5, 9].map(|odd| odd * least.div_ceil(odd).next_power_of_two());
    lengths.into_iter().fold(usize::MAX, usize::min)
}

/// Whether a length has only the factors 2, 3 and 5, or is a power of 2 times a small number.
fn is_quick(mut length: usize) -> bool {
    if length > 0 && length >> length.trailing_zeros() < 16 {
        return true;
    }
    for prime in [2, 3, 5] {
        while length > 1 && length.is_multiple_of(prime) {
            length /= prime;
        }
    }
    length == 1
}

/// exp(−iπ t² / n) for each t below n. The second half mirrors the first.
fn chirp(n: usize) -> Vec<Complex64> {
    // Each is a coarse turn times a fine one, so that few sines are needed.
    const FINE: usize = 64;
    let turn = |steps: usize| Complex64::cis(-PI * steps as f64 / n as f64);
    let fine: [_; FINE] = std::array::from_fn(turn);
    let coarse: Vec<_> = (0..2 * n).step_by(FINE).map(turn).collect();
    let steps = (0..=n / 2).map(|t| t * t % (2 * n));
    let mut values: Vec<_> = steps.map(|k| coarse[k / FINE] * fine[k % FINE]).collect();
    let sign = if n.is_multiple_of(2) { 1.0 } else { -1.0 };
    (n / 2 + 1..n).for_each(|t| values.push(values[n - t] * sign));
    values
}

/// The first `count` terms of the transform of each row of `width` values, padded with zeros to
/// `length`. `width` must be from 1 to `length`, and `count` from 1 to `length` / 2 + 1.
pub fn transforms(rows: &[f64], width: usize, length: usize, count: usize) -> Vec<Complex64> {
    let mut found = Vec::with_capacity(rows.len() / width * count);
    if is_quick(length) {
        each_real(rows, width, length, |own| found.extend(&own[..count]));
        return found;
    }
    // As 2jt = j² + t² − (j − t)², the transform is a convolution with the chirp, between two
    // products with it. Only the lags from 1 − width to count − 1 are needed.
    let (size, chirp) = (quick_length(width + count - 1), chirp(length));
    let (mut forward, scale) = (complex(size), (size as f64).recip());
    let [mut kernel, mut buffer] = [(); 2].map(|()| vec![Complex64::zero(); size]);
    (0..count).for_each(|lag| kernel[lag] = chirp[lag].conj() * scale);
    (1..width).for_each(|lag| kernel[size - lag] = chirp[lag].conj() * scale);
    forward(&mut kernel);
    for row in rows.chunks_exact(width) {
        buffer.iter_mut().zip(row.iter().zip(&chirp)).for_each(|(own, (x, turn))| *own = turn * x);
        buffer[width..].fill(Complex64::zero());
        forward(&mut buffer);
        // Between two conjugates, a forward transform is a backward one.
        buffer.iter_mut().zip(&kernel).for_each(|(own, gain)| *own = (*own * gain).conj());
        forward(&mut buffer);
        found.extend(buffer[..count].iter().zip(&chirp).map(|(own, turn)| own.conj() * turn));
    }
    found
}

/// Σ f(position, value), in eight running sums.
#[inline(always)]
fn sum(values: &[f64], f: impl Fn(f64, f64) -> f64) -> f64 {
    let (mut sums, mut places) = ([0.0; 8], std::array::from_fn::<_, 8, _>(|k| k as f64));
    let (whole, rest) = values.as_chunks::<8>();
    for part in whole {
        for k in 0..8 {
            (sums[k], places[k]) = (sums[k] + f(places[k], part[k]), places[k] + 8.0);
        }
    }
    sums.into_iter().chain(rest.iter().zip(places).map(|(&x, at)| f(at, x))).sum()
}

/// The periodogram of each row under a `window` of its length, at the same terms as [`transforms`].
/// So many `terms` of a polynomial are first taken out: none, the mean, or a straight line.
pub fn powers(rows: &[f64], window: &[f64], terms: u8, length: usize, count: usize) -> Vec<f64> {
    let (mut tapered, n) = (Vec::with_capacity(rows.len()), window.len() as f64);
    let (middle, squares) = (0.5 * (n - 1.0), ((n * n - 1.0) * n / 12.0).max(0.5));
    for row in rows.chunks_exact(window.len()) {
        // Counted from the first value, an offset costs the sums no digits.
        let first = if terms > 0 { row[0] } else { 0.0 };
        let level = if terms > 0 { sum(row, |_, x| x - first) / n } else { 0.0 };
        let rise = |at: f64, x: f64| (at - middle) * (x - first - level);
        let slope = if terms > 1 { sum(row, rise) / squares } else { 0.0 };
        let left = |at: i32, x: f64| x - first - level - slope * (f64::from(at) - middle);
        let places = 0..window.len() as i32;
        tapered.extend(places.zip(row).zip(window).map(|((at, &x), w)| left(at, x) * w));
    }
    let scale = sum(window, |_, w| w * w).recip();
    transforms(&tapered, window.len(), length, count).iter().map(|x| x.norm_sqr() * scale).collect()
}

/// For each row of `width` values, which may not be 0, the sum of its products with itself at each
/// lag below `width`.
pub fn lagged_products(rows: &[f64], width: usize) -> Vec<f64> {
    let size = 2 * quick_length(width);
    let back = planned(&TO_REAL, size, || RealFftPlanner::new().plan_fft_inverse(size));
    let (mut lags, mut scratch) = (back.make_output_vec(), back.make_scratch_vec());
    let (mut found, scale) = (Vec::with_capacity(rows.len()), (size as f64).recip());
    each_real(rows, width, size, |own| {
        own.iter_mut().for_each(|own| *own = (own.norm_sqr() * scale).into());
        drop(back.process_with_scratch(own, &mut lags, &mut scratch));
        found.extend(&lags[..width]);
    });
    found
}
