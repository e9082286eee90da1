//! The Whittle likelihood at a cost that does not grow with the series' length.
//!
//! About a centre c, the costly sum is Σ_j R_j f(ω_j), with fixed ratios R_j and the smooth
//! f = exp(−ψᵀ(θ − c)). Interpolating f at K Chebyshev nodes turns it into Σ_k W_k f(x_k), with
//! weights W computed once. Since f is analytic, the error is at most
//!
//! 4 ΣR · exp(|Δ₀| + √2 Σ_b |Δ_b| cosh(br) − Kr) / (1 − e⁻ʳ),   Δ = θ − c,
//!
//! for any r > 0. The kernel cuts the series of exp short, which adds at most
//! Σ|W| · 1.2 max|u|¹³/13! for u = ψᵀΔ. Every call checks both bounds, and takes the full sum
//! in double precision if either exceeds [`TOLERANCE`], or if rounding could matter.

use super::whittle::Whittle;
use crate::math::kernel::{DEGREE, Kernel, Nodes, PAIRS};
use crate::math::linalg::{dot, sum_pairs};
use std::array::from_fn;
use std::f64::consts::{PI, SQRT_2};

/// The most that each truncation may add to one series' log-likelihood.
const TOLERANCE: f64 = 1e-5;
/// Single-precision rounding grows with the remainder, which is about p/2 at a posterior draw.
const LARGEST_REMAINDER: f64 = 48.0;
/// With more coefficients, too many draws would exceed that.
const LARGEST_SIZE: usize = 72;
/// Room left for |Δ|, as a multiple of its typical size.
const HEADROOM: f64 = 1.6;

struct Rule {
    centre: Vec<f64>,
    /// The multiplier of each |Δ_b| in the bound's exponent.
    growth: Vec<f64>,
    /// The largest exponent that keeps the error within tolerance.
    budget: f64,
    /// The largest u² that does.
    reach: f64,
    /// The log-likelihood and its gradient at the centre.
    height: f64,
    slope: Vec<f64>,
    nodes: Vec<Nodes>,
}

/// Working space for one evaluation.
pub struct Offset {
    delta: Vec<f64>,
    /// −√2 Δ_b from b = 1, padded with zeros.
    terms: Vec<[f32; 4]>,
}

impl Offset {
    pub fn new(p: usize) -> Self {
        Self { delta: vec![0.0; p], terms: vec![[0.0; 4]; (p - 1).div_ceil(4)] }
    }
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
        // A node costs about a third of an ordinate.
        let costly = needed.is_nan() || needed > 2.0 * whittle.cos.len() as f64;
        if costly || centre.len() > LARGEST_SIZE {
            return None;
        }
        let count = (needed as usize + 1).next_multiple_of(2 * PAIRS);
        let moments = whittle.ratio_moments(centre, count.max(centre.len()));
        let cos = node_cosines(count);
        let weights = whittle.kernel.curve(&cos, &moments[..count]);
        let weight = |k: usize| (weights[k] / count as f64) as f32;
        let nodes = (0..count / 2).step_by(PAIRS).map(|at| Nodes {
            cos: from_fn(|i| cos[at + i] as f32),
            twice_cos2: from_fn(|i| (4.0 * cos[at + i].powi(2) - 2.0) as f32),
            near: from_fn(|i| weight(at + i)),
            far: from_fn(|i| weight(count / 2 + at + i)),
        });
        let mass = weights.iter().map(|w| w.abs()).sum::<f64>() / count as f64;
        let factorial: f64 = (1..=DEGREE + 1).map(|k| k as f64).product();
        Some(Self {
            centre: centre.to_vec(),
            growth: growth(r),
            budget: count as f64 * r - margin(r, moments[0]),
            reach: (TOLERANCE * factorial / (1.2 * mass)).powf(2.0 / (DEGREE + 1) as f64).min(4.0),
            height: -dot(&whittle.basis_sums, centre) - moments[0],
            slope: whittle.gradient(&moments),
            nodes: nodes.collect(),
        })
    }

    /// Writes Δ, and says whether the interpolation's bound holds there.
    #[inline(always)]
    fn covers(&self, theta: &[f64], delta: &mut [f64]) -> bool {
        for ((delta, theta), centre) in delta.iter_mut().zip(theta).zip(&self.centre) {
            *delta = theta - centre;
        }
        sum_pairs(delta, &self.growth, |delta, growth| delta.abs() * growth) <= self.budget
    }

    /// The log-likelihood, if both bounds hold.
    #[inline(always)]
    fn at(
        &self,
        kernel: Kernel,
        theta: &[f64],
        Offset { delta, terms }: &mut Offset,
    ) -> Option<f64> {
        if !self.covers(theta, delta) {
            return None;
        }
        for (term, delta) in terms.as_flattened_mut().iter_mut().zip(&delta[1..]) {
            *term = (-SQRT_2 * delta) as f32;
        }
        let (remainder, largest) = kernel.remainder(&self.nodes, -delta[0] as f32, terms);
        (largest <= self.reach && remainder.abs() <= LARGEST_REMAINDER)
            .then(|| self.height + dot(&self.slope, delta) - remainder)
    }
}

