//! Where one person proposes to put a line. Tuning learns the weights, and then freezes them.

use crate::math::kernel::Kernel;
use crate::math::linalg::add_scaled;
use crate::math::random::Stream;
use crate::model::line_prior::{Cell, LinePrior};

/// This share of the proposals goes to any site alike. A line leaves a site only as readily as it is
/// proposed there, so one that tuning never saw would otherwise stay.
const ANYWHERE: f64 = 0.25;
/// The others go to one of this many quantiles of where lines have been. A table this short stays
/// in the cache.
const QUANTILES: usize = 128;

pub struct Sites {
    quantiles: [u16; QUANTILES],
    /// The lines expected at each site, averaged over tuning.
    expected: Vec<f32>,
}

impl Sites {
    pub fn new(p: usize) -> Self {
        let count = LinePrior::sites(p);
        Self {
            quantiles: std::array::from_fn(|k| (k * count / QUANTILES) as u16),
            expected: vec![0.0; count],
        }
    }

    #[inline(always)]
    pub fn draw(&self, prior: &LinePrior, rng: &mut Stream) -> Cell {
        let (usual, any) = (self.quantiles[rng.below(QUANTILES)], rng.below(self.expected.len()));
        prior.within(if rng.uniform() < ANYWHERE { any } else { usual.into() }, rng)
    }

    /// The chance that [`draw`](Self::draw) gives this cell's site.
    #[inline(always)]
    pub fn chance(&self, prior: &LinePrior, cell: Cell) -> f64 {
        let site = prior.site(cell) as u16;
        let count: u16 = self.quantiles.iter().map(|&own| u16::from(own == site)).sum();
        ANYWHERE / self.expected.len() as f64
            + (1.0 - ANYWHERE) / QUANTILES as f64 * f64::from(count)
    }

    /// Gives this `share` of the average to the conditionals of some slots. Each comes as the log
    /// evidence of every site, with the number of slots that it stands for.
    pub fn learn(&mut self, odds: f64, scans: impl Iterator<Item = (Vec<f64>, usize)>, share: f64) {
        let mut counts = vec![0.0; self.expected.len()];
        for (mut weights, slots) in scans {
            let top = weights.iter().fold(0.0, |top, &w| if w > top { w } else { top });
            weights.iter_mut().for_each(|w| *w -= top);
            Kernel::best().exp(&mut weights);
            let total = weights.iter().sum::<f64>() + (-top).exp() / odds;
            if total.is_finite() {
                add_scaled(&mut counts, slots as f64 / total, &weights);
            }
        }
        self.expected
            .iter_mut()
            .zip(counts)
            .for_each(|(mean, x)| *mean += share as f32 * (x as f32 - *mean));
        let gap = self.expected.iter().sum::<f32>() / QUANTILES as f32;
        let (mut site, mut sum) = (0, self.expected[0]);
        for (k, out) in self.quantiles.iter_mut().enumerate() {
            while sum < (k as f32 + 0.5) * gap && site + 1 < self.expected.len() {
                site += 1;
                sum += self.expected[site];
            }
            *out = site as u16;
        }
    }
}
