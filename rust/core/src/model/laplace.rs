//! The Laplace approximation of one block of coefficients, and the paper's Metropolis step.

use super::whittle::{Whittle, curvature};
use crate::error::Result;
use crate::math::linalg::{add_scaled, dot, sum_pairs};
use crate::math::parallel::Workers;
use crate::math::random::Stream;
use nalgebra::{Cholesky, DVector, Dyn};

const MAX_STEPS: usize = 100;

/// The conditional of a block β with prior N(0, diag(variance)), where each likelihood term
/// sees β plus its own offset.
pub struct Block<'a> {
    pub terms: &'a [(&'a Whittle, &'a [f64])],
    pub variance: &'a [f64],
    pub workers: Workers<'a>,
}

/// A mode, with the Cholesky factor of the curvature there unless rounding destroyed it.
pub struct Laplace {
    pub mode: Vec<f64>,
    factor: Option<Cholesky<f64, Dyn>>,
}

impl Block<'_> {
    /// Σ f(term, θ) over the terms, in a fixed order.
    fn sum(
        &self,
        beta: &[f64],
        f: impl Fn(&Whittle, &[f64]) -> Vec<f64> + Sync,
    ) -> Result<Vec<f64>> {
        let parts = self.workers.map(self.terms, |(whittle, offset)| {
            let theta: Vec<f64> = beta.iter().zip(*offset).map(|(a, b)| a + b).collect();
            Ok(f(whittle, &theta))
        })?;
        let total = parts.into_iter().reduce(|mut total, part| {
            add_scaled(&mut total, 1.0, &part);
            total
        });
        Ok(total.unwrap_or_default())
    }

    fn log_prior(&self, beta: &[f64]) -> f64 {
        -0.5 * sum_pairs(beta, self.variance, |x, v| x * x / v)
    }

    fn log_likelihood(&self, beta: &[f64]) -> Result<f64> {
        Ok(self.sum(beta, |whittle, theta| vec![whittle.log_likelihood(theta)])?[0])
    }

    fn log_density(&self, beta: &[f64]) -> Result<f64> {
        Ok(self.log_likelihood(beta)? + self.log_prior(beta))
    }

    /// Finds the mode, to rounding error.
    pub fn approximate(&self, beta: Vec<f64>) -> Result<Laplace> {
        self.approximate_within(beta, 1e-12)
    }

    /// Newton's method, until the log density is within about `tolerance` of its maximum. Steps are
    /// halved until they climb, since full ones diverge on short series.
    pub fn approximate_within(&self, mut beta: Vec<f64>, tolerance: f64) -> Result<Laplace> {
        let p = beta.len();
        let mut factor = None;
        for _ in 0..MAX_STEPS {
            let moments =
                self.sum(&beta, |whittle, theta| whittle.ratio_moments(theta, 2 * p - 1))?;
            let mut gradient = DVector::from_fn(p, |b, _| moments[b] - beta[b] / self.variance[b]);
            for (whittle, _) in self.terms {
                add_scaled(gradient.as_mut_slice(), -1.0, &whittle.basis_sums);
            }
            let mut matrix = curvature(&moments);
            (0..p).for_each(|b| matrix[(b, b)] += self.variance[b].recip());
            factor = matrix.cholesky();
            let Some(mut step) = factor.as_ref().map(|f| f.solve(&gradient)) else { break };
            let gain = step.dot(&gradient);
            if gain.is_nan() || gain < tolerance {
                break;
            }
            // A step that moves the log spectrum by under 1 everywhere is sure to climb.
            let mut height = None;
            while step.lp_norm(1) > 0.7 && step.lp_norm(1).is_finite() {
                let from = *height.get_or_insert(self.log_density(&beta)?);
                let trial: Vec<f64> = beta.iter().zip(&step).map(|(x, s)| x + s).collect();
                if self.log_density(&trial)? > from {
                    break;
                }
                step *= 0.5;
            }
            add_scaled(&mut beta, 1.0, step.as_slice());
        }
        Ok(Laplace { mode: beta, factor })
    }

    /// An independence Metropolis step from N(mode, η H⁻¹). With [`Ratio::Exact`], the block's
    /// conditional is invariant. Returns whether `beta` moved.
    pub fn step(
        &self,
        laplace: &Laplace,
        beta: &mut [f64],
        eta: f64,
        ratio: Ratio,
        rng: &mut Stream,
    ) -> Result<bool> {
        let Some(factor) = &laplace.factor else { return Ok(false) };
        let (root, mode) = (factor.l(), DVector::from_column_slice(&laplace.mode));
        let noise = DVector::from_fn(beta.len(), |_, _| rng.normal());
        let proposal = &mode + root.tr_solve_lower_triangular_unchecked(&noise) * eta.sqrt();
        let proposal = proposal.as_slice();
        let mut log_ratio = self.log_likelihood(proposal)? - self.log_likelihood(beta)?;
        if ratio != Ratio::PrintedGlobal {
            log_ratio += self.log_prior(proposal) - self.log_prior(beta);
        }
        if ratio == Ratio::Exact {
            let back = root.tr_mul(&(DVector::from_column_slice(beta) - mode));
            log_ratio +=
                0.5 * (dot(noise.as_slice(), noise.as_slice()) - back.norm_squared() / eta);
        }
        let accepted = rng.accepts(log_ratio);
        if accepted {
            beta.copy_from_slice(proposal);
        }
        Ok(accepted)
    }
}

/// The terms of the acceptance ratio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ratio {
    /// Likelihood, prior and Hastings term.
    Exact,
    /// Algorithm 4 as printed: no Hastings term.
    PrintedLocal,
    /// Algorithm 5 as printed: no Hastings term and no prior.
    PrintedGlobal,
}
