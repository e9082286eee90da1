//! The priors on scales, and the decay of the coefficients' variances.

use crate::input::settings::Prior;
use crate::math::kernel::lanes::Lanes;
use crate::math::linalg::LogProduct;
use crate::math::random::Stream;
use pulp::Simd;
use statrs::distribution::{ContinuousCDF, StudentsT};
use std::f64::consts::PI;

/// d_b = 1/(4πb²). Entry 0 takes b = ½, and serves only the level of a mode of variation.
pub fn decay(p: usize) -> Vec<f64> {
    (0..p).map(|b| (4.0 * PI * (b as f64).max(0.5).powi(2)).recip()).collect()
}

/// Σ_{b ≥ 1} x_b² / d_b.
pub fn roughness(coefficients: &[f64], decay: &[f64]) -> f64 {
    coefficients.iter().zip(decay).skip(1).map(|(x, d)| x * x / d).sum()
}

/// A bounded half-t prior on a scale s, seen through the variance v = s² − offset that the
/// scale puts on coefficients: v = τ² for τ, and v = ζ² − 1 for ζ.
#[derive(Debug, Clone, Copy)]
pub struct ScalePrior {
    degrees: f64,
    offset: f64,
    /// Bounds of v.
    pub low: f64,
    pub high: f64,
}

impl ScalePrior {
    pub fn tau(prior: &Prior) -> Self {
        Self::new(prior.nu_tau, 0.0, prior.tau_min, prior.tau_max)
    }

    pub fn zeta(prior: &Prior) -> Self {
        Self::new(prior.nu_zeta, 1.0, prior.zeta_min, prior.zeta_max)
    }

    fn new(degrees: f64, offset: f64, min: f64, max: f64) -> Self {
        Self { degrees, offset, low: min * min - offset, high: max * max - offset }
    }

    pub fn scale(&self, v: f64) -> f64 {
        (v + self.offset).sqrt()
    }

    pub fn clamp(&self, v: f64) -> f64 {
        v.clamp(self.low, self.high)
    }

    /// The log density of s, up to a constant, ignoring the bounds.
    pub fn log_density_of_scale(&self, v: f64) -> f64 {
        -0.5 * (self.degrees + 1.0) * (1.0 + (v + self.offset) / self.degrees).ln()
    }

    /// The log density of log v, up to a constant. The Jacobian ds/d(log v) is v/(2s).
    #[inline]
    pub fn log_density(&self, v: f64) -> f64 {
        if !(self.low..=self.high).contains(&v) {
            return f64::NEG_INFINITY;
        }
        self.log_density_of_scale(v) + (v / self.scale(v)).ln()
    }

    /// Σ [`log_density`](Self::log_density)(factor · v) − log_density(v), with few logarithms.
    #[inline]
    pub fn log_ratio(&self, variances: impl Iterator<Item = f64>, factor: f64) -> f64 {
        let (mut tails, mut jacobians) = (LogProduct::ONE, LogProduct::ONE);
        for v in variances {
            if !(self.low..=self.high).contains(&(v * factor)) {
                return f64::NEG_INFINITY;
            }
            let (old, new) = (v + self.offset, v * factor + self.offset);
            tails.times((self.degrees + new) / (self.degrees + old));
            jacobians.times(factor * factor * old / new);
        }
        0.5 * (jacobians.ln() - (self.degrees + 1.0) * tails.ln())
    }

    /// The same for one variance in each lane, both within the bounds, plus the log of `others`.
    #[inline(always)]
    pub fn log_ratios<S: Simd>(&self, old: Lanes<S>, new: Lanes<S>, others: Lanes<S>) -> Lanes<S> {
        let (from, to, rest) = (old + self.offset, new + self.offset, others * new / old);
        let tails = ((to + self.degrees) / (from + self.degrees)).ln() * (self.degrees + 1.0);
        ((rest * rest * from / to).ln() - tails) * 0.5
    }

    /// v at `count` evenly spaced prior quantiles, as in the paper's Algorithms 2 and 3.
    pub fn quantiles(&self, count: usize) -> Vec<f64> {
        let Ok(law) = StudentsT::new(0.0, 1.0, self.degrees) else { return vec![self.low; count] };
        let (first, last) = (law.cdf(self.scale(self.low)), law.cdf(self.scale(self.high)));
        (0..count)
            .map(|k| first + (last - first) * k as f64 / (count - 1) as f64)
            .map(|level| self.clamp(law.inverse_cdf(level.min(1.0)).powi(2) - self.offset))
            .collect()
    }

    /// Updates v given `count` normal coefficients of variance v whose squares sum to `squares`.
    /// The proposal is the conditional under a flat prior on log v, so the conditional under
    /// this prior is invariant.
    pub fn update(&self, v: &mut f64, count: usize, squares: f64, rng: &mut Stream) {
        *v *= self.common_factor(std::iter::once(*v), count, squares / *v, rng);
    }

    /// The same move for several `variances` whose ratios stay fixed, as the factor to multiply
    /// them by. `squares` is of the coefficients standardised by the current variances.
    pub fn common_factor(
        &self,
        variances: impl Iterator<Item = f64>,
        count: usize,
        squares: f64,
        rng: &mut Stream,
    ) -> f64 {
        let factor = squares / rng.chi_squared(count as f64);
        if rng.accepts(self.log_ratio(variances, factor)) { factor } else { 1.0 }
    }
}
