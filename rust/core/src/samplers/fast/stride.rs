//! Step sizes, and how tuning sets them. Nothing here adapts after tuning.

use crate::math::random::Stream;
use crate::samplers::chain::Tally;

/// The autoregressive proposal z' = ρz + √(1 − ρ²) ε, which is reversible for a standard normal.
/// It starts at ρ = 0, the paper's independence proposal, and shortens if it is often rejected.
pub struct Stride {
    pub rho: f64,
    /// √(1 − ρ²).
    pub length: f64,
    pub tally: Tally,
    /// May exceed 0, so that a few chance rejections do not shorten a full stride.
    log_length: f64,
}

impl Stride {
    const TARGET: f64 = 0.4;

    pub fn new() -> Self {
        Self { rho: 0.0, length: 1.0, tally: Tally::default(), log_length: 0.0 }
    }

    /// ρ, or `overshoot` if the stride is full.
    #[inline(always)]
    pub fn rho_or(&self, overshoot: f64) -> f64 {
        if self.rho == 0.0 { overshoot } else { self.rho }
    }

    #[inline(always)]
    pub fn next(&self, z: f64, rng: &mut Stream) -> f64 {
        self.rho * z + self.length * rng.normal()
    }

    /// Whether to move the scales too. Their moves cannot be shortened, so they become rarer.
    #[inline]
    pub fn tries_scales(&self, rng: &mut Stream) -> bool {
        self.length > 0.5 || rng.uniform() < 2.0 * self.length
    }

    /// The Metropolis test, which also tunes the stride or counts the outcome.
    #[inline]
    pub fn accepts(&mut self, log_ratio: f64, gain: Option<f64>, rng: &mut Stream) -> bool {
        let accepted = rng.accepts(log_ratio);
        if let Some(gain) = gain {
            let chance = if log_ratio.is_nan() { 0.0 } else { log_ratio.exp().min(1.0) };
            self.log_length = (self.log_length + gain * (chance - Self::TARGET)).clamp(-7.0, 0.3);
            self.length = self.log_length.exp().min(1.0);
            self.rho = (1.0 - self.length * self.length).sqrt();
        } else {
            self.tally.count(accepted);
        }
        accepted
    }
}

/// A symmetric random walk on the log of a variance.
pub struct Walk(f64);

impl Walk {
    const TARGET: f64 = 0.33;

    pub fn new() -> Self {
        Self(0.5)
    }

    /// Steps cluster around ± the tuned size: tiny ones would waste a pass over the series.
    pub fn factor(&self, rng: &mut Stream) -> f64 {
        let sign = if rng.uniform() < 0.5 { -1.0 } else { 1.0 };
        (self.0 * (sign + 0.3 * rng.normal())).exp()
    }

    pub fn observe(&mut self, accepted: bool, gain: Option<f64>) {
        if let Some(gain) = gain {
            self.0 =
                (self.0 * (gain * (f64::from(accepted) - Self::TARGET)).exp()).clamp(1e-4, 4.0);
        }
    }
}
