//! The Whittle likelihood at a cost that does not grow with the series' length.
//!
//! About a centre c, the costly sum is Σ_j R_j f(ω_j), with fixed ratios R_j and the smooth
//! f = exp(−ψᵀ(θ − c)). Interpolating f at K Chebyshev nodes turns it into Σ_k W_k f(x_k), with
//! weights W computed once. Since f is analytic, the error is at most
//!
//! 4 ΣR · exp(|Δ₀| + √2 Σ_b |Δ_b| cosh(br) − Kr) / (1 − e⁻ʳ),   Δ = θ − c,
//!
//! for any r > 0. Every call checks this bound, and takes the full sum if it exceeds
//! [`TOLERANCE`].

use crate::linalg::{dot, sum_pairs};
use crate::whittle::Whittle;
use std::f64::consts::{PI, SQRT_2};

/// The largest possible error in one series' log-likelihood.
const TOLERANCE: f64 = 1e-6;
/// Room left for |Δ|, as a multiple of its typical size.
const HEADROOM: f64 = 1.8;

struct Rule {
    centre: Vec<f64>,
    /// The multiplier of each |Δ_b| in the bound's exponent.
    growth: Vec<f64>,
    /// The largest exponent that keeps the error within tolerance.
    budget: f64,
    /// Cosines of the nodes below π/2, then of their mirror images.
    cos: Vec<f64>,
    weights: Vec<f64>,
}

impl Rule {
    /// The smallest rule that covers deviations of about `spread`, if it beats the full sum.
    fn new(whittle: &Whittle, centre: &[f64], spread: &[f64]) -> Option<Self> {
        let growth = |r: f64| -> Vec<f64> {
            let of = |b| if b == 0 { 1.0 } else { SQRT_2 * (b as f64 * r).cosh() };
            (0..centre.len()).map(of).collect()
        };
        let margin = |r: f64, total: f64| (4.0 * total / (TOLERANCE * (1.0 - (-r).exp()))).ln();
        let (needed, r) = (3..=9)
            .map(|s| f64::from(s) * 0.75 / (centre.len() - 1) as f64)
            .map(|r| {
                let exponent = HEADROOM * dot(&growth(r), spread);
                ((exponent + margin(r, whittle.information())) / r, r)
            })
            .min_by(|a, b| a.0.total_cmp(&b.0))?;
        // A folded node costs about three quarters of an ordinate.
        if needed.is_nan() || needed > 1.2 * whittle.cos.len() as f64 {
            return None;
        }
        let count = (needed as usize + 1).next_multiple_of(16);
        let moments = whittle.ratio_moments(centre, count);
        let mut cos: Vec<f64> =
            (0..count / 2).map(|k| (PI * (k as f64 + 0.5) / count as f64).cos()).collect();
        cos.extend(cos.clone().iter().map(|x| -x));
        let mut weights = whittle.kernel.curve(&cos, &moments);
        weights.iter_mut().for_each(|w| *w /= count as f64);
        let budget = (count as f64 * r - margin(r, moments[0])).min(500.0);
        Some(Self { centre: centre.to_vec(), growth: growth(r), budget, cos, weights })
    }

    /// Writes Δ, and says whether the bound holds there.
    #[inline(always)]
    fn covers(&self, theta: &[f64], delta: &mut [f64]) -> bool {
        for ((delta, theta), centre) in delta.iter_mut().zip(theta).zip(&self.centre) {
            *delta = theta - centre;
        }
        sum_pairs(delta, &self.growth, |delta, growth| delta.abs() * growth) <= self.budget
    }
}

/// A [`Whittle`] likelihood that takes the short way wherever its error bound allows.
pub struct Likelihood<'a> {
    pub whittle: &'a Whittle,
    rule: Option<Rule>,
}

impl<'a> Likelihood<'a> {
    /// Quick near `centre`, where `spread` is the typical size of each coefficient's deviation.
    pub fn near(whittle: &'a Whittle, centre: &[f64], spread: &[f64]) -> Self {
        Self { whittle, rule: Rule::new(whittle, centre, spread) }
    }

    #[inline(always)]
    pub fn at(&self, theta: &[f64], scratch: &mut [f64]) -> f64 {
        match &self.rule {
            Some(rule) if rule.covers(theta, scratch) => {
                let (near, far) = rule.weights.split_at(rule.weights.len() / 2);
                let sum =
                    self.whittle.kernel.folded_sum(&rule.cos[..near.len()], near, far, scratch);
                -dot(&self.whittle.basis_sums, theta) - sum
            }
            _ => self.whittle.log_likelihood(theta),
        }
    }

    /// The gradient. Only tuning uses it, so the error bound need not cover it.
    pub fn gradient(&self, theta: &[f64], scratch: &mut [f64]) -> Vec<f64> {
        let kernel = self.whittle.kernel;
        let moments = match &self.rule {
            Some(rule) if rule.covers(theta, scratch) => {
                scratch.iter_mut().for_each(|delta| *delta = -*delta);
                let mut ratios = kernel.curve(&rule.cos, scratch);
                kernel.exp(&mut ratios);
                ratios.iter_mut().zip(&rule.weights).for_each(|(ratio, w)| *ratio *= w);
                kernel.moments(&rule.cos, &ratios, theta.len())
            }
            _ => self.whittle.ratio_moments(theta, theta.len()),
        };
        self.whittle.gradient(&moments)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{seeded, simulate};
    use proptest::{collection::vec, prelude::*};

    proptest! {
        #![proptest_config(seeded())]

        /// Along any direction: inside the bound, at its very edge, and far beyond it.
        #[test]
        fn error_stays_within_tolerance(
            direction in vec(-1.0..1.0_f64, 2..40), m in 600..3000_usize, line in 1.0..500.0,
        ) {
            let p = direction.len();
            let mut centre = vec![0.0; p];
            centre[1] = 2.0;
            let mut series = simulate(&centre, m, m as u64);
            series.ordinates[m / 3] *= line;
            let whittle = Whittle::new([&series], p, 0.0);
            let likelihood = Likelihood::near(&whittle, &centre, &vec![(m as f64).powf(-0.5); p]);
            let rule = likelihood.rule.as_ref().unwrap();
            let edge = rule.budget / sum_pairs(&direction, &rule.growth, |d, g| d.abs() * g);
            let mut scratch = vec![0.0; p];
            for reach in [0.0, 0.3, 0.999, 1.001, 30.0] {
                let theta: Vec<f64> =
                    centre.iter().zip(&direction).map(|(c, d)| c + reach * edge * d).collect();
                prop_assert_eq!(rule.covers(&theta, &mut scratch), reach < 1.0);
                let full = whittle.log_likelihood(&theta);
                let error = likelihood.at(&theta, &mut scratch) - full;
                prop_assert!(error.abs() <= TOLERANCE, "{error} of {full} at {reach}");
            }
        }
    }
}
