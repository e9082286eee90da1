//! A periodogram's means over narrow bins, which are gamma under the Whittle likelihood.

use super::Spans;
use super::habits::Habits;
use crate::input::data::Periodogram;
use crate::math::linalg::dot;
use std::f64::consts::PI;

/// A bin spans this share of the range, but for limits that are shares of its own frequency.
const SHARE: f64 = 1.0 / 190.0;
const NARROWEST: f64 = 0.015;
const WIDEST: f64 = 0.1;
const LEAST: usize = 6;

#[derive(Clone)]
pub struct Bins {
    /// Each bin's mean frequency, and its log less the `pivot`.
    pub freqs: Vec<f64>,
    pub logs: Vec<f64>,
    /// The log of its mean ordinate less the `level`, and how many independent ones that is of.
    pub powers: Vec<f64>,
    pub counts: Vec<f64>,
    pub level: f64,
    pub pivot: f64,
    /// The mean of the last sixth of the `powers`.
    pub top: f64,
    pub range: (f64, f64),
    /// The least and the greatest SD of a peak.
    pub sds: [f64; 2],
    pub habits: Habits,
}

impl Bins {
    pub fn new(own: &Periodogram, spans: &Spans) -> Option<Self> {
        let ((low, high), (first, last)) = (spans.range, spans.fitted);
        let width = |f: f64| (SHARE * (high - low)).clamp(NARROWEST * f, WIDEST * f);
        let next = |&f: &f64| (f < high).then(|| f + width(f));
        let edges: Vec<_> = std::iter::successors(Some(low), next).take(2000).collect();
        let mut sums = vec![[0.0; 3]; edges.len()];
        for (angle, ordinate) in own.angles.iter().zip(&own.ordinates) {
            let f = first + angle / PI * (last - first);
            let is_inside = f >= low * (1.0 - 1e-9) && f <= high * (1.0 + 1e-9);
            if is_inside && !spans.skipped.iter().any(|&(a, b)| a <= f && f <= b) {
                let sum = &mut sums[edges.partition_point(|&edge| edge <= f).saturating_sub(1)];
                *sum = [sum[0] + 1.0, sum[1] + f, sum[2] + ordinate];
            }
        }
        sums.retain(|sum| sum[2] > 0.0 && sum[2].is_finite());
        if sums.len() < LEAST {
            return None;
        }
        let each = |f: &dyn Fn(&[f64; 3]) -> f64| sums.iter().map(f).collect::<Vec<_>>();
        let freqs = each(&|sum| sum[1] / sum[0]);
        let level = each(&|sum| (sum[2] / sum[0]).ln()).iter().sum::<f64>() / sums.len() as f64;
        let pivot = 0.5 * (low * high).ln();
        let mut steps: Vec<_> = freqs.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let least = 0.6 * steps[steps.len() / 4];
        let most = ((high - low) / 8.0).max(least);
        let powers = each(&|sum| (sum[2] / sum[0]).ln() - level);
        let last = &powers[powers.len() - powers.len() / 6..];
        Some(Self {
            top: last.iter().sum::<f64>() / last.len() as f64,
            logs: freqs.iter().map(|f| f.ln() - pivot).collect(),
            counts: each(&|sum| sum[0] * own.weight),
            sds: [least, most],
            range: spans.range,
            habits: Habits::even(spans.range),
            freqs,
            powers,
            level,
            pivot,
        })
    }

    /// The weighted least-squares line of `values` on the logs, as its level at 0 and its slope.
    pub fn line(&self, values: &[f64]) -> (f64, f64) {
        let total: f64 = self.counts.iter().sum();
        let (x, y) = (dot(&self.counts, &self.logs) / total, dot(&self.counts, values) / total);
        let weighted: Vec<_> =
            self.logs.iter().zip(&self.counts).map(|(a, n)| n * (a - x)).collect();
        let slope = dot(&weighted, values) / dot(&weighted, &self.logs);
        (y - slope * x, slope)
    }

    /// The bins within four SDs of a peak.
    pub fn under(&self, centre: f64, sd: f64) -> std::ops::Range<usize> {
        let at = |f: f64| self.freqs.partition_point(|&own| own < f);
        at(centre - 4.0 * sd)..at(centre + 4.0 * sd)
    }
}
