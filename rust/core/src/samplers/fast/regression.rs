//! Step 2: a proposal for the population, reversible under the stand-in with every θ integrated
//! out. Each coefficient b is then a weighted regression of the y on the series' predictors.

use super::population::{Local, Population};
use super::series::{Scratch, Series};
use super::stride::Stride;
use crate::math::linalg::{
    LogProduct, add_scaled, cholesky, dot, multiply_upper, packed, solve_lower, solve_upper,
};
use crate::math::random::Stream;
use crate::model::problem::{Problem, Shape};

/// Weighted sums of squares and products over series. Entry (i, j) of the packed triangle holds
/// one sum for each coefficient. The last row and column stand for y.
pub struct Statistics {
    p: usize,
    columns: usize,
    pub sums: Vec<f64>,
    /// Π inflation: of the intercept, then of the cosines.
    determinants: [LogProduct; 2],
}

impl Statistics {
    pub fn new(shape: Shape) -> Self {
        let (p, columns) = (shape.p, shape.columns());
        Self {
            p,
            columns,
            sums: vec![0.0; packed(columns + 1, 0) * p],
            determinants: [LogProduct::ONE; 2],
        }
    }

    pub fn clear(&mut self) {
        self.sums.fill(0.0);
        self.determinants = [LogProduct::ONE; 2];
    }

    pub fn merge(&mut self, other: &Self) {
        add_scaled(&mut self.sums, 1.0, &other.sums);
        self.determinants.iter_mut().zip(other.determinants).for_each(|(a, b)| a.merge(b));
    }

    #[inline(always)]
    pub fn row(&self, i: usize, j: usize) -> &[f64] {
        &self.sums[packed(i.max(j), i.min(j)) * self.p..][..self.p]
    }

    /// Adds a series. The columns past this regression's own are held at `population`.
    #[inline(always)]
    pub fn add(
        &mut self,
        series: &Series,
        population: &Population,
        local: Local,
        decay: &[f64],
        scratch: &mut Scratch,
    ) {
        let (p, last, h) = (self.p, self.columns, series.surrogate.h);
        let (own, held) =
            series.predictors.split_at(series.predictors.partition_point(|u| u.0 < last));
        let (weights, weighted) = (&mut scratch.inflation[..p], &mut scratch.weighted[..p]);
        weighted.copy_from_slice(&series.surrogate.y);
        population.subtract(held, weighted);
        series.subtract_nodes_and_lines(population, weighted);
        local.inflation(h, series.spread, decay, weights);
        self.determinants[0].times(weights[0]);
        self.determinants[1].times_all(&weights[1..]);
        let squares = &mut self.sums[packed(last, last) * p..][..p];
        for b in 0..p {
            weights[b] = h / weights[b];
            squares[b] += weights[b] * weighted[b] * weighted[b];
            weighted[b] *= weights[b];
        }
        for (at, &(i, u)) in own.iter().enumerate() {
            add_scaled(&mut self.sums[packed(last, i) * p..][..p], u, weighted);
            for &(j, v) in &own[..=at] {
                add_scaled(&mut self.sums[packed(i, j) * p..][..p], u * v, weights);
            }
        }
    }
}

/// New scales to try.
#[derive(Clone, Copy)]
pub struct Trial {
    pub local: Local,
    /// τ², where it is not the local shape variance.
    pub tau2: Option<f64>,
}

/// The regression's conditional: for each coefficient, the Cholesky factor L of the columns'
/// precision, and L⁻¹ times the linear term.
pub struct Regression {
    n: usize,
    factors: Vec<f64>,
    shifts: Vec<f64>,
    /// The columns in standard normal form, coefficient by coefficient.
    z: Vec<f64>,
    across_basis: Vec<f64>,
}

impl Regression {
    pub fn new(shape: Shape) -> Self {
        let (n, p) = (shape.columns(), shape.p);
        let [factors, shifts, z, across_basis] =
            [packed(n, 0), n, n, 1].map(|each| vec![0.0; p * each]);
        Self { n, factors, shifts, z, across_basis }
    }

    /// Factorises the conditional, from statistics for the intercept and for the cosines.
    fn fit(&mut self, problem: &Problem, statistics: [&Statistics; 2], scales: &Population) {
        let (n, p) = (self.n, problem.shape.p);
        let parts =
            self.factors.chunks_exact_mut(packed(n, 0)).zip(self.shifts.chunks_exact_mut(n));
        for (b, (factor, shift)) in parts.enumerate() {
            let mut sums = statistics[b.min(1)].sums[b..].iter().step_by(p);
            factor.iter_mut().zip(&mut sums).for_each(|(entry, sum)| *entry = *sum);
            shift.iter_mut().zip(sums).for_each(|(entry, sum)| *entry = *sum);
            for c in 0..n {
                factor[packed(c, c)] += scales.prior_variance(problem, c, b).recip();
            }
            cholesky(factor, n);
            solve_lower(factor, shift);
        }
    }

    /// Fits, and returns the log density of the y with the columns integrated out too: the part
    /// from the intercept, and the part from the cosines.
    fn evidence(
        &mut self,
        problem: &Problem,
        statistics: [&Statistics; 2],
        scales: &Population,
    ) -> [f64; 2] {
        self.fit(problem, statistics, scales);
        let n = self.n;
        [(0, 0..1), (1, 1..problem.shape.p)].map(|(part, rows)| {
            let mut determinant = statistics[part].determinants[part];
            for b in rows.clone() {
                let factor = &self.factors[b * packed(n, 0)..];
                (0..n).for_each(|c| {
                    determinant
                        .times(scales.prior_variance(problem, c, b) / factor[packed(c, c)].powi(2))
                });
            }
            let shifts = &self.shifts[rows.start * n..rows.end * n];
            -0.5 * (determinant.ln() + statistics[part].row(n, n)[rows].iter().sum::<f64>()
                - dot(shifts, shifts))
        })
    }

    /// Sets z from the columns, under the last fit, and applies `step` to each entry.
    fn standardise(&mut self, population: &Population, mut step: impl FnMut(f64) -> f64) {
        let (n, p) = (self.n, self.across_basis.len());
        for (b, z) in self.z.chunks_exact_mut(n).enumerate() {
            (0..n).for_each(|c| z[c] = population.coefficients[c * p + b]);
            multiply_upper(&self.factors[b * packed(n, 0)..], z);
            z.iter_mut().zip(&self.shifts[b * n..]).for_each(|(z, shift)| *z = step(*z - shift));
        }
    }

    /// Sets the columns from z, under the last fit.
    fn place(&mut self, population: &mut Population) {
        let (n, p) = (self.n, self.across_basis.len());
        add_scaled(&mut self.z, 1.0, &self.shifts);
        for (b, x) in self.z.chunks_exact_mut(n).enumerate() {
            solve_upper(&self.factors[b * packed(n, 0)..], x);
            (0..n).for_each(|c| population.coefficients[c * p + b] = x[c]);
        }
    }

    /// Moves the columns by z' = ρz + √(1 − ρ²) ε, which leaves the regression that `statistics`
    /// describes invariant.
    pub fn relax(
        &mut self,
        problem: &Problem,
        statistics: &Statistics,
        rho: f64,
        population: &mut Population,
        rng: &mut Stream,
    ) {
        let length = (1.0 - rho * rho).sqrt();
        self.fit(problem, [statistics; 2], population);
        self.standardise(population, |z| rho * z + length * rng.normal());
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
        stride: &Stride,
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
        self.standardise(population, |z| stride.next(z, rng));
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
