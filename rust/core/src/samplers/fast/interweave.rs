//! Step 3: moves that leave every θ, its prior mean and its prior variance in place. Each leaves
//! the exact posterior invariant without looking at the likelihood.

use super::pending::Pending;
use super::population::{Population, SCORE_MEAN_VARIANCE};
use super::stride::Walk;
use crate::math::linalg::{add_scaled, dot};
use crate::math::random::Stream;
use crate::model::prior::roughness;
use crate::model::problem::Problem;

const RESCALES: usize = 3;

/// Σ u uᵀ over the series' predictors, with their nodes' parts taken out of the scores.
pub struct Gram {
    pub n: usize,
    pub sums: Vec<f64>,
}

impl Gram {
    /// What the standard normal u_k say of taking a multiple of u_j from them.
    fn shift(&self, k: usize, j: usize) -> Amount {
        Amount(self.sums[j * self.n + j], self.sums[k * self.n + j])
    }

    /// Accounts for u_k ← keep · u_k + take · u_j.
    fn combine(&mut self, k: usize, keep: f64, j: usize, take: f64) {
        let (n, sums) = (self.n, &mut self.sums);
        (0..n).for_each(|i| sums[k * n + i] = keep * sums[k * n + i] + take * sums[j * n + i]);
        (0..n).for_each(|i| sums[i * n + k] = keep * sums[i * n + k] + take * sums[i * n + j]);
    }
}

/// Multiplies the local shape variance by a factor and divides each ζ² − 1 by it, in a few steps of
/// a random `walk`. Returns that factor.
pub fn rescale(
    problem: &Problem,
    population: &mut Population,
    spreads: &[f64],
    (walk, gain): (&mut Walk, Option<f64>),
    rng: &mut Stream,
) -> f64 {
    let old = population.local.shape;
    let (count, squares) =
        if problem.levels.is_tied() { group_roughness(problem, population) } else { (0, 0.0) };
    let (mut factor, mut height) = (1.0, 0.0);
    for _ in 0..if problem.levels.learned { RESCALES } else { 1 } {
        let trial: f64 = factor * walk.factor(rng);
        let new = problem.zeta.prior.log_ratio(spreads.iter().copied(), trial.recip())
            + problem.tau.prior.log_ratio(std::iter::once(old), trial)
            - 0.5 * (count as f64 * trial.ln() + squares / old * (trial.recip() - 1.0));
        let accepted = rng.accepts(new - height);
        if accepted {
            (factor, height) = (trial, new);
        }
        walk.observe(accepted, gain);
    }
    population.set_local_shape(problem, old * factor);
    factor
}

/// How many coefficients τ governs, and the sum of their squares over d_b.
fn group_roughness(problem: &Problem, population: &Population) -> (usize, f64) {
    let groups = problem.shape.cells;
    let squares = (0..groups).map(|g| roughness(population.column(g), &problem.decay)).sum();
    (groups * (problem.shape.p - 1), squares)
}

/// Updates each column's scale given the column.
pub fn update_scales(problem: &Problem, population: &mut Population, rng: &mut Stream) {
    let (shape, prior) = (problem.shape, problem.tau.prior);
    let ((count, squares), mut tau2) =
        (group_roughness(problem, population), population.variances[0]);
    prior.update(&mut tau2, count, squares, rng);
    population.variances[..shape.cells].fill(tau2);
    for c in shape.cells..shape.columns() {
        let first = Population::first_scaled(problem, c);
        let squares = population
            .column(c)
            .iter()
            .zip(&problem.decay)
            .skip(first)
            .map(|(x, d)| x * x / d)
            .sum();
        prior.update(&mut population.variances[c], shape.p - first, squares, rng);
    }
}

/// The Gaussian conditional of one amount, as its precision and its precision times its mean.
#[derive(Clone, Copy)]
struct Amount(f64, f64);

impl Amount {
    /// Adds the evidence of a value `from − amount · slope` that is normal with this variance.
    fn with(self, from: f64, slope: f64, variance: f64) -> Self {
        Self(self.0 + slope * slope / variance, self.1 + slope * from / variance)
    }

