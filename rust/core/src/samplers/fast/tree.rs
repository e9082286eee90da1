//! The nested levels' effects given every θ and score. No likelihood is needed.
//!
//! A node's effect is a random intercept shared by the series beneath it. Sums pass up the tree to
//! integrate the effects out of a regression, and draws pass back down once it is solved.

use super::centred::Products;
use super::interweave::Gram;
use super::population::{Population, SCORE_MEAN_VARIANCE};
use crate::input::design::Nesting;
use crate::math::kernel::{Kernel, Normals};
use crate::math::linalg::{add_scaled, cholesky, dot, packed, solve_lower, solve_upper};
use crate::math::random::Stream;
use crate::model::prior::roughness;
use crate::model::problem::Problem;

/// One series, as the trees see it.
pub struct Leaf<'r> {
    /// (column, value) for its cell, then each covariate, then each score.
    predictors: Vec<(usize, f64)>,
    spread: f64,
    /// θ less its lines.
    theta: &'r [f64],
}

impl<'r> Leaf<'r> {
    /// From a row of its scores, its spread and θ.
    pub fn new(problem: &Problem, series: usize, row: &'r [f64]) -> Self {
        let (design, (scores, rest)) = (problem.design, row.split_at(problem.shape.modes));
        let scores = (problem.shape.known()..).zip(scores.iter().copied());
        let predictors = design.predictors(design.of(series)).chain(scores).collect();
        Self { predictors, spread: rest[0], theta: &rest[1..] }
    }
}

/// What the series beneath each node of one level say of it.
struct Messages {
    /// For each node: its weight, then its weighted predictors and responses.
    sums: Vec<f64>,
    /// The variance of its effect given those, over a series' own variance.
    gains: Vec<f64>,
}

/// One regression's messages, for every level from the top down.
struct Tree<'a> {
    nested: &'a [Nesting],
    width: usize,
    levels: Vec<Messages>,
}

impl<'a> Tree<'a> {
    /// `ratio` is a level's variance over a series' own. `add` adds a series to a node's sums.
    fn up(
        nested: &'a [Nesting],
        width: usize,
        ratio: impl Fn(usize) -> f64,
        add: impl Fn(usize, &mut [f64]),
    ) -> Self {
        let empty =
            |level: &Nesting| Messages { sums: vec![0.0; level.nodes * width], gains: vec![] };
        let (mut levels, last): (Vec<_>, _) =
            (nested.iter().map(empty).collect(), nested.len() - 1);
        for (series, node) in nested[last].node_of.iter().enumerate() {
            add(series, &mut levels[last].sums[node * width..][..width]);
        }
        for at in (0..=last).rev() {
            let (above, rest) = levels.split_at_mut(at);
            let Messages { sums, gains } = &mut rest[0];
            for (node, sums) in sums.chunks(width).enumerate() {
                let passed = (1.0 + ratio(at) * sums[0]).recip();
                gains.push(ratio(at) * passed);
                if let Some(above) = above.last_mut() {
                    let parent = nested[at].parents[node];
                    add_scaled(&mut above.sums[parent * width..][..width], passed, sums);
                }
            }
        }
        Self { nested, width, levels }
    }

    /// Each node's gain, with its weighted predictors and responses.
    fn nodes(&self) -> impl Iterator<Item = (f64, &[f64])> {
        let of = self.levels.iter().flat_map(|m| m.gains.iter().zip(m.sums.chunks(self.width)));
        of.map(|(gain, sums)| (*gain, &sums[1..]))
    }

    /// Draws every effect, given each predictor's `coefficients` and a series' own `sds`, which
    /// have one entry for each response. Returns them by level, as (node, response).
    #[inline(always)]
    fn down(&self, coefficients: &[&[f64]], sds: &[f64], normals: &mut Normals) -> Vec<Vec<f64>> {
        let (n, m) = (coefficients.len(), sds.len());
        let (mut effects, mut inherited) = (vec![], vec![]);
        for (level, Messages { sums, gains }) in self.nested.iter().zip(&self.levels) {
            let [mut own, mut totals] = [(); 2].map(|()| vec![0.0; level.nodes * m]);
            normals.fill_row(&mut own);
            let rows = own.chunks_mut(m).zip(totals.chunks_mut(m)).zip(sums.chunks(self.width));
            for (node, ((effect, total), sums)) in rows.enumerate() {
                if let Some(parent) = level.parents.get(node) {
                    total.copy_from_slice(&inherited[parent * m..][..m]);
                }
                let (gain, root) = (gains[node], gains[node].sqrt());
                let parts = sums[1 + n..].iter().zip(&*total).zip(sds);
                for (effect, ((sum, total), sd)) in effect.iter_mut().zip(parts) {
                    *effect = gain * (sum - sums[0] * total) + root * sd * *effect;
                }
                for (column, u) in coefficients.iter().zip(&sums[1..]) {
                    add_scaled(effect, -gain * u, column);
                }
                add_scaled(total, 1.0, effect);
            }
            effects.push(own);
            inherited = totals;
        }
        effects
    }
}

/// The trees of the intercept and of the cosines, which differ only in their weights.
pub struct LocalTrees<'a>([Tree<'a>; 2]);

