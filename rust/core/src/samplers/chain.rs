//! What every sampler offers to the code that runs and records it.

use crate::error::Result;

/// The name of the curves of each cell and then of each covariate, as the model itself holds them.
pub const COLUMNS: &str = "columns";

/// A Markov chain, as the driver sees it. Intercepts are counted from the problem's origin.
pub trait Chain: Send + Sync {
    /// Runs sweep number `sweep`. The first `settings.tune` of them may adapt.
    fn sweep(&mut self, sweep: usize) -> Result<()>;
    /// Writes each unit's coefficients θ.
    fn write_thetas(&mut self, out: &mut [f64]) -> Result<()>;
    /// Each unit's own scale: ζ, or τ where it has its own.
    fn scales(&self) -> Vec<f64>;
    /// Writes the current value of a variable that has no `series` axis, or the [`COLUMNS`].
    fn write_shared(&self, name: &str, out: &mut [f64]);
    /// The acceptance rate after tuning: of a unit, or with `None` of the population.
    fn acceptance(&self, unit: Option<usize>) -> f64;
}

/// A chain in which θ is normal given all else, once each likelihood has a Gaussian stand-in.
pub trait Collapsed: Chain {
    /// A row for each unit: that law's mean, its variance, and if it `weighs`, the log of the
    /// likelihood over its stand-in at the current θ.
    fn conditionals(&mut self, weighs: bool) -> Result<Vec<f64>>;
}

/// Proposals made and accepted.
#[derive(Default)]
pub struct Tally(u64, u64);

impl Tally {
    pub fn count(&mut self, accepted: bool) {
        *self = Self(self.0 + 1, self.1 + u64::from(accepted));
    }

    pub fn pooled<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        parts.fold(Self::default(), |all, part| Self(all.0 + part.0, all.1 + part.1))
    }

    /// NaN if nothing was proposed.
    pub fn rate(&self) -> f64 {
        self.1 as f64 / self.0 as f64
    }
}
