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
//!
//! Eight series share their nodes, and lie side by side in the lanes.

use super::whittle::Whittle;
use crate::math::kernel::lanes::{Lanes, Mask, WIDTH, read_lane, vectorised, write_lane};
use crate::math::kernel::{Curves, DEGREE, Kernel, Nodes, PAIRS};
use crate::math::linalg::dot;
use pulp::Simd;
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
/// Only tuning uses the gradient, so its error may be this many e-folds larger.
const LEEWAY: f64 = 8.0;

struct Rule<S> {
    /// The centre, and the gradient of the log-likelihood there, for each coefficient.
    centre: Vec<[Lanes<S>; 2]>,
    /// The multiplier of each |Δ_b| in the bound's exponent.
    growth: Vec<f64>,
    /// The largest exponent that keeps the error within tolerance.
    budget: Lanes<S>,
    /// The largest u² that does.
    reach: Lanes<S>,
    /// The log-likelihood at the centre.
    height: Lanes<S>,
    nodes: Vec<Nodes>,
}

/// Working space for one evaluation.
pub struct Offset {
    /// −ψᵀΔ.
    curves: Curves,
    row: Vec<f64>,
}

impl Offset {
    pub fn new(p: usize) -> Self {
        let terms = vec![[[0.0; WIDTH]; 4]; (p - 1).div_ceil(4)];
        Self { curves: Curves { count: 0, level: [0.0; WIDTH], terms }, row: vec![0.0; p] }
    }
}

impl<S: Simd> Rule<S> {
    /// The smallest rule that covers deviations of about `spread`, for those series where it beats
    /// the full sum.
    fn new(whittles: &[&Whittle], centre: &[Lanes<S>], spread: &[Lanes<S>]) -> Option<Self> {
        let (p, zero) = (centre.len(), centre[0].all(0.0));
        let growth = |r: f64| -> Vec<f64> {
            (0..p).map(|b| if b == 0 { 1.0 } else { SQRT_2 * (b as f64 * r).cosh() }).collect()
        };
        let margin = |r: f64, total: f64| (4.0 * total / (TOLERANCE * (1.0 - (-r).exp()))).ln();
        let needs = |r: f64| -> (f64, Vec<f64>) {
            let growth = growth(r);
            let need = |(lane, whittle): (usize, &&Whittle)| {
                let exponent: f64 = growth.iter().zip(spread).map(|(g, x)| g * x[lane]).sum();
                (HEADROOM * exponent + margin(r, whittle.information())) / r
            };
            (r, whittles.iter().enumerate().map(need).collect())
        };
        (p <= LARGEST_SIZE).then_some(())?;
        let options: Vec<_> =
            (3..=9).map(|s| needs(f64::from(s) * 0.75 / (p - 1) as f64)).collect();
        // A node costs about a third of an ordinate.
        let gains = |&lane: &usize| {
            options.iter().any(|x| x.1[lane] <= 2.0 * whittles[lane].cos.len() as f64)
        };
        let served: Vec<usize> = (0..whittles.len()).filter(gains).collect();
        let most = |(r, needs): &(f64, Vec<f64>)| {
            Some((served.iter().map(|&at| needs[at]).reduce(f64::max)?, *r))
        };
        let (needed, r) = options.iter().filter_map(most).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let count = (needed as usize + 1).next_multiple_of(2 * PAIRS);
        let cos = node_cosines(count);
        let nodes = (0..count / 2).step_by(PAIRS).map(|at| Nodes {
            cos: from_fn(|i| cos[at + i] as f32),
            twice_cos2: from_fn(|i| (4.0 * cos[at + i].powi(2) - 2.0) as f32),
            weights: Default::default(),
        });
        let mut rule = Self {
            centre: centre.iter().map(|&x| [x, zero]).collect(),
            growth: growth(r),
            budget: zero,
            reach: zero,
            height: zero,
            nodes: nodes.collect(),
        };
        let (factorial, mut row) =
            ((1..=DEGREE + 1).map(|k| k as f64).product::<f64>(), vec![0.0; p]);
        for (lane, whittle) in whittles.iter().enumerate() {
            read_lane(centre, lane, &mut row);
            let moments = whittle.ratio_moments(&row, count.max(p));
            let weights = whittle.kernel.curve(&cos, &moments[..count]);
            for (k, weight) in weights.iter().enumerate() {
                let (side, at) = (k / (count / 2), k % (count / 2));
                rule.nodes[at / PAIRS].weights[lane][side][at % PAIRS] =
                    (weight / count as f64) as f32;
            }
            let mass = weights.iter().map(|w| w.abs()).sum::<f64>() / count as f64;
            rule.budget[lane] = count as f64 * r - margin(r, moments[0]);
            rule.reach[lane] =
                (TOLERANCE * factorial / (1.2 * mass)).powf(2.0 / (DEGREE + 1) as f64).min(4.0);
            rule.height[lane] = -dot(&whittle.basis_sums, &row) - moments[0];
            rule.centre
                .iter_mut()
                .zip(whittle.gradient(&moments))
                .for_each(|(own, x)| own[1][lane] = x);
        }
        Some(rule)
    }

