//! Bursts of fast activity, as muscle makes.

use super::{Transients, frames, inflation};
use crate::math::order::{median, quantile};
use std::f64::consts::PI;

/// Fast activity is an artefact beyond this multiple of its median power.
pub const BURST: f64 = 6.0;

/// In frames of `n` values that overlap by half, at their Fourier frequencies numbered `bins`.
pub fn bursts(values: &[f64], n: usize, bins: &[usize]) -> Transients {
    if bins.len() < 3 || n < 2 || values.len() / 8 < n {
        return Transients::NONE;
    }
    let hann: Vec<_> = (0..n).map(|k| (PI * k as f64 / (n - 1) as f64).sin().powi(2)).collect();
    let spectra = frames::powers(values, &hann, n / 2, bins, true);
    let is_known = |power: &f64| !power.is_nan();
    if spectra.iter().any(|own| own.iter().copied().filter(is_known).count() < 12) {
        return Transients::NONE;
    }
    // Each frequency counts alike, so that neither a slope nor hum leaves few to judge by.
    let mut powers = vec![0.0; spectra[0].len()];
    for own in &spectra {
        let usual = median(own.iter().copied().filter(is_known)).max(1e-300) * bins.len() as f64;
        powers.iter_mut().zip(own).for_each(|(sum, power)| *sum += power / usual);
    }
    let mut known: Vec<_> = powers.iter().copied().filter(is_known).collect();
    let [quiet, usual] = [0.15, 0.5].map(|share| quantile(&mut known, share));
    let odd = (0..powers.len()).filter(|&at| powers[at] > BURST * usual);
    let all = known.iter().copied();
    Transients {
        runs: odd.map(|at| at * (n / 2)..at * (n / 2) + n).collect(),
        inflation: inflation(all.clone(), all.filter(|&power| power <= BURST * usual)),
        are_common: usual > BURST * quiet,
    }
}
