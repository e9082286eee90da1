//! A Gibbs update of the population given every θ, for the adaptive model.
//!
//! Step 2 mixes well where the prior outweighs a series' own data, but is often rejected when
//! spectra are rough. This update is never rejected, and mixes well where series differ by more
//! than their noise, as real ones do.

use super::block::{Block, Context, Scratch};
use super::interweave::Gram;
use super::population::{Local, Population};
use super::regression::Regression;
use super::statistics::Statistics;
use crate::math::kernel::lanes::{Lanes, add_lanes, read_lane};
use crate::math::linalg::{add_scaled, combine, dot, packed};
use crate::math::random::Stream;
use crate::model::problem::{Problem, Shape};
use pulp::Simd;

/// Overshooting the conditional mean (Adler's method) speeds the slow back and forth between the
/// population and the series by a factor of 1 − ρ. Nearer −1, the tails would mix slowly.
const OVER_RELAXATION: f64 = -0.7;

/// Sums over series for regressing θ, less its lines, on the predictors u. Cosines are weighted by
/// 1/spread, and the intercept is not.
pub struct Products {
    /// The length of a padded row.
    p: usize,
    /// Σ u_c θ for each column c, then Σ θ².
    sums: Vec<f64>,
    /// Σ u uᵀ, packed: plain, and weighted.
    grams: Vec<[f64; 2]>,
}

impl Products {
    pub fn new(shape: Shape) -> Self {
        let (p, n) = (shape.padded(), shape.columns());
        Self { p, sums: vec![0.0; (n + 1) * p], grams: vec![[0.0; 2]; packed(n, 0)] }
    }

    pub fn clear(&mut self) {
        self.sums.fill(0.0);
        self.grams.fill([0.0; 2]);
    }

    pub fn merge(&mut self, other: &Self) {
        add_scaled(&mut self.sums, 1.0, &other.sums);
        add_scaled(self.grams.as_flattened_mut(), 1.0, other.grams.as_flattened());
    }

    /// Adds a block. In a nested design, also adds each series' [row](super::tree::Leaf) to `leaves`.
    #[inline(always)]
    pub fn add<S: Simd>(
        &mut self,
        block: &Block<S>,
        cx: Context,
        s: &mut Scratch<S>,
        leaves: &mut Vec<f64>,
    ) {
        let (count, shape) = (block.units.len(), cx.problem.shape);
        let (n, (sums, squares)) =
            (shape.columns(), self.sums.split_at_mut(shape.columns() * self.p));
        s.spare.copy_from_slice(&block.theta);
        add_lanes(&mut s.spare, block.spread.all(-1.0), &block.lines);
        let rows = s.rows[0].chunks_exact_mut(self.p);
        for (lane, (unit, row)) in block.units.clone().zip(rows).enumerate() {
            read_lane(&s.spare, lane, row);
            if let Some(level) = cx.problem.line_level {
                let node = cx.problem.design.nested[level].node_of[unit];
                add_scaled(&mut row[..shape.p], -1.0, &cx.population.lines[node * shape.p..]);
            }
            if !cx.population.nested.is_empty() {
                let scores =
                    block.terms[block.terms.len() - shape.modes..].iter().map(|x| x.1[lane]);
                leaves.extend(scores.chain([block.spread[lane]]));
                leaves.extend(&row[..shape.p]);
            }
            let (level, weight) = (row[0], block.spread[lane].recip());
            for (x, sum) in row[1..].iter_mut().zip(&mut squares[1..]) {
                *sum += weight * *x * *x;
                *x *= weight;
            }
            squares[0] += level * level;
        }
        for (c, u) in &block.terms {
            combine(&mut sums[c * self.p..][..self.p], &u.values()[..count], &s.rows[0]);
        }
        let weights = block.spread.recip();
        block.for_each_pair(
            n,
            #[inline(always)]
            |i, j, product: Lanes<S>| {
                let [plain, weighted] = &mut self.grams[packed(i, j)];
                *plain += product.sum(count);
                *weighted += (product * weights).sum(count);
            },
        );
    }