    /// Writes −ψᵀΔ. Returns how far the bound's exponent lies within budget, and the log-likelihood
    /// without the remainder.
    #[inline(always)]
    fn offset(&self, theta: &[Lanes<S>], curves: &mut Curves) -> [Lanes<S>; 2] {
        let (mut room, mut linear) = (self.budget, self.height);
        let outputs = std::iter::once(&mut curves.level).chain(curves.terms.as_flattened_mut());
        let inputs = theta.iter().zip(&self.centre).zip(&self.growth);
        for (b, (out, ((&theta, &[centre, slope]), growth))) in outputs.zip(inputs).enumerate() {
            let delta = theta - centre;
            (room, linear) =
                (room.plus_scaled(delta.abs(), -growth), linear.plus_product(slope, delta));
            *out = (delta * if b == 0 { -1.0 } else { -SQRT_2 }).values().map(|x| x as f32);
        }
        [room, linear]
    }

    /// The log-likelihood of the first `count` series, and those for which both bounds hold.
    #[inline(always)]
    fn at(&self, theta: &[Lanes<S>], count: usize, curves: &mut Curves) -> (Lanes<S>, Mask<S>) {
        let [room, mut value] = self.offset(theta, curves);
        curves.count = count;
        let mut holds = Mask::none(room.simd());
        for (lane, (remainder, largest)) in
            Kernel::best().remainder(&self.nodes, curves).into_iter().enumerate()
        {
            let is_small = largest <= self.reach[lane] && remainder.abs() <= LARGEST_REMAINDER;
            holds.set(lane, room[lane] >= 0.0 && is_small);
            value[lane] -= remainder;
        }
        (value, holds)
    }

    /// One series' ratio moments, by the nodes whose cosines are `cos`.
    fn moments(&self, lane: usize, cos: &[f64], theta: &[f64]) -> Vec<f64> {
        let back: Vec<f64> =
            self.centre.iter().zip(theta).map(|(own, x)| own[0][lane] - x).collect();
        let kernel = Kernel::best();
        let mut ratios = kernel.curve(cos, &back);
        kernel.exp(&mut ratios);
        for (side, ratios) in ratios.chunks_mut(cos.len() / 2).enumerate() {
            for (ratios, nodes) in ratios.chunks_mut(PAIRS).zip(&self.nodes) {
                ratios
                    .iter_mut()
                    .zip(nodes.weights[lane][side])
                    .for_each(|(x, w)| *x *= f64::from(w));
            }
        }
        kernel.moments(cos, &ratios, theta.len())
    }
}