impl<'a> LocalTrees<'a> {
    /// Integrates every node's local part out of `products`. `leaves` are the series that it sums.
    pub fn integrate(
        problem: &'a Problem,
        leaves: &[Leaf],
        population: &Population,
        products: &mut Products,
    ) -> Self {
        let (n, p, own) = (problem.shape.columns(), problem.shape.p, population.local);
        Self([0, 1].map(|part| {
            let rows = [0..1, 1..p][part].clone();
            let ratio = |at: usize| {
                let level = population.nested[at].local;
                [level.level / own.level, level.shape / own.shape][part]
            };
            let tree = Tree::up(&problem.design.nested, 1 + n + rows.len(), ratio, |at, sums| {
                let (series, theta) = (&leaves[at], leaves[at].theta);
                let weight = [1.0, series.spread.recip()][part];
                sums[0] += weight;
                series.predictors.iter().for_each(|(c, u)| sums[1 + c] += weight * u);
                add_scaled(&mut sums[1 + n..], weight, &theta[rows.clone()]);
            });
            Kernel::best().enable(
                #[inline(always)]
                || {
                    for (gain, sums) in tree.nodes() {
                        products.integrate_out(part, gain, sums);
                    }
                },
            );
            tree
        }))
    }

    /// Draws the local parts from their conditional, then each level's scales given them.
    pub fn draw(self, problem: &Problem, population: &mut Population, rng: &mut Stream) {
        let (p, prior) = (problem.shape.p, problem.tau.prior);
        let sds: Vec<f64> =
            (0..p).map(|b| population.local.variance(&problem.decay, b).sqrt()).collect();
        let mut normals = Normals::new(rng);
        for (tree, rows) in self.0.iter().zip([0..1, 1..p]) {
            let columns: Vec<_> =
                population.coefficients.chunks(p).map(|column| &column[rows.clone()]).collect();
            let drawn = Kernel::best().enable(
                #[inline(always)]
                || tree.down(&columns, &sds[rows.clone()], &mut normals),
            );
            for (level, drawn) in population.nested.iter_mut().zip(drawn) {
                for (local, drawn) in level.locals.chunks_mut(p).zip(drawn.chunks(rows.len())) {
                    local[rows.clone()].copy_from_slice(drawn);
                }
            }
        }
        for level in &mut population.nested {
            let nodes = level.locals.chunks(p);
            let levels = nodes.clone().map(|x| x[0] * x[0]).sum();
            let shapes = nodes.clone().map(|x| roughness(x, &problem.decay)).sum();
            prior.update(&mut level.local.level, nodes.len(), levels, rng);
            prior.update(&mut level.local.shape, nodes.len() * (p - 1), shapes, rng);
        }
    }
}

/// Draws the scores' means and every node's scores from their joint conditional given the series'
/// scores, then each level's variances given those. Returns the sums that remain.
pub fn update_scores(
    problem: &Problem,
    leaves: &[Leaf],
    population: &mut Population,
    rng: &mut Stream,
) -> Gram {
    let (known, modes, n) = (problem.shape.known(), problem.shape.modes, problem.shape.columns());
    let (first, mut normals) = (1 + problem.shape.covariates, Normals::new(rng));
    for k in 0..modes {
        let ratio = |at: usize| population.nested[at].score_variances[k];
        let tree = Tree::up(&problem.design.nested, known + 2, ratio, |at, sums| {
            let predictors = &leaves[at].predictors;
            sums[0] += 1.0;
            predictors[..first].iter().for_each(|(c, u)| sums[1 + c] += u);
            sums[1 + known] += predictors[first + k].1;
        });
        let (mut precision, mut means) = (vec![0.0; packed(known, 0)], vec![0.0; known]);
        for predictors in leaves.iter().map(|leaf| &leaf.predictors) {
            for (at, &(i, u)) in predictors[..first].iter().enumerate() {
                means[i] += u * predictors[first + k].1;
                predictors[..=at].iter().for_each(|&(j, v)| precision[packed(i, j)] += u * v);
            }
        }
        for (gain, sums) in tree.nodes() {
            add_scaled(&mut means, -gain * sums[known], sums);
            (0..known).for_each(|i| {
                add_scaled(&mut precision[packed(i, 0)..][..=i], -gain * sums[i], sums)
            });
        }
        (0..known).for_each(|c| precision[packed(c, c)] += SCORE_MEAN_VARIANCE.recip());
        cholesky(&mut precision, known);
        solve_lower(&precision, &mut means);
        means.iter_mut().for_each(|x| *x += rng.normal());
        solve_upper(&precision, &mut means);
        let drawn = tree.down(&means.chunks(1).collect::<Vec<_>>(), &[1.0], &mut normals);
        population.score_means[k * known..][..known].copy_from_slice(&means);
        for (level, drawn) in population.nested.iter_mut().zip(drawn) {
            level.scores.chunks_mut(modes).zip(&drawn).for_each(|(s, drawn)| s[k] = *drawn);
            let variance = &mut level.score_variances[k];
            problem.tau.prior.update(variance, drawn.len(), dot(&drawn, &drawn), rng);
        }
    }
    let (mut sums, mut own) = (vec![0.0; n * n], vec![0.0; n]);
    for (at, series) in leaves.iter().enumerate() {
        own.fill(0.0);
        series.predictors.iter().for_each(|&(c, u)| own[c] = u);
        (0..modes).for_each(|k| own[known + k] -= population.inherited_score(problem, at, k));
        series
            .predictors
            .iter()
            .for_each(|&(c, _)| add_scaled(&mut sums[c * n..][..n], own[c], &own));
    }
    Gram { n, sums }
}
