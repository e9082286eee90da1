//! Each recording's own log spectrum and band powers. Nothing here knows its group, or borrows
//! from another recording but for a shape that all of them share.

use crate::error::Result;
use crate::input::data::{Data, Periodogram};
use crate::input::design::Design;
use crate::math::kernel::Kernel;
use crate::math::parallel::on_threads;
use crate::summary::bands::{Band, Direct, effective_count};
use ndarray::Array2;
use statrs::function::gamma::digamma;
use std::f64::consts::PI;

/// Ordinates from one node to the next, in the shorter periodograms, and the most such steps.
const SPACING: f64 = 4.0;
const MOST_STEPS: usize = 96;

/// Evenly spaced nodes, each of which averages the ordinates between its neighbours.
pub struct Grid {
    steps: usize,
    /// Below this angle, periodograms of different lengths do not measure the same thing.
    pub floor: f64,
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let rank = (share * (values.len() - 1) as f64).round() as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// Fills each value that is not finite from its nearest finite neighbours, or else with 0.
fn bridge(values: &mut [f64]) {
    let known: Vec<usize> = (0..values.len()).filter(|&at| values[at].is_finite()).collect();
    let Some(last) = known.len().checked_sub(1) else { return values.fill(0.0) };
    for at in 0..values.len() {
        if let Err(next) = known.binary_search(&at) {
            let (low, high) = (known[next.saturating_sub(1)], known[next.min(last)]);
            let share = if low < high { (at - low) as f64 / (high - low) as f64 } else { 0.0 };
            values[at] = values[low] + share * (values[high] - values[low]);
        }
    }
}

impl Grid {
    pub fn new(data: &Data, design: &Design) -> Self {
        let counts = data.series.iter().map(|one| one.angles.len() as f64 * one.weight.min(1.0));
        let steps = ((quantile(counts.collect(), 0.25) / SPACING) as usize).clamp(2, MOST_STEPS);
        let lowest: Vec<f64> =
            data.series.iter().map(|one| one.angles.iter().copied().fold(PI, f64::min)).collect();
        let mut by_cell = vec![vec![]; design.cells()];
        lowest.iter().enumerate().for_each(|(at, &angle)| by_cell[design.of(at).cell].push(angle));
        let typical = by_cell.into_iter().map(|own| quantile(own, 0.5));
        let ends: Vec<f64> =
            typical.chain([0.1, 0.9].map(|q| quantile(lowest.clone(), q))).collect();
        let [longest, shortest] = [0.0, 1.0].map(|end| quantile(ends.clone(), end));
        Self { steps, floor: if shortest > 1.1 * longest { 1.5 * shortest } else { 0.0 } }
    }

    pub fn angle(&self, node: usize) -> f64 {
        PI * node as f64 / self.steps as f64
    }

    /// At each node, the log of the mean of periodogram / exp(`shape`), less the bias that the log
    /// brings; and how many ordinates that is of.
    fn logs(&self, series: &Periodogram, shape: Option<&[f64]>) -> (Vec<f64>, Vec<f64>) {
        let place = |angle: f64| {
            let position = angle * (self.steps as f64 / PI);
            let node = (position as i32).min(self.steps as i32 - 1);
            (node as usize, position - f64::from(node))
        };
        let gains = shape.map(|shape| {
            let mut gains: Vec<f64> = (series.angles.iter().map(|&angle| place(angle)))
                .map(|(node, up)| -shape[node] - up * (shape[node + 1] - shape[node]))
                .collect();
            Kernel::best().exp(&mut gains);
            gains
        });
        let mut sums = vec![[0.0; 3]; self.steps + 1];
        // Neighbouring ordinates mostly share their two nodes, whose sums then stay in registers.
        let (mut last, mut pair) = (0, [[0.0; 3]; 2]);
        for (at, (&angle, &ordinate)) in series.angles.iter().zip(&series.ordinates).enumerate() {
            if angle >= self.floor {
                let ((node, up), y) =
                    (place(angle), ordinate * gains.as_ref().map_or(1.0, |g| g[at]));
                if node != last {
                    [sums[last], sums[last + 1]] = pair;
                    (last, pair) = (node, [sums[node], sums[node + 1]]);
                }
                for (sum, share) in pair.iter_mut().zip([1.0 - up, up]) {
                    *sum = [sum[0] + share * y, sum[1] + share, sum[2] + share * share];
                }
            }
        }
        [sums[last], sums[last + 1]] = pair;
        let log = |&[sum, shares, squares]: &[f64; 3]| {
            if shares < 1e-3 {
                return (f64::NAN, 0.0);
            }
            let count = effective_count(shares * shares / squares, series.weight);
            ((sum / shares).ln() + count.ln() - digamma(count), shares)
        };
        sums.iter().map(log).unzip()
    }

    /// Each periodogram's log spectrum about the shape that they share, as (periodogram, node); and
    /// which nodes have ordinates enough to count.
    pub fn spectra(&self, data: &Data, threads: usize) -> Result<(Array2<f64>, Vec<bool>)> {
        let (count, nodes) = (data.series.len(), self.steps + 1);
        let plain = on_threads(threads, count, |at| self.logs(&data.series[at], None))?;
        let mean = |node: usize| {
            let known = plain.iter().map(|(logs, _)| logs[node]).filter(|log| log.is_finite());
            known.clone().sum::<f64>() / known.count() as f64
        };
        let mut shape: Vec<f64> = (0..nodes).map(mean).collect();
        bridge(&mut shape);
        let own = on_threads(threads, count, |at| {
            let (mut logs, _) = self.logs(&data.series[at], Some(&shape));
            bridge(&mut logs);
            logs
        })?;
        let sizes: Vec<f64> =
            (0..nodes).map(|node| plain.iter().map(|(_, sizes)| sizes[node]).sum()).collect();
        let least = 0.25 * sizes.iter().sum::<f64>() / nodes as f64;
        let kept = sizes.iter().map(|size| *size > least).collect();
        Ok((Array2::from_shape_fn((count, nodes), |(at, node)| own[at][node]), kept))
    }

    /// Log powers as (periodogram, band), in what all of them have of each band. The logs of the
    /// `ratios` follow, each given by the positions of two bands.
    pub fn powers(
        &self,
        data: &Data,
        bands: &[Band],
        ratios: &[[usize; 2]],
        threads: usize,
    ) -> Result<Array2<f64>> {
        let own = on_threads(threads, data.series.len(), |at| {
            let power = |&[low, high]: &Band| {
                let band = (high > self.floor).then_some([low.max(self.floor), high])?;
                Some(Direct::new(&data.series[at], band)?.log_power)
            };
            bands.iter().map(power).collect::<Vec<_>>()
        })?;
        let plain = (0..bands.len()).map(|band| own.iter().map(|logs| logs[band]).collect());
        let ratios = (ratios.iter()).map(|&[over, under]| {
            own.iter().map(|logs| Some(logs[over]? - logs[under]?)).collect()
        });
        let columns: Vec<Option<Vec<f64>>> = plain.chain(ratios).collect();
        let columns: Vec<_> = columns.into_iter().flatten().collect();
        Ok(Array2::from_shape_fn((own.len(), columns.len()), |(at, band)| columns[band][at]))
    }
}