/// Cosines of the Chebyshev nodes below π/2, then of their mirror images.
fn node_cosines(count: usize) -> Vec<f64> {
    let near: Vec<f64> =
        (0..count / 2).map(|k| (PI * (k as f64 + 0.5) / count as f64).cos()).collect();
    near.iter().copied().chain(near.iter().map(|x| -x)).collect()
}

/// Some [`Whittle`] likelihoods, which take the short way wherever its error bound allows.
pub struct Likelihoods<'a, S> {
    pub whittles: Vec<&'a Whittle>,
    rule: Option<Rule<S>>,
}

impl<'a, S: Simd> Likelihoods<'a, S> {
    /// Quick near `centre`, where `spread` is the typical size of each coefficient's deviation.
    pub fn near(whittles: Vec<&'a Whittle>, centre: &[Lanes<S>], spread: &[Lanes<S>]) -> Self {
        Self { rule: Rule::new(&whittles, centre, spread), whittles }
    }

    /// The log-likelihoods. Only the `wanted` lanes are sure to hold one.
    #[inline(never)]
    pub fn at(&self, theta: &[Lanes<S>], wanted: Mask<S>, offset: &mut Offset) -> Lanes<S> {
        vectorised!(theta[0].simd(), {
            let (mut values, holds) = match &self.rule {
                Some(rule) => rule.at(theta, self.whittles.len(), &mut offset.curves),
                None => (theta[0], wanted.cleared()),
            };
            for (lane, whittle) in self.whittles.iter().enumerate() {
                if wanted.has(lane) && !holds.has(lane) {
                    read_lane(theta, lane, &mut offset.row);
                    values[lane] = whittle.log_likelihood(&offset.row);
                }
            }
            values
        })
    }

    /// Writes the gradients.
    pub fn gradients(&self, theta: &[Lanes<S>], offset: &mut Offset, out: &mut [Lanes<S>]) {
        let quick = self.rule.as_ref().map(|rule| {
            let [room, _] =
                vectorised!(theta[0].simd(), { rule.offset(theta, &mut offset.curves) });
            let near = rule.nodes.iter().flat_map(|nodes| nodes.cos.map(f64::from));
            (rule, room, near.clone().chain(near.map(|x| -x)).collect::<Vec<_>>())
        });
        for (lane, whittle) in self.whittles.iter().enumerate() {
            read_lane(theta, lane, &mut offset.row);
            let moments = match &quick {
                Some((rule, room, cos))
                    if cos.len() < whittle.cos.len() && room[lane] >= -LEEWAY =>
                {
                    rule.moments(lane, cos, &offset.row)
                }
                _ => whittle.ratio_moments(&offset.row, theta.len()),
            };
            write_lane(&whittle.gradient(&moments), lane, out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{seeded, simulate};
    use proptest::{collection::vec, prelude::*};
    use pulp::Scalar;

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
            let lanes = |row: &[f64]| row.iter().map(|&x| Lanes::splat(Scalar, x)).collect::<Vec<_>>();
            let likelihood = Likelihoods::near(vec![&whittle; 3], &lanes(&centre), &lanes(&vec![sd; p]));
            let (rule, mut offset) = (likelihood.rule.as_ref().unwrap(), Offset::new(p));
            for reach in [0.0, 0.5, 1.0, 1.3, 1.6, 2.0, 3.0, 1e4] {
                let theta: Vec<f64> = centre.iter().zip(&direction).map(|(c, d)| c + reach * sd * d).collect();
                let quick = rule.at(&lanes(&theta), 3, &mut offset.curves).1.has(2);
                let expected = if quick { reach < 1e4 } else { reach > 0.5 || reach * line > 50.0 };
                prop_assert!(expected, "quick is {quick} at {reach}");
                let got = likelihood.at(&lanes(&theta), Mask::of(Scalar, 0..3, |_| true), &mut offset);
                let error = got[2] - whittle.log_likelihood(&theta);
                // Both truncations, and single-precision rounding.
                prop_assert!(error.abs() <= 1e-4, "{error} at {reach}");
            }
        }
    }
}
