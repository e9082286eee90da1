//! Step 2: a proposal for the population, reversible under the stand-in with every θ integrated
//! out. Each coefficient b is then a weighted regression of the y on the series' predictors.

use super::population::{Local, Population};
use super::series::{Scratch, Series};
use super::stride::Stride;
use crate::linalg::{
    LogProduct, add_scaled, cholesky, dot, multiply_upper, packed, solve_lower, solve_upper,
};
use crate::problem::{Problem, Shape};
use crate::random::Stream;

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

/// The conditional of the columns under one choice of scales: for each coefficient, the Cholesky
/// factor L of the precision, and L⁻¹ times the linear term.
struct Conditional {
    factors: Vec<f64>,
    shifts: Vec<f64>,
}

impl Conditional {
    /// Returns the log density of the y with the columns integrated out too, split into the part
    /// from the intercept and the part from the cosines.
    fn fit(&mut self, problem: &Problem, statistics: &Statistics, scales: &Population) -> [f64; 2] {
        let (n, p) = (statistics.columns, statistics.p);
        let (mut determinants, mut squares) = (statistics.determinants, [0.0; 2]);
        let parts =
            self.factors.chunks_exact_mut(packed(n, 0)).zip(self.shifts.chunks_exact_mut(n));
        for (b, (factor, shift)) in parts.enumerate() {
            let part = b.min(1);
            for (at, entry) in factor.iter_mut().chain(&mut *shift).enumerate() {
                *entry = statistics.sums[at * p + b];
            }
            for c in 0..n {
                factor[packed(c, c)] += scales.prior_variance(problem, c, b).recip();
            }
            cholesky(factor, n);
            solve_lower(factor, shift);
            for c in 0..n {
                determinants[part]
                    .times(scales.prior_variance(problem, c, b) / factor[packed(c, c)].powi(2));
            }
            squares[part] += statistics.row(n, n)[b] - dot(shift, shift);
        }
        [0, 1].map(|part| -0.5 * (determinants[part].ln() + squares[part]))
    }

    fn of(&self, b: usize, n: usize) -> (&[f64], &[f64]) {
        (&self.factors[b * packed(n, 0)..][..packed(n, 0)], &self.shifts[b * n..][..n])
    }
}

pub struct Regression {
    /// At the current local scales, and at the trial ones.
    conditionals: [Conditional; 2],
    across_columns: Vec<f64>,
    across_basis: Vec<f64>,
}

impl Regression {
    pub fn new(shape: Shape) -> Self {
        let (n, p) = (shape.columns(), shape.p);
        let conditional =
            || Conditional { factors: vec![0.0; p * packed(n, 0)], shifts: vec![0.0; p * n] };
        Self {
            conditionals: [conditional(), conditional()],
            across_columns: vec![0.0; n],
            across_basis: vec![0.0; p],
        }
    }

    /// Moves `population` by a kernel that is reversible under the stand-in: reversible moves,
    /// run forwards or backwards with equal chance. Says whether the level and the shape of
    /// `trial` were taken. `statistics` are at the current local scales, then at any trial ones.
    pub fn propose(
        &mut self,
        problem: &Problem,
        statistics: &[Statistics],
        trial: Option<Local>,
        stride: &Stride,
        population: &mut Population,
        rng: &mut Stream,
    ) -> [bool; 2] {
        let stretched = problem.shape.groups..statistics[0].columns;
        let backwards = !stretched.is_empty() && rng.uniform() < 0.5;
        for c in stretched.clone().rev().filter(|_| backwards) {
            self.stretch(problem, [&statistics[0]; 2], c, stride, population, rng);
        }
        let taken = self.redraw(problem, statistics, trial, stride, population, rng);
        for c in stretched.filter(|_| !backwards) {
            self.stretch(
                problem,
                taken.map(|t| &statistics[usize::from(t)]),
                c,
                stride,
                population,
                rng,
            );
        }
        taken
    }

    /// Draws the columns afresh from the regression that `statistics` describes.
    pub fn draw(
        &mut self,
        problem: &Problem,
        statistics: &Statistics,
        population: &mut Population,
        rng: &mut Stream,
    ) {
        let (n, p, x) = (self.across_columns.len(), problem.shape.p, &mut self.across_columns[..]);
        self.conditionals[0].fit(problem, statistics, population);
        for b in 0..p {
            let (factor, shift) = self.conditionals[0].of(b, n);
            (0..n).for_each(|c| x[c] = shift[c] + rng.normal());
            solve_upper(factor, x);
            (0..n).for_each(|c| population.coefficients[c * p + b] = x[c]);
        }
    }

    /// Tests the trial scales with the columns integrated out, then moves the columns in their
    /// standardised form. The intercept and the cosines are independent here, so each has its own
    /// test.
    fn redraw(
        &mut self,
        problem: &Problem,
        statistics: &[Statistics],
        trial: Option<Local>,
        stride: &Stride,
        population: &mut Population,
        rng: &mut Stream,
    ) -> [bool; 2] {
        let (n, p, prior) = (self.across_columns.len(), problem.shape.p, problem.tau.prior);
        let before = self.conditionals[0].fit(problem, &statistics[0], population);
        let mut taken = [false; 2];
        if let Some(trial) = trial {
            let old = population.local;
            population.set_local_shape(problem, trial.shape);
            let after = self.conditionals[1].fit(problem, &statistics[1], population);
            taken = [(0, old.level, trial.level), (1, old.shape, trial.shape)].map(
                |(part, old, new)| {
                    new != old
                        && rng.accepts(
                            after[part] - before[part] + prior.log_density(new)
                                - prior.log_density(old),
                        )
                },
            );
            population.local.level = if taken[0] { trial.level } else { old.level };
            population.set_local_shape(problem, if taken[1] { trial.shape } else { old.shape });
        }
        let x = &mut self.across_columns[..];
        for b in 0..p {
            let (old_factor, old_shift) = self.conditionals[0].of(b, n);
            let (new_factor, new_shift) = self.conditionals[usize::from(taken[b.min(1)])].of(b, n);
            (0..n).for_each(|c| x[c] = population.coefficients[c * p + b]);
            multiply_upper(old_factor, x);
            (0..n).for_each(|c| x[c] = new_shift[c] + stride.next(x[c] - old_shift[c], rng));
            solve_upper(new_factor, x);
            (0..n).for_each(|c| population.coefficients[c * p + b] = x[c]);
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
        let (n, first, prior) =
            (self.across_columns.len(), Population::first_scaled(problem, c), problem.tau.prior);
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