/// Cosines of the Chebyshev nodes below π/2, then of their mirror images.
fn node_cosines(count: usize) -> Vec<f64> {
    let near: Vec<f64> =
        (0..count / 2).map(|k| (PI * (k as f64 + 0.5) / count as f64).cos()).collect();
    near.iter().copied().chain(near.iter().map(|x| -x)).collect()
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
    pub fn at(&self, theta: &[f64], offset: &mut Offset) -> f64 {
        if let Some(rule) = &self.rule
            && let Some(quick) = rule.at(self.whittle.kernel, theta, offset)
        {
            return quick;
        }
        self.whittle.log_likelihood(theta)
    }

    /// The gradient. Only tuning uses it, so the error bounds need not cover it.
    pub fn gradient(&self, theta: &[f64], Offset { delta, .. }: &mut Offset) -> Vec<f64> {
        let kernel = self.whittle.kernel;
        let moments = match &self.rule {
            Some(rule)
                if 2 * PAIRS * rule.nodes.len() < self.whittle.cos.len()
                    && rule.covers(theta, delta) =>
            {
                let (mut cos, mut weights) = (vec![], vec![]);
                for nodes in &rule.nodes {
                    cos.extend(nodes.cos.map(f64::from));
                    cos.extend(nodes.cos.map(|x| f64::from(-x)));
                    weights.extend([nodes.near, nodes.far].as_flattened());
                }
                delta.iter_mut().for_each(|delta| *delta = -*delta);
                let mut ratios = kernel.curve(&cos, delta);
                kernel.exp(&mut ratios);
                ratios
                    .iter_mut()
                    .zip(weights)
                    .for_each(|(ratio, w): (_, f32)| *ratio *= f64::from(w));
                kernel.moments(&cos, &ratios, theta.len())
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

        /// From a typical posterior draw out to the edge of the bounds, and far beyond them.
        #[test]
        fn error_stays_within_tolerance(
            direction in vec(-1.7..1.7_f64, 2..=LARGEST_SIZE),
            m in prop_oneof![9 => 600..3000_usize, 1 => 100_000..200_000_usize],
            line in 1.0..500.0,
        ) {
            let (p, sd) = (direction.len(), (m as f64).powf(-0.5));
            let mut centre = vec![0.0; p];
            centre[1] = 2.0;
            let mut series = simulate(&centre, m, m as u64);
            series.ordinates[m / 3] *= line;
            let whittle = Whittle::of(series, p, 0.0, Default::default());
            let likelihood = Likelihood::near(&whittle, &centre, &vec![sd; p]);
            let (rule, mut offset) = (likelihood.rule.as_ref().unwrap(), Offset::new(p));
            for reach in [0.0, 0.5, 1.0, 1.3, 1.6, 2.0, 3.0, 1e4] {
                let theta: Vec<f64> = centre.iter().zip(&direction).map(|(c, d)| c + reach * sd * d).collect();
                let quick = rule.at(whittle.kernel, &theta, &mut offset).is_some();
                let expected = if quick { reach < 1e4 } else { reach > 0.5 || reach * line > 50.0 };
                prop_assert!(expected, "quick is {quick} at {reach}");
                let error = likelihood.at(&theta, &mut offset) - whittle.log_likelihood(&theta);
                // Both truncations, and single-precision rounding.
                prop_assert!(error.abs() <= 1e-4, "{error} at {reach}");
            }
        }
    }
}
