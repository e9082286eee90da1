//! What is measured in a recording. The cohort and each newcomer go through the same steps, so
//! whatever bias a short length brings is common to both.

use crate::error::{Result, ensure};
use serde::Deserialize;
use std::f64::consts::FRAC_PI_2;

/// Groups of cells, in each of which the power's unsteadiness is measured.
const GROUPS: usize = 6;
/// The figures that follow the cells: each group's unsteadiness, and the log of the mean value.
pub const EXTRAS: usize = GROUPS + 1;
/// The share of each segment under the Tukey taper.
const TAPER: f64 = 0.25;
/// The fewest samples that are transformed.
const LEAST: usize = 8;
/// The shortest excerpt lasts this many seconds, over the range's width in Hz.
const SHORTEST: f64 = 7.5;
/// The most excerpts of one length from one recording.
const EXCERPTS: usize = 6;
/// An excerpt under this share of its recording leaves a rest that is as good as the whole.
const SLIVER: f64 = 0.01;

/// Cells of frequency, and how series are cut before they are measured in those.
#[derive(Debug, Clone, Deserialize)]
pub struct Grid {
    /// The sampling rate in Hz.
    pub fs: f64,
    /// The cells' edges in Hz, rising.
    pub edges: Vec<f64>,
    /// Spans in Hz that are passed over. They rise, and do not overlap.
    pub exclude: Vec<[f64; 2]>,
    /// Segments of more seconds than this are cut into equal parts.
    pub longest: Option<f64>,
}

/// One recording, or one excerpt.
pub(super) struct Measured {
    /// The log density in each cell.
    pub cells: Vec<f64>,
    pub extras: [f64; EXTRAS],
    pub seconds: f64,
    /// The length of the segment that a typical sample lies in, in seconds.
    pub piece: f64,
}

/// Samples `from..to` of the segments, counted as if those lay end to end.
fn between<'a>(segments: &[&'a [f64]], from: usize, to: usize) -> Vec<&'a [f64]> {
    let mut passed = 0;
    let part = |segment: &&'a [f64]| {
        let [first, last] = [from, to].map(|at| at.saturating_sub(passed).min(segment.len()));
        passed += segment.len();
        &segment[first..last]
    };
    segments.iter().map(part).filter(|part| part.len() >= LEAST).collect()
}

fn count(segments: &[&[f64]]) -> usize {
    segments.iter().map(|segment| segment.len()).sum()
}

/// The values less a straight line, under the taper, and scaled so that its squares sum to 1. The
/// line is fitted under the taper too, or else a strong peak would leak into it.
fn tapered(values: &[f64]) -> Vec<f64> {
    let (n, first) = (values.len(), values[0]);
    let (mut taper, ramp) = (vec![1.0; n], 0.5 * TAPER * n as f64);
    for at in 0..(ramp - 0.5).ceil() as usize {
        taper[at] = (FRAC_PI_2 * (at as f64 + 0.5) / ramp).sin().powi(2);
        taper[n - 1 - at] = taper[at];
    }
    let (middle, mut sums) = (0.5 * (n - 1) as f64, [0.0; 5]);
    for (at, (value, h)) in values.iter().zip(&taper).enumerate() {
        let (t, x) = (at as f64 - middle, value - first);
        let terms = [1.0, x, t * t, t * x, *h];
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += h * term);
    }
    let (level, slope, scale) = (sums[1] / sums[0], sums[3] / sums[2], sums[4].sqrt().recip());
    for (at, (value, h)) in values.iter().zip(&mut taper).enumerate() {
        *h *= scale * (value - first - level - slope * (at as f64 - middle));
    }
    taper
}

impl Grid {
    pub(super) fn validate(&self) -> Result<()> {
        let (edges, spans) = (&self.edges, self.exclude.as_flattened());
        ensure!(
            (2..=129).contains(&edges.len())
                && edges[0] >= 0.0
                && edges[edges.len() - 1] <= 0.5 * self.fs * (1.0 + 1e-9)
                && self.fs < 1e100
                && spans.is_sorted()
                && edges.windows(2).all(|cell| self.observed(cell[0], cell[1]) > 0.0)
                && self.longest.is_none_or(|seconds| seconds > 0.0),
            Setting,
            "the cells must rise within 0 to {} Hz, and none may be wholly excluded",
            0.5 * self.fs
        );
        Ok(())
    }