    /// What the prior of column `j` says of adding a multiple of mode `k` to it.
    fn of_shear(problem: &Problem, population: &Population, k: usize, j: usize) -> Self {
        let (mode, column, variance) =
            (population.column(k), population.column(j), population.variances[j]);
        let (mut own, mut cross) = (0.0, 0.0);
        for ((f, a), stiffness) in mode.iter().zip(column).zip(&problem.stiffness).skip(1) {
            own += f * stiffness * f;
            cross += f * stiffness * a;
        }
        let level = population.prior_variance(problem, j, 0);
        Self(own / variance, -cross / variance).with(column[0], -mode[0], level)
    }

    fn draw(self, rng: &mut Stream) -> f64 {
        (self.1 + self.0.sqrt() * rng.normal()) / self.0
    }
}

/// Trades between the scores and the columns, with their product fixed. The scores' means are
/// drawn first. A shear then moves a multiple of mode k into column j, and takes it out of the
/// scores and their means, by an exact Gibbs draw. Last, the mode and its scale grow as its scores
/// shrink.
pub fn mix_modes(
    problem: &Problem,
    population: &mut Population,
    mut gram: Gram,
    pending: &mut Pending,
    rng: &mut Stream,
) {
    let (known, n, p) = (problem.shape.known(), problem.shape.columns(), problem.shape.p);
    let modes = problem.shape.modes;
    let mean_at = |k: usize, c: usize| (k - known) * known + c;
    pending.start_transform();
    // From here on, the sums are of the scores less their means.
    for k in known..n {
        (0..known).for_each(|c| gram.combine(k, 1.0, c, -population.score_means[mean_at(k, c)]));
        for c in 0..known {
            let mean = &mut population.score_means[mean_at(k, c)];
            let amount = gram.shift(k, c).with(*mean, -1.0, SCORE_MEAN_VARIANCE).draw(rng);
            *mean += amount;
            gram.combine(k, 1.0, c, -amount);
        }
    }
    for k in known..n {
        let (row, own) = ((k - known) * n, mean_at(k, 0)..mean_at(k, known));
        for j in (0..n).filter(|&j| j != k) {
            let mut law = Amount::of_shear(problem, population, k, j);
            let means = &mut population.score_means;
            let amount;
            if j < known {
                amount = law.with(means[mean_at(k, j)], 1.0, SCORE_MEAN_VARIANCE).draw(rng);
                means[mean_at(k, j)] -= amount;
                pending.transform[row + j] -= amount;
            } else {
                let scores = gram.shift(k, j);
                law = Amount(law.0 + scores.0, law.1 + scores.1);
                for c in 0..known {
                    law = law.with(means[mean_at(k, c)], means[mean_at(j, c)], SCORE_MEAN_VARIANCE);
                }
                let (own, other) = (k - known, j - known);
                for level in &population.nested {
                    let variance = level.score_variances[own];
                    let rows = level.scores.chunks_exact(modes);
                    law = rows.fold(law, |law, s| law.with(s[own], s[other], variance));
                }
                amount = law.draw(rng);
                for level in &mut population.nested {
                    level.scores.chunks_exact_mut(modes).for_each(|s| s[own] -= amount * s[other]);
                }
                (0..known).for_each(|c| means[mean_at(k, c)] -= amount * means[mean_at(j, c)]);
                gram.combine(k, 1.0, j, -amount);
                for i in 0..n {
                    pending.transform[row + i] -= amount * pending.transform[other * n + i];
                }
            }
            if let Ok([mode, column]) =
                population.coefficients.get_disjoint_mut([k * p..(k + 1) * p, j * p..(j + 1) * p])
            {
                add_scaled(column, amount, mode);
            }
        }
        let (old, means) = (population.variances[k], &mut population.score_means[own]);
        let mut squares = gram.sums[k * n + k] + dot(means, means) / SCORE_MEAN_VARIANCE;
        let mut count = problem.shape.series + known;
        for level in &population.nested {
            squares += level.score_squares(k - known) / level.score_variances[k - known];
            count += level.scores.len() / modes;
        }
        problem.tau.prior.update(&mut population.variances[k], count, old * squares, rng);
        let growth = (population.variances[k] / old).sqrt();
        let nodes = population.nested.iter_mut().flat_map(|level| level.scores.chunks_mut(modes));
        nodes.map(|s| &mut s[k - known]).chain(means).for_each(|x| *x /= growth);
        population.column_mut(k).iter_mut().for_each(|x| *x *= growth);
        pending.transform[row..row + n].iter_mut().for_each(|x| *x /= growth);
        gram.combine(k, growth.recip(), k, 0.0);
    }
}
