//! Large, slow swings, as blinks, movement and pops make.

use super::{Transients, inflation, mean, runs};
use crate::math::kernel::Kernel;
use crate::math::linalg::wide_dot;
use crate::math::order::{median, quantile, running_median};

/// A slow swing is an artefact beyond this many robust SDs.
pub const SWING: f64 = 4.5;
/// The seconds around a swing that go with it.
const MARGIN: f64 = 0.25;

fn rounded(value: f64) -> usize {
    value.round_ties_even() as usize
}

/// Two running means of `width` values, one after the other, at every `stride` values. It is NaN
/// wherever they reach a gap or an end.
fn smoothed(values: &[f64], width: usize, stride: usize) -> Vec<f64> {
    let mut low = vec![f64::NAN; values.len().div_ceil(stride)];
    if width > values.len() {
        return low;
    }
    let weight = |k: usize| k.min(2 * width - k) as f64 / (width as f64).powi(2);
    let triangle: Vec<_> = (1..2 * width).map(weight).collect();
    Kernel::best().enable(
        #[inline(always)]
        || {
            for (at, own) in low.iter_mut().enumerate() {
                let first = (at * stride).checked_sub(width / 2 * 2);
                if let Some(near) = first.and_then(|first| values[first..].get(..triangle.len())) {
                    *own = wide_dot(&triangle, near);
                }
            }
        },
    );
    low
}

/// The `values`, with `half` of them mirrored at each end.
fn mirrored(values: &[f64], half: usize) -> Vec<f64> {
    let (head, tail) = (&values[..half], &values[values.len() - half..]);
    head.iter().rev().chain(values).chain(tail.iter().rev()).copied().collect()
}

/// Takes out a running median, which a blink does not lift. On a slope that is the signal itself, so
/// it is smoothed as well. The ends are continued along the slope.
fn remove_baseline(values: &mut [f64], half: usize) {
    let (count, width) = (values.len(), 2 * half + 1);
    let [first, last] = [0, count - half].map(|at| median(values[at..][..half].iter().copied()));
    let slope = (last - first) / (count - half) as f64;
    for (at, value) in values.iter_mut().enumerate() {
        *value -= first + slope * (at as f64 - 0.5 * half as f64);
    }
    let medians = mirrored(&running_median(&mirrored(values, half), width), half);
    let mut sum: f64 = medians[..width].iter().sum();
    for (value, ends) in values.iter_mut().zip(medians.windows(width + 1)) {
        *value -= sum / width as f64;
        sum += ends[width] - ends[0];
    }
    values[count - 1] -= sum / width as f64;
}

/// Takes out the mean, and from three values on the straight line.
fn remove_line(values: &mut [f64]) {
    let (level, middle) = (mean(values.iter().copied()), 0.5 * (values.len() - 1) as f64);
    let ramp = (0..values.len()).map(|at| at as f64 - middle);
    let rise = mean(ramp.clone().zip(&*values).map(|(x, y)| x * (y - level)));
    let slope = if values.len() > 2 { rise / mean(ramp.clone().map(|x| x * x)) } else { 0.0 };
    values.iter_mut().zip(ramp).for_each(|(value, x)| *value -= level + slope * x);
}

/// What lies under about 4 Hz, less its baseline over 2 s, at every `stride` values.
fn slow(values: &[f64], fs: f64, stride: usize) -> Vec<f64> {
    let mut low = smoothed(values, rounded(0.1 * fs).max(1), stride);
    let half = rounded(fs / stride as f64).max(1);
    for run in runs(&low, |own| !own.is_nan()) {
        let own = &mut low[run];
        if own.len() <= half.saturating_mul(2) {
            remove_line(own);
        } else {
            // The second takes what the first leaves of a slow wave.
            remove_baseline(own, half);
            remove_baseline(own, half);
        }
    }
    low
}

/// Whether what passed for ordinary is mostly large swings to one side, as a blink each second is.
/// The slow waves of a brain go both ways.
fn is_lopsided(low: &[f64], fs: f64) -> bool {
    let (all, seconds) = (low.iter().copied(), low.len() as f64 / fs);
    let level = mean(all.clone());
    let variance = mean(all.clone().map(|x| (x - level).powi(2)));
    let skew = mean(all.clone().map(|x| (x - level).powi(3))).abs() / variance.powf(1.5);
    seconds >= 2.0 && skew >= (4.0 / seconds.sqrt()).max(0.5) && {
        let middle = median(all.clone());
        variance > 2.4 * (median(all.map(|x| (x - middle).abs())) / 0.6745).powi(2)
    }
}

/// In a series of `fs` values a second.
pub fn swings(values: &[f64], fs: f64) -> Transients {
    let stride = ((fs / 25.0) as usize).clamp(1, values.len().max(1));
    let (low, margin) = (slow(values, fs, stride), rounded(MARGIN * fs / stride as f64));
    let ordinary = |is_odd: &[bool]| -> Vec<f64> {
        let kept = low.iter().zip(is_odd).filter(|(x, is_odd)| !**is_odd && !x.is_nan());
        kept.map(|(x, _)| *x).collect()
    };
    let mut is_odd = vec![false; low.len()];
    let mut rest = ordinary(&is_odd);
    let known = rest.len();
    for _ in 0..4 {
        if rest.len() < 30 {
            break;
        }
        // A normal SD.
        let scale = quantile(&mut rest.iter().map(|x| x.abs()).collect::<Vec<_>>(), 0.75) / 1.15;
        let mut found = vec![false; low.len()];
        for run in runs(&low, |x| x.abs() > 2.0 * scale) {
            if low[run.clone()].iter().any(|x| x.abs() > SWING * scale) {
                let end = run.end.saturating_add(margin).min(low.len());
                found[run.start.saturating_sub(margin)..end].fill(true);
            }
        }
        if found == is_odd || scale == 0.0 {
            break;
        }
        (rest, is_odd) = (ordinary(&found), found);
    }
    let odd = runs(&is_odd, |&own| own);
    let covered: usize = odd.iter().map(ExactSizeIterator::len).sum();
    Transients {
        runs: odd
            .iter()
            .map(|run| run.start * stride..values.len().min(run.end * stride))
            .collect(),
        inflation: inflation(low.iter().map(|x| x * x), rest.iter().map(|x| x * x)),
        are_common: 2 * covered > known || is_lopsided(&rest, fs / stride as f64),
    }
}