    pub(super) fn cells(&self) -> usize {
        self.edges.len() - 1
    }

    /// The integral over a band, less its excluded spans, given the integral `up_to` any frequency.
    fn integral(&self, low: f64, high: f64, up_to: impl Fn(f64) -> f64) -> f64 {
        let within = |f: f64| up_to(f.max(low).min(high));
        self.exclude.iter().fold(up_to(high) - up_to(low), |left, &[first, last]| {
            left - (within(last) - within(first))
        })
    }

    /// The Hz of a band that are not excluded.
    pub(super) fn observed(&self, low: f64, high: f64) -> f64 {
        self.integral(low, high, |f| f)
    }

    /// The segments that are long enough to transform, with any that are too long cut.
    pub(super) fn pieces<'a>(&self, segments: &[&'a [f64]]) -> Vec<&'a [f64]> {
        let most = self.longest.map_or(usize::MAX, |seconds| (seconds * self.fs) as usize);
        let most = most.clamp(4 * LEAST, hbest_fourier::LONGEST / 2);
        let cut = |own: &&'a [f64]| own.chunks(own.len().div_ceil(own.len().div_ceil(most)));
        segments.iter().filter(|own| own.len() >= LEAST).flat_map(cut).collect()
    }

    /// The power between each two `edges`. The transform is padded, so that the figures change
    /// smoothly with the length.
    pub(super) fn powers(&self, segments: &[&[f64]], edges: &[f64]) -> Vec<f64> {
        let finest = edges.windows(2).map(|cell| cell[1] - cell[0]).fold(f64::MAX, f64::min);
        let resolving = ((self.fs / finest) as usize).min(hbest_fourier::LONGEST);
        let (pieces, mut sums) = (self.pieces(segments), vec![0.0; edges.len() - 1]);
        let total = count(&pieces) as f64;
        for piece in pieces.into_iter().filter(|piece| piece.len() >= LEAST) {
            let n = piece.len();
            let size = (n + n.min(4 * resolving)).max(resolving).next_power_of_two();
            let step = self.fs / size as f64;
            let top = ((edges[edges.len() - 1] / step + 0.5) as usize).min(size / 2);
            let terms = hbest_fourier::transforms(&tapered(piece), n, size, top + 1);
            // Summed from the top down, so that a steep spectrum's tail keeps its digits.
            let mut above = vec![0.0; top + 2];
            (0..=top).rev().for_each(|j| above[j] = above[j + 1] + terms[j].norm_sqr());
            let up_to = |f: f64| {
                let place = f / step + 0.5;
                let j = (place as usize).min(top);
                (place - j as f64) * (above[j] - above[j + 1]) - above[j]
            };
            for (sum, cell) in sums.iter_mut().zip(edges.windows(2)) {
                *sum +=
                    n as f64 / total * 2.0 / size as f64 * self.integral(cell[0], cell[1], up_to);
            }
        }
        sums
    }

    /// The log density between each two `edges`, unless there is no power.
    fn logs(&self, segments: &[&[f64]], edges: &[f64]) -> Option<Vec<f64>> {
        let mut sums = self.powers(segments, edges);
        sums.iter_mut()
            .zip(edges.windows(2))
            .for_each(|(sum, e)| *sum /= self.observed(e[0], e[1]));
        let floor = 1e-14 * sums.iter().sum::<f64>();
        floor.is_normal().then(|| sums.iter().map(|sum| sum.max(floor).ln()).collect())
    }

    /// `None` if the segments hold no power in the range.
    ///
    /// Unsteadiness is the mean log power of overlapping quarters, less the log power of the whole.
    /// It tells a burst, which will not last, from a level, which will.
    pub(super) fn measure(&self, segments: &[&[f64]]) -> Option<Measured> {
        let (cells, total) = (self.logs(segments, &self.edges)?, count(segments));
        let mut bounds: Vec<_> = (0..=GROUPS).map(|at| at * self.cells() / GROUPS).collect();
        bounds.dedup();
        let edges: Vec<_> = bounds.iter().map(|&at| self.edges[at]).collect();
        let length = (total / 4).max(LEAST);
        let quarter = |at: usize| {
            let from = at * total.saturating_sub(length) / 6;
            self.logs(&between(segments, from, from + length), &edges)
        };
        let (quarters, mut extras) =
            ((0..7).filter_map(quarter).collect::<Vec<_>>(), [0.0; EXTRAS]);
        for (at, group) in bounds.windows(2).enumerate() {
            let whole = self.pooled(&cells, group[0], group[1]);
            extras[at] = quarters.iter().map(|own| (own[at] - whole) / quarters.len() as f64).sum();
        }
        let mean = segments.iter().copied().flatten().sum::<f64>() / total as f64;
        extras[GROUPS] = mean.max(f64::MIN_POSITIVE).ln();
        let squares: f64 = self.pieces(segments).iter().map(|own| (own.len() as f64).powi(2)).sum();
        let (seconds, piece) = (total as f64 / self.fs, squares / total as f64 / self.fs);
        Some(Measured { cells, extras, seconds, piece })
    }

    fn pooled(&self, cells: &[f64], first: usize, last: usize) -> f64 {
        let power = |at: usize| cells[at].exp() * self.observed(self.edges[at], self.edges[at + 1]);
        let width = self.observed(self.edges[first], self.edges[last]);
        ((first..last).map(power).sum::<f64>() / width).ln()
    }

    /// The log density of every run of cells: those that start at the first edge, then at the next.
    pub(super) fn spans(&self, cells: &[f64]) -> Vec<f64> {
        let widths: Vec<_> = self.edges.windows(2).map(|e| self.observed(e[0], e[1])).collect();
        let powers: Vec<_> = cells.iter().zip(&widths).map(|(log, w)| log.exp() * w).collect();
        let mut found = Vec::with_capacity(self.span_count());
        for first in 0..cells.len() {
            let (mut power, mut width) = (0.0, 0.0);
            for at in first..cells.len() {
                (power, width) = (power + powers[at], width + widths[at]);
                found.push((power / width).ln());
            }
        }
        found
    }

    pub(super) fn span_count(&self) -> usize {
        self.cells() * (self.cells() + 1) / 2
    }

    /// The width of the cell at a band's middle.
    pub(super) fn width_near(&self, [low, high]: [f64; 2]) -> f64 {
        let at =
            self.edges.partition_point(|edge| *edge < 0.5 * (low + high)).clamp(1, self.cells());
        self.edges[at] - self.edges[at - 1]
    }

    /// The same as [`Self::around`], by each span's position.
    pub(super) fn corners(&self, band: [f64; 2]) -> [(usize, f64); 4] {
        let before = |first: usize| first * (2 * self.cells() - first + 1) / 2;
        self.around(band).map(|(first, last, weight)| (before(first) + last - first - 1, weight))
    }

    /// The four spans between which a band's log density lies: each one's edges, and its weight.
    pub(super) fn around(&self, [low, high]: [f64; 2]) -> [(usize, usize, f64); 4] {
        let cells = self.cells();
        let around = |f: f64| {
            let at = self.edges.partition_point(|edge| *edge <= f).clamp(1, cells) - 1;
            let share = (f - self.edges[at]) / (self.edges[at + 1] - self.edges[at]);
            [(at, 1.0 - share.clamp(0.0, 1.0)), (at + 1, share.clamp(0.0, 1.0))]
        };
        let (lows, highs) = (around(low), around(high));
        [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(a, b)| {
            let ((i, left), (j, right)) = (lows[a], highs[b]);
            // An edge alone stands for the cells on either side of it.
            let pad = usize::from(i == j);
            let (first, last) = (i.min(j).saturating_sub(pad), (i.max(j) + pad).min(cells));
            (first, last, left * right)
        })
    }

    /// A row for the whole recording, and one for each excerpt, end to end. Excerpts double in
    /// length from rung to rung, and lie evenly from the recording's start to its end.
    ///
    /// A row has the rung (−1 for the whole), the excerpt's place among those of its rung, its
    /// seconds, its typical segment's seconds, its log density in each cell, its [`EXTRAS`], and
    /// the log densities of the rest of the recording. Those are NaN if under a third is left.
    pub fn excerpts(&self, segments: &[&[f64]]) -> Result<Vec<f64>> {
        self.validate()?;
        let (total, mut rows) = (count(segments), vec![]);
        let Some(whole) = self.measure(segments) else { return Ok(rows) };
        let mut add = |rung: f64, place: usize, own: &Measured, rest: Option<Vec<f64>>| {
            rows.extend([rung, place as f64, own.seconds, own.piece]);
            rows.extend(own.cells.iter().chain(&own.extras));
            rows.extend(rest.unwrap_or_else(|| vec![f64::NAN; own.cells.len()]));
        };
        add(-1.0, 0, &whole, None);
        let shortest = SHORTEST * self.fs / (self.edges[self.cells()] - self.edges[0]);
        let lengths = (0..60).map(|rung| (shortest * 2_f64.powi(rung)).round() as usize);
        for (rung, length) in lengths.take_while(|&length| length < total).enumerate() {
            let places = (total / length).clamp(2, EXCERPTS);
            for place in 0..places {
                let from = place * (total - length) / (places - 1);
                let Some(own) = self.measure(&between(segments, from, from + length)) else {
                    continue;
                };
                let rest = if (length as f64) < SLIVER * total as f64 {
                    Some(whole.cells.clone())
                } else if 3 * length <= 2 * total {
                    let sides =
                        [between(segments, 0, from), between(segments, from + length, total)];
                    self.logs(&sides.concat(), &self.edges)
                } else {
                    None
                };
                add(rung as f64, place, &own, rest);
            }
        }
        Ok(rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::{collection::vec, prelude::*};

    fn grid(exclude: Vec<[f64; 2]>) -> Grid {
        let edges = (0..=10).map(|at| 0.05 * f64::from(at * at)).collect();
        Grid { fs: 10.0, edges, exclude, longest: None }
    }

    #[test]
    fn an_excluded_tone_adds_nothing() {
        let noise = |at: i32| (f64::from(at * at) * 0.7).sin();
        let tone = |at: i32| 5.0 * (f64::from(at) * 0.28 * std::f64::consts::TAU).sin();
        let quiet: Vec<_> = (0..4000).map(noise).collect();
        let loud: Vec<_> = (0..4000).map(|at| noise(at) + tone(at)).collect();
        let change = |grid: Grid| {
            let [a, b] = [&quiet, &loud].map(|x| grid.measure(&[x]).unwrap().cells[7]);
            b - a
        };
        assert!(change(grid(vec![[2.7, 2.9]])).abs() < 0.01);
        assert!(change(grid(vec![])) > 4.0);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_cells_hold_all_the_power(values in vec(-9.0..9.0_f64, 8..600), slope in -9.0..9.0_f64) {
            let grid = grid(vec![]);
            let tilted: Vec<_> =
                values.iter().enumerate().map(|(at, x)| x + 1e3 + slope * at as f64).collect();
            let spans = grid.spans(&grid.measure(&[&tilted]).unwrap().cells);
            let variance: f64 = tapered(&values).iter().map(|x| x * x).sum();
            prop_assert!((spans[9].exp() * 5.0 / variance - 1.0).abs() < 1e-8);
        }

        #[test]
        fn a_band_on_the_edges_is_its_own_span(first in 0..10_usize, more in 1..10_usize, cells in vec(-5.0..5.0_f64, 10)) {
            let (grid, last) = (grid(vec![[1.0, 1.1]]), (first + more).min(10));
            let (spans, band) = (grid.spans(&cells), [grid.edges[first], grid.edges[last]]);
            let found: f64 = grid.corners(band).iter().map(|&(at, w)| w * spans[at]).sum();
            prop_assert!((found - grid.pooled(&cells, first, last)).abs() < 1e-9);
        }
    }
}
