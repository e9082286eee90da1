//! The Whittle log-likelihood of one spectrum, −Σ_j w [g(ω_j) + Y_j exp(−g(ω_j))], and its
//! derivatives in the cosine coefficients θ.

use crate::input::data::{Periodogram, PowerLaw};
use crate::math::kernel::Kernel;
use crate::math::linalg::{add_scaled, dot};
use crate::math::octet::{cosines, logs};
use nalgebra::DMatrix;
use std::f64::consts::FRAC_1_SQRT_2;

const BINS_PER_COEFFICIENT: usize = 5;

pub struct Whittle {
    pub kernel: Kernel,
    pub cos: Vec<f64>,
    /// log(w Y_j), less the origin. A zero ordinate is −∞.
    pub log_y: Vec<f64>,
    /// Σ_j w ψ_b(ω_j). Entry 0 is the expected information in each coefficient.
    pub basis_sums: Vec<f64>,
    /// The same for as many further cosines.
    further_sums: Vec<f64>,
}

impl Whittle {
    /// The likelihood of `part`, in its memory, with `p` coefficients and θ₀ counted from `origin`.
    /// The ordinates are divided by the known factor `law`.
    pub fn of(part: Periodogram, p: usize, origin: f64, law: PowerLaw) -> Self {
        let Periodogram { angles: mut cos, ordinates: mut log_y, weight, .. } = part;
        let (offset, own) = (weight.ln() - origin, logs(&log_y));
        log_y.iter_mut().zip(own).for_each(|(y, log)| *y = log + offset);
        law.add_to(&mut log_y, -1.0, &cos);
        let own = cosines(&cos);
        cos.copy_from_slice(&own);
        Self::weighted(&vec![weight; cos.len()], cos, log_y, p)
    }

    fn weighted(weights: &[f64], cos: Vec<f64>, log_y: Vec<f64>, p: usize) -> Self {
        let kernel = Kernel::best();
        let mut basis_sums = kernel.moments(&cos, weights, 2 * p);
        Self { further_sums: basis_sums.split_off(p), kernel, cos, log_y, basis_sums }
    }

    /// The joint likelihood of both.
    pub fn join(mut self, other: Self) -> Self {
        self.cos.extend(other.cos);
        self.log_y.extend(other.log_y);
        add_scaled(&mut self.basis_sums, 1.0, &other.basis_sums);
        add_scaled(&mut self.further_sums, 1.0, &other.further_sums);
        self
    }

    /// Rounds the ordinates to five digits, far inside their own 100% noise. Data in other units
    /// then gives the chains the very same numbers, and so the same draws.
    pub fn round(&mut self) {
        self.kernel.enable(
            #[inline(always)]
            || {
                for y in &mut self.log_y {
                    *y = (*y * 65_536.0).round_ties_even() / 65_536.0;
                }
            },
        );
    }

    /// Much the same likelihood from a few bins, if that saves work. It serves to find where chains
    /// start.
    pub fn coarse(&self) -> Option<Self> {
        self.binned(BINS_PER_COEFFICIENT * self.basis_sums.len())
    }

    /// The likelihood from bins so fine that they move even the narrowest line by only a twentieth of
    /// its posterior SD. That bias falls with the square of their number, and the SD with the root of
    /// the ordinates'.
    pub fn condensed(self) -> Self {
        let p = self.basis_sums.len() as f64;
        let count = (4.0 * (self.cos.len() as f64 / p).powf(0.25)).max(8.0) * p;
        self.binned(count as usize).unwrap_or(self)
    }

    /// From `count` bins of neighbouring ordinates, if that at least halves them. All are taken to
    /// have one weight.
    fn binned(&self, count: usize) -> Option<Self> {
        let (p, kernel) = (self.basis_sums.len(), self.kernel);
        (self.cos.len() > 2 * count).then_some(())?;
        let top = self.log_y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let mut ordinates: Vec<f64> = self.log_y.iter().map(|y| y - top).collect();
        kernel.exp(&mut ordinates);
        let mut bins = vec![[0.0; 3]; count + 1];
        for (&cos, y) in self.cos.iter().zip(ordinates) {
            // Nearly in proportion to the angle.
            let place = 0.5 + ((1.0 - cos).sqrt() - (1.0 + cos).sqrt()) * (0.5 * FRAC_1_SQRT_2);
            add_scaled(&mut bins[(place * count as f64) as usize], 1.0, &[1.0, cos, y]);
        }
        bins.retain(|bin| bin[0] > 0.0);
        let each = |f: &dyn Fn(&[f64; 3]) -> f64| bins.iter().map(f).collect::<Vec<_>>();
        let weight = self.information() / self.cos.len() as f64;
        let (cos, log_y) = (each(&|bin| bin[1] / bin[0]), each(&|bin| bin[2].ln() + top));
        Some(Self::weighted(&each(&|bin| bin[0] * weight), cos, log_y, p))
    }

    /// The log of the mean ordinate: the best flat fit.
    pub fn level(&self) -> f64 {
        let top = self.log_y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        top + (self.kernel.ratio_sum(&self.cos, &self.log_y, &[top]) / self.information()).ln()
    }