    /// Σ u uᵀ, unweighted.
    pub fn gram(&self) -> Gram {
        let n = self.sums.len() / self.p - 1;
        let entry = |i: usize, j: usize| self.grams[packed(i.max(j), i.min(j))][0];
        Gram { n, sums: (0..n).flat_map(|i| (0..n).map(move |j| entry(i, j))).collect() }
    }

    /// Integrates one node's local part out of the intercept (`part` 0) or the cosines (1). `sums`
    /// are its weighted predictors, then those coefficients of its weighted θ.
    #[inline(always)]
    pub fn integrate_out(&mut self, part: usize, gain: f64, sums: &[f64]) {
        let (p, n) = (self.p, self.sums.len() / self.p - 1);
        let (predictors, theta) = sums.split_at(n);
        for (i, u) in predictors.iter().enumerate() {
            add_scaled(&mut self.sums[i * p + part..][..theta.len()], -gain * u, theta);
            (0..=i).for_each(|j| self.grams[packed(i, j)][part] -= gain * u * predictors[j]);
        }
        self.sums[n * p + part..].iter_mut().zip(theta).for_each(|(sum, t)| *sum -= gain * t * t);
    }

    /// Moves the columns, then the local scales. Leaves their conditional given every θ, line, score
    /// and spread invariant, with the nested levels' local parts integrated out.
    /// `statistics` is working space.
    pub fn update<S: Simd>(
        &self,
        problem: &Problem,
        population: &mut Population,
        regression: &mut Regression<S>,
        statistics: &mut Statistics,
        rng: &mut Stream,
    ) {
        let (shape, local, p) = (problem.shape, population.local, problem.shape.p);
        let n = shape.columns();
        let precision = |b: usize| {
            if b == 0 { local.level.recip() } else { problem.stiffness[b] / local.shape }
        };
        let precision: Vec<f64> = (0..p).map(precision).collect();
        let (upper, lower) = statistics.sums.split_at_mut(packed(n, 0) * self.p);
        for (row, [plain, weighted]) in upper.chunks_exact_mut(self.p).zip(&self.grams) {
            row.iter_mut().zip(&precision).for_each(|(entry, w)| *entry = weighted * w);
            row[0] = plain * precision[0];
        }
        for (row, sums) in lower.chunks_exact_mut(self.p).zip(self.sums.chunks_exact(self.p)) {
            row.iter_mut().zip(sums).zip(&precision).for_each(|((entry, sum), w)| *entry = sum * w);
        }
        regression.relax(problem, statistics, OVER_RELAXATION, population);

        // Σ (θ − Σ u_c A_c)² over the local variance, for each coefficient.
        let own = self.sums[n * self.p..].iter().zip(&precision);
        let mut squares: Vec<f64> = own.map(|(sum, w)| sum * w).collect();
        for i in 0..n {
            let mut linear: Vec<f64> = statistics.row(n, i)[..p].iter().map(|x| -2.0 * x).collect();
            for j in 0..=i {
                let products = statistics.row(i, j).iter().zip(population.column(j));
                let times = if i == j { 1.0 } else { 2.0 };
                linear.iter_mut().zip(products).for_each(|(sum, (s, a))| *sum += times * s * a);
            }
            squares[0] += linear[0] * population.column(i)[0];
            squares[1] += dot(&linear[1..], &population.column(i)[1..]);
        }
        let (prior, rough) = (problem.tau.prior, squares[1..].iter().sum::<f64>());
        // Every level's scale moves by one factor, which leaves these sums as they are.
        let nested = population.nested.iter().map(|level| level.local);
        let locals = std::iter::once(local).chain(nested);
        let level =
            prior.common_factor(locals.clone().map(|l| l.level), shape.series, squares[0], rng);
        let shape =
            prior.common_factor(locals.map(|l| l.shape), shape.series * (p - 1), rough, rng);
        let nested = population.nested.iter_mut().map(|level| &mut level.local);
        for local in nested.chain([&mut population.local]) {
            *local = Local { level: local.level * level, shape: local.shape * shape };
        }
    }
}
