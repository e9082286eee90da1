//! Where one person proposes to put a line. Tuning learns the weights, and then freezes them.

use crate::math::kernel::Kernel;
use crate::math::linalg::add_scaled;
use crate::math::random::Stream;
use crate::model::line_prior::{Cell, LinePrior};

/// Every site has at least this share of its prior odds. A line leaves a site only as readily as it
/// is proposed there, so one that tuning never saw would otherwise stay.
const FLOOR: f64 = 0.3;

pub struct Sites<'a> {
    prior: &'a LinePrior,
    /// The lines expected at each site, averaged over tuning.
    expected: Vec<f32>,
    /// The sites' cumulative weights.
    cumulative: Vec<f32>,
}

impl<'a> Sites<'a> {
    pub fn new(prior: &'a LinePrior, p: usize) -> Self {
        let count = LinePrior::sites(p);
        let cumulative = (1..=count).map(|k| k as f32).collect();
        Self { prior, expected: vec![0.0; count], cumulative }
    }

    #[inline(always)]
    fn total(&self) -> f64 {
        f64::from(self.cumulative[self.cumulative.len() - 1])
    }

    #[inline(always)]
    pub fn draw(&self, rng: &mut Stream) -> Cell {
        let level = rng.uniform() * self.total();
        let number = self.cumulative.partition_point(|&sum| f64::from(sum) <= level);
        self.prior.within(number.min(self.cumulative.len() - 1), rng)
    }

    /// The chance that [`draw`](Self::draw) gives this cell's site.
    #[inline(always)]
    pub fn chance(&self, cell: Cell) -> f64 {
        let at = self.prior.site(cell);
        let below = if at == 0 { 0.0 } else { self.cumulative[at - 1] };
        (f64::from(self.cumulative[at]) - f64::from(below)) / self.total()
    }

    /// Gives this `share` of the average to the conditionals of some slots. Each comes as the log
    /// evidence of every site, with the number of slots that it stands for.
    pub fn learn(&mut self, scans: impl Iterator<Item = (Vec<f64>, usize)>, share: f64) {
        let mut counts = vec![0.0; self.expected.len()];
        for (mut weights, slots) in scans {
            let top = weights.iter().fold(0.0, |top, &w| if w > top { w } else { top });
            weights.iter_mut().for_each(|w| *w -= top);
            Kernel::best().exp(&mut weights);
            let total = weights.iter().sum::<f64>() + (-top).exp() / self.prior.odds;
            if total.is_finite() {
                add_scaled(&mut counts, slots as f64 / total, &weights);
            }
        }
        let (mut sum, floor) = (0.0, (FLOOR * self.prior.odds) as f32);
        for ((mean, count), out) in self.expected.iter_mut().zip(counts).zip(&mut self.cumulative) {
            *mean += share as f32 * (count as f32 - *mean);
            sum += *mean + floor;
            *out = sum;
        }
    }
}
