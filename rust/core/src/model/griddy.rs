//! Griddy Gibbs for a variance.
//!
//! The grid only proposes: a cell is drawn by its weight, a point is drawn within it, and a
//! Metropolis test corrects both. The target is then the continuous conditional, however coarse
//! the cells or stale their weights.

use super::prior::ScalePrior;
use crate::math::kernel::Kernel;
use crate::math::random::Stream;

/// The share of the proposal spread evenly, so that no cell is out of reach.
const FLOOR: f64 = 0.02;

pub struct Grid {
    pub prior: ScalePrior,
    /// The variance that stands for each cell.
    pub points: Vec<f64>,
    /// The log of each cell's prior weight.
    pub log_prior: Vec<f64>,
    log_low: f64,
    width: f64,
}

impl Grid {
    /// Cells of equal width in log v, each weighted by its own prior mass, once.
    pub fn even(prior: ScalePrior, cells: usize) -> Self {
        let (log_low, width) = (prior.low.ln(), (prior.high / prior.low).ln() / cells as f64);
        let centre = |k| prior.clamp((log_low + (k as f64 + 0.5) * width).exp());
        let points: Vec<f64> = (0..cells).map(centre).collect();
        let log_prior = points.iter().map(|&v| prior.log_density(v)).collect();
        Self { prior, points, log_prior, log_low, width }
    }

    /// The printed grid: prior quantiles, weighted by the prior a second time.
    pub fn published(prior: ScalePrior, cells: usize) -> Self {
        let points = prior.quantiles(cells);
        let log_prior = points.iter().map(|&v| prior.log_density_of_scale(v)).collect();
        Self { points, log_prior, ..Self::even(prior, cells) }
    }

    /// Cumulative cell probabilities, given the log-likelihood at each point.
    pub fn weigh(&self, log_likelihood: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut weights: Vec<f64> =
            log_likelihood.zip(&self.log_prior).map(|(a, b)| a + b).collect();
        let top = weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        weights.iter_mut().for_each(|w| *w -= top);
        Kernel::best().exp(&mut weights);
        let mut total = 0.0;
        for weight in &mut weights {
            total += *weight;
            *weight = total;
        }
        let scale = total.recip();
        weights.iter_mut().for_each(|w| *w *= scale);
        weights
    }

    #[inline]
    pub fn draw_cell(cumulative: &[f64], rng: &mut Stream) -> usize {
        let level = rng.uniform();
        cumulative.partition_point(|&c| c <= level).min(cumulative.len() - 1)
    }

    /// A point of an [`even`](Self::even) grid, with its Hastings ratio against the current
    /// variance, of which the `log` is given.
    #[inline]
    pub fn draw(&self, cumulative: &[f64], log: f64, rng: &mut Stream) -> (f64, f64) {
        let cells = cumulative.len();
        let cell_at = |position: f64| (position as usize).min(cells - 1);
        let chance = |k: usize| {
            let below = if k == 0 { 0.0 } else { cumulative[k - 1] };
            (1.0 - FLOOR) * (cumulative[k] - below) + FLOOR / cells as f64
        };
        let to = if rng.uniform() < FLOOR {
            cell_at(rng.uniform() * cells as f64)
        } else {
            Self::draw_cell(cumulative, rng)
        };
        let from = cell_at((log - self.log_low) / self.width);
        let point = (self.log_low + (to as f64 + rng.uniform()) * self.width).exp();
        (self.prior.clamp(point), chance(from) / chance(to))
    }

    /// A proposal, with the log of its prior and Hastings ratios against `current`. Adding the
    /// log-likelihood ratio gives a Metropolis test that is reversible for the conditional of v.
    pub fn propose(&self, cumulative: &[f64], current: f64, rng: &mut Stream) -> (f64, f64) {
        let (point, hastings) = self.draw(cumulative, current.ln(), rng);
        (point, self.prior.log_ratio(std::iter::once(current), point / current) + hastings.ln())
    }
}
