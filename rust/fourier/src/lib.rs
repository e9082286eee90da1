//! Fourier transforms of many short series, each of its own length.
//!
//! To plan a transform for a length with a large prime factor costs many times what running it does.
//! So only a few quick lengths are ever planned, and any other is reached from those by Bluestein's
//! convolution. This is a crate of its own so that it is not compiled again with the core.
#![forbid(unsafe_code)]
#![warn(missing_docs)]

use rustfft::{Fft, FftDirection, FftPlanner, num_complex::Complex64, num_traits::Zero};
use std::cell::RefCell;
use std::collections::HashMap;
use std::f64::consts::PI;
use std::sync::Arc;

/// The longest series to give these functions. Each thread keeps its plans, and this bounds them.
pub const LONGEST: usize = 1 << 14;

/// By length, and by whether the transform goes forward.
type Plans = HashMap<(usize, bool), Arc<dyn Fft<f64>>>;

thread_local! {
    static PLANS: RefCell<Plans> = RefCell::default();
}

/// A planned transform, which works in place.
fn planned(size: usize, direction: FftDirection) -> impl FnMut(&mut [Complex64]) {
    // A planner builds on its earlier plans, so with a shared one the last bits, and hence the
    // draws, would depend on what this thread had transformed before.
    let (key, fresh) = ((size, direction == FftDirection::Forward), || {
        FftPlanner::new().plan_fft(size, direction)
    });
    let plan = PLANS.with_borrow_mut(|plans| plans.entry(key).or_insert_with(fresh).clone());
    let mut scratch = vec![Complex64::zero(); plan.get_inplace_scratch_len()];
    move |values| plan.process_with_scratch(values, &mut scratch)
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

fn load(buffer: &mut [Complex64], values: impl ExactSizeIterator<Item = Complex64>) {
    buffer[values.len()..].fill(Complex64::zero());
    buffer.iter_mut().zip(values).for_each(|(own, value)| *own = value);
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
/// `length`. Neither `width` nor `count` may be 0, or over `length`.
pub fn transforms(rows: &[f64], width: usize, length: usize, count: usize) -> Vec<Complex64> {
    let mut found = Vec::with_capacity(rows.len() / width * count);
    let size = if is_quick(length) { length } else { quick_length(width + count - 1) };
    let (mut forward, mut buffer) =
        (planned(size, FftDirection::Forward), vec![Complex64::zero(); size]);
    if is_quick(length) {
        for row in rows.chunks_exact(width) {
            load(&mut buffer, row.iter().map(Complex64::from));
            forward(&mut buffer);
            found.extend(&buffer[..count]);
        }
        return found;
    }
    // As 2jt = j² + t² − (j − t)², the transform is a convolution with the chirp, between two
    // products with it. Only the lags from 1 − width to count − 1 are needed.
    let (chirp, mut inverse) = (chirp(length), planned(size, FftDirection::Inverse));
    let (mut kernel, scale) = (buffer.clone(), (size as f64).recip());
    (0..count).for_each(|lag| kernel[lag] = chirp[lag].conj() * scale);
    (1..width).for_each(|lag| kernel[size - lag] = chirp[lag].conj() * scale);
    forward(&mut kernel);
    for row in rows.chunks_exact(width) {
        load(&mut buffer, row.iter().zip(&chirp).map(|(x, turn)| turn * x));
        forward(&mut buffer);
        buffer.iter_mut().zip(&kernel).for_each(|(own, gain)| *own *= gain);
        inverse(&mut buffer);
        found.extend(buffer[..count].iter().zip(&chirp).map(|(own, turn)| own * turn));
    }
    found
}

/// For each row of `width` values, which may not be 0, the sum of its products with itself at each
/// lag below `width`.
pub fn lagged_products(rows: &[f64], width: usize) -> Vec<f64> {
    let size = quick_length(2 * width - 1);
    let (mut forward, mut buffer) =
        (planned(size, FftDirection::Forward), vec![Complex64::zero(); size]);
    let (mut found, scale) = (Vec::with_capacity(rows.len()), (size as f64).recip());
    for row in rows.chunks_exact(width) {
        load(&mut buffer, row.iter().map(Complex64::from));
        forward(&mut buffer);
        buffer.iter_mut().for_each(|own| *own = (own.norm_sqr() * scale).into());
        // A power spectrum is real and even, so either direction undoes it.
        forward(&mut buffer);
        found.extend(buffer[..width].iter().map(|own| own.re));
    }
    found
}
