//! Step 2: a proposal for the population, reversible under the stand-in with every θ integrated
//! out. Each coefficient b is then a weighted regression of the y on the series' predictors.

use super::population::{Local, Population};
use super::statistics::Statistics;
use super::stride::Stride;
use crate::math::kernel::Normals;
use crate::math::kernel::lanes::{Lanes, WIDTH, add_lanes, dot_lanes, log_product, vectorised};
use crate::math::linalg::{cholesky, dot, multiply_upper, packed, solve_lower, solve_upper};
use crate::math::random::Stream;
use crate::model::problem::{Problem, Shape};
use pulp::Simd;

/// New scales to try.
#[derive(Clone, Copy)]
pub struct Trial {
    pub local: Local,
    /// τ², where it is not the local shape variance.
    pub tau2: Option<f64>,
}

/// The regression's conditional: for each coefficient, the Cholesky factor L of the columns'
/// precision, and L⁻¹ times the linear term. Eight coefficients lie side by side in the lanes.
pub struct Regression<S> {
    simd: S,
    n: usize,
    factors: Vec<Lanes<S>>,
    shifts: Vec<Lanes<S>>,
    /// The columns in standard normal form, and noise to move them by.
    z: Vec<Lanes<S>>,
    noise: Vec<Lanes<S>>,
    normals: Normals,
    /// Each column's prior precision, times the square of its entry on the factor's diagonal.
    narrowing: Vec<Lanes<S>>,
    across_basis: Vec<f64>,
}

impl<S: Simd> Regression<S> {
    pub fn new(simd: S, shape: Shape, rng: &mut Stream) -> Self {
        let n = shape.columns();
        let [factors, shifts, z, noise, narrowing] = [packed(n, 0), n, n, n, n]
            .map(|each| vec![Lanes::splat(simd, 0.0); shape.padded() / WIDTH * each]);
        let (normals, across_basis) = (Normals::new(rng), vec![0.0; shape.p]);
        Self { simd, n, factors, shifts, z, noise, normals, narrowing, across_basis }
    }

    /// Factorises the conditional, from statistics for the intercept and for the cosines.
    fn fit(&mut self, problem: &Problem, statistics: [&Statistics; 2], scales: &Population) {
        let (simd, n, width) = (self.simd, self.n, statistics[0].width);
        let parts =
            self.factors.chunks_exact_mut(packed(n, 0)).zip(self.shifts.chunks_exact_mut(n));
        let parts =
            parts.zip(self.narrowing.chunks_exact_mut(n)).zip(problem.stiffness.chunks(WIDTH));
        vectorised!(simd, {
            for (at, (((factor, shift), narrowing), stiffness)) in parts.enumerate() {
                for (entry, out) in factor.iter_mut().chain(&mut *shift).enumerate() {
                    *out = Lanes::load(simd, &statistics[1].sums[entry * width + at * WIDTH..]);
                    if at == 0 {
                        out[0] = statistics[0].sums[entry * width];
                    }
                }
                let stiffness = Lanes::gather(simd, stiffness, |&x| x);
                for (c, precision) in narrowing.iter_mut().enumerate() {
                    *precision = stiffness * scales.variances[c].recip();
                    if at == 0 {
                        precision[0] = scales.prior_variance(problem, c, 0).recip();
                    }
                    factor[packed(c, c)] += *precision;
                }
                cholesky(factor, n);
                solve_lower(factor, shift);
                for (c, narrowing) in narrowing.iter_mut().enumerate() {
                    *narrowing *= factor[packed(c, c)] * factor[packed(c, c)];
                }
            }
        });
    }

    /// Fits, and returns the log density of the y with the columns integrated out too: the part
    /// from the intercept, and the part from the cosines. The padding adds nothing.
    fn evidence(
        &mut self,
        problem: &Problem,
        statistics: [&Statistics; 2],
        scales: &Population,
    ) -> [f64; 2] {
        self.fit(problem, statistics, scales);
        let mut twice = [0, 1].map(|part| statistics[part].heights[part]);
        let parts = self.shifts.chunks_exact(self.n).zip(self.narrowing.chunks_exact(self.n));
        vectorised!(self.simd, {
            for (at, (shifts, narrowing)) in parts.enumerate() {
                let own = dot_lanes(log_product(self.simd, narrowing), shifts, shifts);
                (0..WIDTH).for_each(|lane| twice[usize::from(at + lane > 0)] += own[lane]);
            }
        });
        twice.map(|twice| 0.5 * twice)
    }

    /// Sets z from the columns, under the last fit, and moves it to ρz + √(1 − ρ²) ε.
    fn standardise(&mut self, population: &Population, rho: f64) {
        let (simd, n, length) = (self.simd, self.n, (1.0 - rho * rho).sqrt());
        vectorised!(simd, {
            for (at, z) in self.z.chunks_exact_mut(n).enumerate() {
                for (c, z) in z.iter_mut().enumerate() {
                    *z = Lanes::gather(simd, &population.column(c)[at * WIDTH..], |&x| x);
                }
                multiply_upper(&self.factors[at * packed(n, 0)..], z);
            }
            self.normals.fill(&mut self.noise);
            for ((z, &shift), &noise) in self.z.iter_mut().zip(&self.shifts).zip(&self.noise) {
                *z = ((*z - shift) * rho).plus_scaled(noise, length);
            }
        });
    }

