//! The power of short frames at a few of their Fourier frequencies. So few are wanted that plain
//! sums are several times as quick as a fast transform.

use crate::math::kernel::Kernel;
use crate::math::octet::{LANES, Octet};
use std::f64::consts::{PI, TAU};

/// Frames that are summed together, and the frequencies whose cosines and sines fill an octet.
const BATCH: usize = 6;
const HALF: usize = LANES / 2;

/// For each of the `bins`, the squared transform of a frame under the `window` at every `step`
/// values. It is NaN for a frame that has a gap. `centred` frames first lose their mean.
pub fn powers(
    values: &[f64],
    window: &[f64],
    step: usize,
    bins: &[usize],
    centred: bool,
) -> Vec<Vec<f64>> {
    let n = window.len();
    let count = values.len().checked_sub(n).map_or(0, |room| room / step + 1);
    let circle: Vec<_> = (0..n).map(|k| (TAU * k as f64 / n as f64).sin_cos()).collect();
    let mut found = vec![vec![0.0; count]; bins.len()];
    for (bins, found) in bins.chunks(HALF).zip(found.chunks_mut(HALF)) {
        let mut waves = vec![Octet::ZERO; n];
        for (lane, bin) in bins.iter().enumerate() {
            for (k, (wave, weight)) in waves.iter_mut().zip(window).enumerate() {
                let (sin, cos) = circle[k * bin % n];
                (wave.0[lane], wave.0[HALF + lane]) = (weight * cos, weight * sin);
            }
        }
        if centred {
            let mean = waves.iter().fold(Octet::ZERO, |sum, &wave| sum + wave) / n as f64;
            waves.iter_mut().for_each(|wave| *wave = *wave - mean);
        }
        for first in (0..count).step_by(BATCH) {
            let frames = std::array::from_fn(|k| &values[(first + k).min(count - 1) * step..][..n]);
            for (at, sums) in (first..count).zip(transforms(frames, &waves)) {
                for (lane, own) in found.iter_mut().enumerate() {
                    own[at] = sums.0[lane].powi(2) + sums.0[HALF + lane].powi(2);
                }
            }
        }
    }
    found
}

fn transforms(frames: [&[f64]; BATCH], waves: &[Octet]) -> [Octet; BATCH] {
    Kernel::best().enable(
        #[inline(always)]
        || {
            let mut sums = [Octet::ZERO; BATCH];
            for (k, &wave) in waves.iter().enumerate() {
                for (sum, frame) in sums.iter_mut().zip(frames) {
                    *sum += wave * frame[k];
                }
            }
            sums
        },
    )
}

/// How large a series is at these `bins`, in each frame of `n` of its steps. Steps are taken so
/// that no drift leaks into the bins, and what that does to each frequency is undone.
pub fn frame_sizes(values: &[f64], n: usize, bins: &[usize]) -> Vec<f64> {
    let steps: Vec<_> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let gain = |k: usize| (PI * k as f64 / n as f64).sin().powi(2);
    let window: Vec<_> = (0..n).map(gain).collect();
    let mut sums = vec![0.0; steps.len() / n];
    for (own, &bin) in powers(&steps, &window, n, bins, false).iter().zip(bins) {
        let scale = gain(bin).recip();
        sums.iter_mut().zip(own).for_each(|(sum, power)| *sum += power * scale);
    }
    sums.into_iter().map(|sum| sum.sqrt() / n as f64).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wave_shows_at_its_own_bin_and_a_gap_spoils_only_its_frames() {
        let wave = |k: i32| 50.0 + 3.0 * (TAU * 5.0 * f64::from(k) / 20.0 + 0.4).cos();
        let mut values: Vec<_> = (0..99).map(wave).collect();
        values[75] = f64::NAN;
        let found = powers(&values, &[1.0; 20], 10, &[0, 1, 2, 3, 5], true);
        for (at, own) in found.iter().enumerate() {
            let truth = if at == 4 { 900.0 } else { 0.0 };
            assert!(own.len() == 8 && own[6].is_nan() && own[7].is_nan());
            assert!(own[..6].iter().all(|power| (power - truth).abs() < 1e-9));
        }
    }
}
