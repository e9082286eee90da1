//! A periodogram's means over narrow bins, which are gamma under the Whittle likelihood.

use super::Spans;
use super::habits::Habits;
use crate::input::data::Periodogram;
use crate::math::linalg::dot;
use crate::math::octet::{LANES, Octet};
use std::f64::consts::PI;
use std::ops::Range;

/// A bin spans this share of the range, but for limits that are shares of its own frequency.
const SHARE: f64 = 1.0 / 190.0;
const NARROWEST: f64 = 0.015;
const WIDEST: f64 = 0.1;
const LEAST: usize = 6;

/// Eight bins. Those that fill up the last eight count for nothing.
#[derive(Clone)]
pub struct Octets {
    pub freqs: Octet,
    pub logs: Octet,
    pub powers: Octet,
    pub counts: Octet,
}

#[derive(Clone)]
pub struct Bins {
    /// Each bin's mean frequency, and its log less the `pivot`.
    pub freqs: Vec<f64>,
    pub logs: Vec<f64>,
    /// The log of its mean ordinate less the `level`, and how many independent ones that is of.
    pub powers: Vec<f64>,
    pub counts: Vec<f64>,
    /// Those four again.
    pub octets: Vec<Octets>,
    /// Each octet's lowest frequency and its highest.
    ends: [Vec<f64>; 2],
    pub level: f64,
    /// The middle of the range in logs, and how far its ends are from that.
    pub pivot: f64,
    pub reach: f64,
    /// The mean of the last sixth of the `powers`.
    pub top: f64,
    pub range: (f64, f64),
    /// The least and the greatest SD of a peak.
    pub sds: [f64; 2],
    pub log_sds: (f64, f64),
    pub habits: Habits,
}

impl Bins {
    pub fn new(own: &Periodogram, spans: &Spans) -> Option<Self> {
        let ((low, high), (first, last)) = (spans.range, spans.fitted);
        let width = |f: f64| (SHARE * (high - low)).clamp(NARROWEST * f, WIDEST * f);
        let next = |&f: &f64| (f < high).then(|| f + width(f));
        let edges: Vec<_> = std::iter::successors(Some(low), next).take(2000).collect();
        let (mut sums, mut at) = (vec![[0.0; 3]; edges.len()], 0);
        for (angle, ordinate) in own.angles.iter().zip(&own.ordinates) {
            let f = first + angle / PI * (last - first);
            let is_inside = f >= low * (1.0 - 1e-9) && f <= high * (1.0 + 1e-9);
            if is_inside && !spans.skipped.iter().any(|&(a, b)| a <= f && f <= b) {
                // An ordinate mostly shares the bin of the one before it.
                if f < edges[at] || edges.get(at + 1).is_some_and(|&edge| edge <= f) {
                    at = edges.partition_point(|&edge| edge <= f).saturating_sub(1);
                }
                let sum = &mut sums[at];
                *sum = [sum[0] + 1.0, sum[1] + f, sum[2] + ordinate];
            }
        }
        sums.retain(|sum| sum[2] > 0.0 && sum[2].is_finite());
        if sums.len() < LEAST {
            return None;
        }
        let each = |f: &dyn Fn(&[f64; 3]) -> f64| sums.iter().map(f).collect::<Vec<_>>();
        let freqs = each(&|sum| sum[1] / sum[0]);
        let mut powers = each(&|sum| (sum[2] / sum[0]).ln());
        let level = powers.iter().sum::<f64>() / sums.len() as f64;
        powers.iter_mut().for_each(|power| *power -= level);
        let pivot = 0.5 * (low * high).ln();
        let mut steps: Vec<_> = freqs.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let least = 0.6 * steps[steps.len() / 4];
        let most = ((high - low) / 8.0).max(least);
        let last = &powers[powers.len() - powers.len() / 6..];
        let mut bins = Self {
            octets: vec![],
            ends: [vec![], vec![]],
            reach: high.ln() - pivot,
            log_sds: (least.ln(), most.ln()),
            top: last.iter().sum::<f64>() / last.len() as f64,
            logs: freqs.iter().map(|f| f.ln() - pivot).collect(),
            counts: each(&|sum| sum[0] * own.weight),
            sds: [least, most],
            range: spans.range,
            habits: Habits::even(),
            freqs,
            powers,
            level,
            pivot,
        };
        bins.pack();
        Some(bins)
    }

    fn pack(&mut self) {
        let last = self.freqs.len() - 1;
        let [freqs, logs, powers] =
            [&self.freqs, &self.logs, &self.powers].map(|own| Octet::pack(own, own[last]));
        let octets = |(at, counts): (usize, Octet)| Octets {
            freqs: freqs[at],
            logs: logs[at],
            powers: powers[at],
            counts,
        };
        self.octets = Octet::pack(&self.counts, 0.0).into_iter().enumerate().map(octets).collect();
        self.ends = [0, LANES - 1].map(|lane| freqs.iter().map(|own| own.0[lane]).collect());
    }

    /// As if each bin had `excess` times fewer ordinates.
    pub fn discount(&mut self, excess: f64) {
        self.counts.iter_mut().for_each(|count| *count /= excess);
        self.pack();
    }

    /// The cohort's log odds of a peak, at a frequency that is given like the `logs`.
    #[inline(always)]
    pub fn odds(&self, log: f64) -> f64 {
        self.habits.at(0.5 + 0.5 * log / self.reach)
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

    /// The octets that have a bin within four SDs of a peak.
    #[inline(always)]
    pub fn under(&self, centre: f64, sd: f64) -> Range<usize> {
        let (low, high) = (centre - 4.0 * sd, centre + 4.0 * sd);
        let (mut start, mut end) = (0, 0);
        for (&first, &last) in self.ends[0].iter().zip(&self.ends[1]) {
            start += usize::from(last < low);
            end += usize::from(first < high);
        }
        start..end
    }
}