    /// Sets the columns from z, under the last fit.
    fn place(&mut self, population: &mut Population) {
        let n = self.n;
        vectorised!(self.simd, {
            add_lanes(&mut self.z, Lanes::splat(self.simd, 1.0), &self.shifts);
            for (at, x) in self.z.chunks_exact_mut(n).enumerate() {
                solve_upper(&self.factors[at * packed(n, 0)..], x);
                for (c, x) in x.iter().enumerate() {
                    let out = population.column_mut(c)[at * WIDTH..].iter_mut();
                    out.zip(x.values()).for_each(|(out, x)| *out = *x);
                }
            }
        });
    }

    /// Moves the columns by z' = ρz + √(1 − ρ²) ε, which leaves the regression that `statistics`
    /// describes invariant.
    pub fn relax(
        &mut self,
        problem: &Problem,
        statistics: &Statistics,
        rho: f64,
        population: &mut Population,
    ) {
        self.fit(problem, [statistics; 2], population);
        self.standardise(population, rho);
        self.place(population);
    }

    /// Moves `population` by a kernel that is reversible under the stand-in: reversible moves,
    /// run forwards or backwards with equal chance. `statistics` are at the current local scales,
    /// then at any trial ones. Says whether the trial's level, shape and τ were taken.
    pub fn propose(
        &mut self,
        problem: &Problem,
        statistics: &[Statistics],
        trial: Option<Trial>,
        (stride, overshoot): (&Stride, f64),
        population: &mut Population,
        rng: &mut Stream,
    ) -> [bool; 3] {
        let stretched = problem.shape.cells..self.n;
        let backwards = !stretched.is_empty() && rng.uniform() < 0.5;
        let current = [&statistics[0]; 2];
        for c in stretched.clone().rev().filter(|_| backwards) {
            self.stretch(problem, current, c, stride, population, rng);
        }
        let evidence = self.evidence(problem, current, population);
        self.standardise(population, stride.rho_or(overshoot));
        let taken = trial.map_or([false; 3], |trial| {
            self.try_scales(problem, statistics, trial, evidence, population, rng)
        });
        let current = [0, 1].map(|part| &statistics[usize::from(taken[part])]);
        if trial.is_some() {
            self.fit(problem, current, population);
        }
        self.place(population);
        for c in stretched.filter(|_| !backwards) {
            self.stretch(problem, current, c, stride, population, rng);
        }
        taken
    }

    /// Metropolis tests of the trial scales with the columns integrated out, in random order. The
    /// intercept and the cosines are independent here, so one fit tests both local scales.
    fn try_scales(
        &mut self,
        problem: &Problem,
        statistics: &[Statistics],
        trial: Trial,
        mut evidence: [f64; 2],
        population: &mut Population,
        rng: &mut Stream,
    ) -> [bool; 3] {
        let (prior, groups, mut taken) = (problem.tau.prior, problem.shape.cells, [false; 3]);
        let tau_first = trial.tau2.is_some() && rng.uniform() < 0.5;
        let mut test = |part: usize, after: [f64; 2], old: f64, new: f64| {
            let accepted = new != old
                && rng.accepts(
                    after[part] - evidence[part] + prior.log_ratio(std::iter::once(old), new / old),
                );
            if accepted {
                evidence[part] = after[part];
            }
            accepted
        };
        for is_tau in [tau_first, !tau_first] {
            if !is_tau {
                let (old, new) = (population.local, trial.local);
                population.set_local_shape(problem, new.shape);
                let after = self.evidence(problem, [&statistics[1]; 2], population);
                (taken[0], taken[1]) =
                    (test(0, after, old.level, new.level), test(1, after, old.shape, new.shape));
                population.local.level = if taken[0] { new.level } else { old.level };
                population.set_local_shape(problem, if taken[1] { new.shape } else { old.shape });
            } else if let Some(new) = trial.tau2 {
                let old = population.variances[0];
                population.variances[..groups].fill(new);
                let after =
                    self.evidence(problem, [&statistics[usize::from(taken[1])]; 2], population);
                taken[2] = test(1, after, old, new);
                population.variances[..groups].fill(if taken[2] { new } else { old });
            }
        }
        taken
    }

    /// Multiplies a column and its scale by one factor, in which the stand-in is Gaussian. This
    /// lets an unneeded column shrink away, and return, in one move.
    fn stretch(
        &mut self,
        problem: &Problem,
        statistics: [&Statistics; 2],
        c: usize,
        stride: &Stride,
        population: &mut Population,
        rng: &mut Stream,
    ) {
        let (n, first, prior) = (self.n, Population::first_scaled(problem, c), problem.tau.prior);
        let (mut precision, mut linear) = (0.0, 0.0);
        for (statistics, rows) in statistics.into_iter().zip([first..1, 1..problem.shape.p]) {
            let target = &mut self.across_basis[rows.clone()];
            target.copy_from_slice(&statistics.row(n, c)[rows.clone()]);
            for other in (0..n).filter(|&other| other != c) {
                let products = statistics.row(c, other)[rows.clone()]
                    .iter()
                    .zip(&population.column(other)[rows.clone()]);
                target.iter_mut().zip(products).for_each(|(t, (s, a))| *t -= s * a);
            }
            let column = &population.column(c)[rows.clone()];
            linear += dot(column, target);
            precision +=
                column.iter().zip(&statistics.row(c, c)[rows]).map(|(a, s)| a * a * s).sum::<f64>();
        }
        let (mean, sd) = (linear / precision, precision.sqrt().recip());
        let factor = mean + sd * stride.next((1.0 - mean) / sd, rng);
        let (old, new) = (population.variances[c], population.variances[c] * factor * factor);
        if (prior.low..=prior.high).contains(&new)
            && rng.accepts(prior.log_density_of_scale(new) - prior.log_density_of_scale(old))
        {
            population.variances[c] = new;
            population.column_mut(c)[first..].iter_mut().for_each(|x| *x *= factor);
        }
    }
}
