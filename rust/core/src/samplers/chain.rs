//! What every sampler offers to the code that runs and records it.

use crate::error::Result;

/// A Markov chain, as the driver sees it. Intercepts are counted from the problem's origin.
pub trait Chain: Send + Sync {
    /// Runs sweep number `sweep`. The first `settings.tune` of them may adapt.
    fn sweep(&mut self, sweep: usize) -> Result<()>;
    /// A unit's coefficients θ and its own scale: ζ, or τ where it has its own.
    fn unit(&self, unit: usize) -> (&[f64], f64);
    /// Writes the current value of a variable that has no `series` axis. `population`
    /// is then the curve of each cell.
    fn write_shared(&self, name: &str, out: &mut [f64]);
    /// The acceptance rate after tuning: of a unit, or with `None` of the population.
    fn acceptance(&self, unit: Option<usize>) -> f64;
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