    pub fn information(&self) -> f64 {
        self.basis_sums[0]
    }

    pub fn log_likelihood(&self, theta: &[f64]) -> f64 {
        -dot(&self.basis_sums, theta) - self.kernel.ratio_sum(&self.cos, &self.log_y, theta)
    }

    /// The first `count` cosine moments of the ratios w Y_j exp(−g(ω_j)).
    pub fn ratio_moments(&self, theta: &[f64], count: usize) -> Vec<f64> {
        let mut ratios = self.kernel.curve(&self.cos, theta);
        for (ratio, log_y) in ratios.iter_mut().zip(&self.log_y) {
            *ratio = log_y - *ratio;
        }
        self.kernel.exp(&mut ratios);
        self.kernel.moments(&self.cos, &ratios, count)
    }

    /// The next p cosine coefficients of periodogram / fit − 1, beyond those the basis has. If
    /// the fit is right, each has variance 1 / information.
    pub fn residual_moments(&self, theta: &[f64]) -> Vec<f64> {
        let ratios = self.ratio_moments(theta, 2 * theta.len());
        let further = ratios[theta.len()..].iter().zip(&self.further_sums);
        further.map(|(own, flat)| own / ratios[0] - flat / self.information()).collect()
    }

    /// The gradient, from at least p ratio moments.
    pub fn gradient(&self, moments: &[f64]) -> Vec<f64> {
        self.basis_sums.iter().zip(moments).map(|(sum, moment)| moment - sum).collect()
    }
}

/// Minus the Hessian, from 2p − 1 ratio moments: 2 cos a cos b = cos(a − b) + cos(a + b).
pub fn curvature(moments: &[f64]) -> DMatrix<f64> {
    let p = moments.len().div_ceil(2);
    let plain = |k: usize| if k == 0 { moments[0] } else { moments[k] * FRAC_1_SQRT_2 };
    DMatrix::from_fn(p, p, |a, b| {
        if a == 0 || b == 0 { moments[a + b] } else { plain(a.abs_diff(b)) + plain(a + b) }
    })
}

/// The log of the mean ordinate, safe from overflow.
pub fn log_level(series: &Periodogram) -> f64 {
    let top = series.ordinates.iter().copied().fold(0.0, f64::max);
    let total: f64 = series.ordinates.iter().map(|y| y / top).sum();
    top.ln() + (total / series.ordinates.len() as f64).ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{psi, seeded, simulate};
    use proptest::{collection::vec, prelude::*};
    use std::f64::consts::PI;

    /// The Newton step from the truth, in posterior SDs at the worst of many angles.
    #[test]
    fn condensing_barely_moves_the_narrowest_line() {
        for (p, m) in [(17, 400), (65, 2640), (65, 30_000), (33, 300_000)] {
            let sd = 1.25 / (p - 1) as f64;
            let height = |b: f64| 3.0 * sd * (2.0 / PI).sqrt() * (-0.5 * (b * sd).powi(2)).exp();
            let line = |b: usize| height(b as f64) * psi(b, 0.7);
            let theta: Vec<f64> = (0..p).map(line).collect();
            let angles: Vec<f64> = (1..=m).map(|j| PI * j as f64 / m as f64).collect();
            let logs = Kernel::best().curve(&cosines(&angles), &theta);
            let part = Periodogram::new(angles, logs.iter().map(|g| g.exp()).collect());
            let bins = Whittle::of(part, p, 0.0, Default::default()).condensed();
            assert!(2 * bins.cos.len() <= m && (bins.information() - m as f64).abs() < 1e-6);
            let gradient = bins.gradient(&bins.ratio_moments(&theta, p));
            let moved = Kernel::best().curve(&bins.cos, &gradient);
            let worst = moved.iter().fold(0.0, |worst: f64, x| worst.max(x.abs()));
            assert!(worst / ((m * p) as f64).sqrt() < 0.05, "{p} coefficients, {m} ordinates");
            assert!(bins.residual_moments(&theta).iter().all(|x| x * x * (m as f64) < 0.01));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn derivatives_match_finite_differences(
            theta in vec(-0.3..0.3, 2..20), m in 2..200_usize, weight in 0.3..1.0,
        ) {
            let (p, step) = (theta.len(), 1e-5);
            let mut series = simulate(&[0.2, 0.5], m, m as u64);
            series.weight = weight;
            let whittle = Whittle::of(series, p, 0.0, Default::default());
            let moments = whittle.ratio_moments(&theta, 2 * p - 1);
            let (gradient, hessian) = (whittle.gradient(&moments), -curvature(&moments));
            let tolerance = 1e-7 * (moments[0] + m as f64);
            for a in 0..p {
                let [up, down] = [step, -step].map(|by| {
                    let mut moved = theta.clone();
                    moved[a] += by;
                    (whittle.log_likelihood(&moved), whittle.ratio_moments(&moved, p))
                });
                prop_assert!(((up.0 - down.0) / (2.0 * step) - gradient[a]).abs() < tolerance);
                for b in 0..p {
                    let slope = (up.1[b] - down.1[b]) / (2.0 * step);
                    prop_assert!((slope - hessian[(a, b)]).abs() < tolerance);
                }
            }
        }
    }
}
