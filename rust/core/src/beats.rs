//! The loops over heartbeats that turn them into an evenly sampled series.

use crate::error::{Result, ensure};
use crate::math::order;

/// An interval counts as at least this many milliseconds when a hole is divided into beats.
const SHORTEST: f64 = 100.0;
/// The most beats that one hole is filled with.
const MOST_FILLED: f64 = 1000.0;

/// The median of the values within `reach` of each, mirrored about the first and the last.
pub fn running_median(values: &[f64], reach: usize) -> Vec<f64> {
    if values.len() < 2 {
        return values.to_vec();
    }
    let period = 2 * (values.len() - 1);
    let mirrored = |at: usize| match at.abs_diff(reach) {
        at if at < values.len() => values[at],
        at => values[(at % period).min(period - at % period)],
    };
    let padded: Vec<f64> = (0..values.len() + 2 * reach).map(mirrored).collect();
    order::running_median(&padded, 2 * reach + 1)
}

/// A cubic between each two knots, given by its values and slopes there.
struct Cubics<'a> {
    knots: &'a [f64],
    values: &'a [f64],
    slopes: Vec<f64>,
}

/// The width of each piece, and the slope of its chord.
fn chords(knots: &[f64], values: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let chord = |(x, y): (&[f64], &[f64])| (x[1] - x[0], (y[1] - y[0]) / (x[1] - x[0]));
    knots.windows(2).zip(values.windows(2)).map(chord).unzip()
}

impl<'a> Cubics<'a> {
    /// The curve that cannot overshoot (Fritsch and Butland, 1984), through three knots or more.
    fn monotone(knots: &'a [f64], values: &'a [f64]) -> Self {
        let ((h, m), last) = (chords(knots, values), knots.len() - 1);
        let end = |outer: usize, inner: usize| {
            let slope = m[outer] + (m[outer] - m[inner]) * h[outer] / (h[outer] + h[inner]);
            let most = 3.0 * m[outer];
            slope.max(most.min(0.0)).min(most.max(0.0))
        };
        let slope = |k: usize| match k {
            0 => end(0, 1),
            _ if k == last => end(last - 1, last - 2),
            _ if m[k - 1] * m[k] <= 0.0 => 0.0,
            _ => {
                let (before, after) = (2.0 * h[k] + h[k - 1], h[k] + 2.0 * h[k - 1]);
                (before + after) / (before / m[k - 1] + after / m[k])
            }
        };
        Self { knots, values, slopes: (0..=last).map(slope).collect() }
    }

    /// The spline whose first two pieces are one cubic, as are its last two ("not a knot"), through
    /// four knots or more.
    fn spline(knots: &'a [f64], values: &'a [f64]) -> Self {
        let ((h, m), last) = (chords(knots, values), knots.len() - 1);
        // The weights of an end's slope and of its neighbour's, and their sum.
        let end = |outer: usize, inner: usize| {
            let both = h[outer] + h[inner];
            let near = (h[outer] + 2.0 * both) * h[inner] * m[outer];
            (h[inner], both, (near + h[outer] * h[outer] * m[inner]) / both)
        };
        // Elimination leaves each slope as `slopes[k]` less `uppers[k]` times the next.
        let (own, next, sum) = end(0, 1);
        let (mut uppers, mut slopes) = (vec![next / own; last], vec![sum / own; last + 1]);
        for k in 1..last {
            let pivot = (2.0 * (h[k - 1] + h[k]) - h[k] * uppers[k - 1]).recip();
            let sum = 3.0 * (h[k] * m[k - 1] + h[k - 1] * m[k]);
            (uppers[k], slopes[k]) = (h[k - 1] * pivot, (sum - h[k] * slopes[k - 1]) * pivot);
        }
        let (own, next, sum) = end(last - 1, last - 2);
        slopes[last] = (sum - next * slopes[last - 1]) / (own - next * uppers[last - 1]);
        (0..last).rev().for_each(|k| slopes[k] -= uppers[k] * slopes[k + 1]);
        Self { knots, values, slopes }
    }

    /// The curve at times that rise. The end pieces go on past their knots.
    fn at(&self, times: &[f64]) -> Vec<f64> {
        let (x, y, s, mut k) = (self.knots, self.values, &self.slopes, 0);
        let value = |&time: &f64| {
            while k + 2 < x.len() && time >= x[k + 1] {
                k += 1;
            }
            let (past, per_width) = (time - x[k], (x[k + 1] - x[k]).recip());
            let (share, chord) = (past * per_width, (y[k + 1] - y[k]) * per_width);
            let bend = s[k] + s[k + 1] - 2.0 * chord;
            y[k] + past * (s[k] + share * (chord - s[k] - bend + share * bend))
        };
        times.iter().map(value).collect()
    }
}

/// A cubic spline through `intervals` in ms, which end at `times` in seconds, at each time of a
/// rising `clock`. It would swing across a hole, so holes are first filled with beats from a curve
/// that cannot overshoot.
pub fn interpolated(times: &[f64], intervals: &[f64], clock: &[f64]) -> Result<Vec<f64>> {
    ensure!(
        times.len() >= 4 && times.len() == intervals.len(),
        Data,
        "a spline needs four beats or more, each with its time"
    );
    let mut knots = Vec::with_capacity(times.len());
    for (pair, interval) in times.windows(2).zip(&intervals[1..]) {
        let step = pair[1] - pair[0];
        ensure!(step > 0.0, Data, "two beats fall together at {} s; remove one", pair[0]);
        let count = (1000.0 * step / interval.max(SHORTEST)).round_ties_even();
        let count = count.clamp(1.0, MOST_FILLED);
        knots.extend((0..count as u32).map(|beat| pair[0] + step / count * f64::from(beat)));
    }
    knots.push(times[times.len() - 1]);
    if knots.len() == times.len() {
        return Ok(Cubics::spline(times, intervals).at(clock));
    }
    let filled = Cubics::monotone(times, intervals).at(&knots);
    Ok(Cubics::spline(&knots, &filled).at(clock))
}
