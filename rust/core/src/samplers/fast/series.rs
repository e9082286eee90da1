//! Step 1: one series' own scale, scores, lines and coefficients.
//!
//! Under the stand-in, θ given the rest is normal. It is held as θ = mean + sd · z, so that when
//! anything else moves, θ follows with z fixed.

use super::heights::Evidence;
use super::lines::{Bumps, Clock, Lines, bumps};
use super::pending::Pending;
use super::population::{Local, ModeProducts, Population, ScoreMove};
use super::stride::{self, Lesson, Stride};
use super::surrogate::Surrogate;
use crate::limits::MODES;
use crate::math::linalg::{LogProduct, add_scaled, combine, sum_pairs};
use crate::math::random::Stream;
use crate::model::griddy::Grid;
use crate::model::problem::{Problem, Shape};
use crate::model::quadrature::Offset;

/// Working space.
pub struct Scratch {
    /// y less its prior mean.
    residual: Vec<f64>,
    pub inflation: Vec<f64>,
    pub spare: Vec<f64>,
    pub weighted: Vec<f64>,
    offset: Offset,
    scores: ScoreMove,
    bumps: Bumps,
}

impl Scratch {
    pub fn new(shape: Shape) -> Self {
        let row = || vec![0.0; shape.p];
        Self {
            residual: row(),
            inflation: row(),
            spare: row(),
            weighted: row(),
            offset: Offset::new(shape.p),
            scores: ScoreMove::new(shape.modes),
            bumps: bumps(shape),
        }
    }
}

struct Point {
    theta: Vec<f64>,
    z: Vec<f64>,
    log_weight: f64,
}

pub struct Series<'a> {
    pub surrogate: Surrogate<'a>,
    /// (column, value) for the series' group, then each covariate, then each score.
    pub predictors: Vec<(usize, f64)>,
    /// Its node in each nested level.
    pub nodes: Vec<usize>,
    /// ζ² − 1, or τ² where each series has its own.
    pub spread: f64,
    pub grid: &'a Grid,
    pub stride: Stride,
    /// The grid's cumulative weights, averaged over tuning and then frozen.
    cells: Vec<f64>,
    /// Its own, or else the node that has them, if there are any.
    lines: Option<Lines<'a>>,
    line_node: Option<usize>,
    current: Point,
    candidate: Point,
    rng: Stream,
}

impl<'a> Series<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, index: usize) -> Self {
        let (shape, unit) = (problem.shape, &problem.units[index]);
        let mut rng = Stream::new(problem.settings.seed, chain, index);
        let grid = if problem.levels.population { &problem.zeta } else { &problem.tau };
        let surrogate = Surrogate::new(unit);
        let log_weight = surrogate.log_weight(&unit.start, &mut Offset::new(shape.p));
        let point = || Point { theta: unit.start.clone(), z: vec![0.0; shape.p], log_weight };
        let values = unit.covariates.iter().copied().chain(std::iter::repeat(0.0));
        let others = (shape.cells..shape.columns()).zip(values);
        let own_lines = problem.lines.as_ref().filter(|_| problem.line_level.is_none());
        Self {
            surrogate,
            predictors: std::iter::once((unit.cell, 1.0)).chain(others).collect(),
            nodes: problem.design.nested.iter().map(|level| level.node_of[index]).collect(),
            spread: grid.prior.clamp((0.5 * rng.normal()).exp()),
            grid,
            stride: Stride::new(),
            cells: vec![0.0; grid.points.len()],
            lines: own_lines.map(|prior| Lines::new(prior, shape.p)),
            line_node: problem.line_level.map(|level| problem.design.nested[level].node_of[index]),
            current: point(),
            candidate: point(),
            rng,
        }
    }

    /// The current θ, or the one last `carried` to a candidate population.
    #[inline(always)]
    pub fn theta(&self, carried: bool) -> &[f64] {
        if carried { &self.candidate.theta } else { &self.current.theta }
    }

    /// Applies what the last sweep decided for every series.
    #[inline(always)]
    pub fn catch_up(&mut self, pending: &Pending) {
        if pending.carried {
            self.take_candidate();
        }
        self.spread *= pending.spread_factor;
        pending.transform_scores(&mut self.predictors);
    }

    #[inline(always)]
    pub fn take_candidate(&mut self) {
        std::mem::swap(&mut self.current, &mut self.candidate);
    }

    /// Takes the local parts of its nodes, and its lines, out of `target`.
    #[inline(always)]
    pub fn subtract_nodes_and_lines(&self, population: &Population, target: &mut [f64]) {
        for (&node, level) in self.nodes.iter().zip(&population.nested) {
            add_scaled(target, -1.0, &level.locals[node * target.len()..]);
        }
        self.add_lines(population, -1.0, 0, target);
    }

    /// Adds a multiple of its lines to `target`, which holds coefficients from number `first`.
    #[inline(always)]
    pub fn add_lines(&self, population: &Population, times: f64, first: usize, target: &mut [f64]) {
        if let Some(lines) = &self.lines {
            lines.add_to(times, first, target);
        } else if let Some(node) = self.line_node {
            let p = self.surrogate.y.len();
            add_scaled(target, times, &population.lines[node * p + first..]);
        }
    }

    /// Σ of its nodes' scores on one mode.
    #[inline(always)]
    pub fn inherited_score(&self, population: &Population, mode: usize) -> f64 {
        let nodes = self.nodes.iter().zip(&population.nested);
        nodes.map(|(node, level)| level.scores[node * level.score_variances.len() + mode]).sum()
    }

    /// Adds what y says of a shift in its prior mean, with θ integrated out: the precision of each
    /// coefficient, then the precision times the residual.
    #[inline(always)]
    pub fn inform(
        &self,
        population: &Population,
        decay: &[f64],
        s: &mut Scratch,
        sums: &mut [f64],
    ) {
        self.write_residual(population, &mut s.residual);
        population.local.inflation(self.surrogate.h, self.spread, decay, &mut s.inflation);
        let (precisions, weighted) = sums.split_at_mut(decay.len());
        for (((w, sum), t), r) in
            precisions.iter_mut().zip(weighted).zip(&s.inflation).zip(&s.residual)
        {
            *w += self.surrogate.h / t;
            *sum += self.surrogate.h / t * r;
        }
    }

    #[inline(always)]
    fn write_residual(&self, population: &Population, residual: &mut [f64]) {
        let group = population.column(self.predictors[0].0);
        for ((residual, y), mean) in residual.iter_mut().zip(&self.surrogate.y).zip(group) {
            *residual = y - mean;
        }
        population.subtract(&self.predictors[1..], residual);
        self.subtract_nodes_and_lines(population, residual);
    }

    /// The log density of y under the stand-in with θ integrated out, up to a constant.
    #[inline(always)]
    fn log_marginal(&self, residual: &[f64], inflation: &[f64]) -> f64 {
        let mut determinant = LogProduct::ONE;
        determinant.times_all(inflation);
        -0.5 * (determinant.ln()
            + self.surrogate.h * sum_pairs(residual, inflation, |r, t| r * r / t))
    }

    /// Sets the candidate's θ from its z, and returns the log ratio of the weights.
    #[inline(always)]
    fn place_candidate(&mut self, scratch: &mut Scratch) -> f64 {
        let (p, variance) = (scratch.residual.len(), self.surrogate.h.recip());
        let (theta, z, y) =
            (&mut self.candidate.theta[..p], &self.candidate.z[..p], &self.surrogate.y[..p]);
        let inflation = &scratch.inflation[..p];
        for b in 0..p {
            let shrink = inflation[b].recip();
            theta[b] =
                y[b] - shrink * scratch.residual[b] + ((1.0 - shrink) * variance).sqrt() * z[b];
        }
        self.candidate.log_weight = self.surrogate.log_weight(theta, &mut scratch.offset);
        self.log_weight_change()
    }

    /// The log ratio of the weights, between the candidate and the current θ.
    #[inline(always)]
    pub fn log_weight_change(&self) -> f64 {
        self.candidate.log_weight - self.current.log_weight
    }

    /// Proposes θ for a candidate population, with z fixed. Returns the log ratio of the weights.
    #[inline(always)]
    pub fn carry(&mut self, candidate: &Population, decay: &[f64], scratch: &mut Scratch) -> f64 {
        self.write_residual(candidate, &mut scratch.residual);
        candidate.local.inflation(self.surrogate.h, self.spread, decay, &mut scratch.inflation);
        self.candidate.z.copy_from_slice(&self.current.z);
        self.place_candidate(scratch)
    }

    /// Leaves the conditional of (spread, scores, lines, θ) given the population invariant. The
    /// spread moves only with `scales`.
    #[inline(always)]
    pub fn update(
        &mut self,
        problem: &Problem,
        population: &Population,
        products: &ModeProducts,
        sweep: usize,
        scales: bool,
        scratch: &mut Scratch,
    ) {
        let tune = problem.settings.tune;
        if let Some(lesson) = Lesson::at(sweep, tune) {
            self.learn(problem, population, sweep, lesson, scratch);
        }
        if !problem.levels.individual {
            return;
        }
        let (local, decay, modes) = (population.local, &problem.decay[..], problem.shape.modes);
        self.write_residual(population, &mut scratch.residual);
        if scales && problem.levels.learned {
            self.update_spread_given_theta(problem, local, scratch);
        }
        local.inflation(self.surrogate.h, self.spread, decay, &mut scratch.inflation);
        if sweep <= tune || problem.levels.learned {
            // Only tuning and the centred updates move the law of θ without carrying θ along.
            self.standardise(scratch);
        }
        let (old_spread, first_score) = (self.spread, self.predictors.len() - modes);
        let mut old_scores = [(0, 0.0); MODES];
        old_scores[..modes].copy_from_slice(&self.predictors[first_score..]);
        let old_slots = self.lines.as_ref().map(|lines| lines.slots);

        // Two reversible moves in random order make a reversible one.
        let has_scores = modes > 0 || self.lines.is_some();
        let scores_first = has_scores && self.rng.uniform() < 0.5;
        if scores_first {
            self.move_scores(population, products, modes, Clock { sweep, tune }, scratch);
        }
        if scales && self.stride.tries_scales(&mut self.rng) {
            self.move_spread(local, decay, scratch);
        }
        if has_scores && !scores_first {
            self.move_scores(population, products, modes, Clock { sweep, tune }, scratch);
        }
        for (new, &old) in self.candidate.z.iter_mut().zip(&self.current.z) {
            *new = self.stride.next(old, &mut self.rng);
        }
        let log_ratio = self.place_candidate(scratch);
        if self.stride.accepts(log_ratio, stride::gain(sweep, tune), &mut self.rng) {
            std::mem::swap(&mut self.current, &mut self.candidate);
        } else {
            self.spread = old_spread;
            self.predictors[first_score..].copy_from_slice(&old_scores[..modes]);
            if let Some((lines, slots)) = self.lines.as_mut().zip(old_slots) {
                lines.slots = slots;
            }
        }
    }

    /// Leaves the conditional of the spread given θ invariant. Needs no likelihood.
    #[inline(always)]
    fn update_spread_given_theta(
        &mut self,
        problem: &Problem,
        local: Local,
        scratch: &mut Scratch,
    ) {
        let p = scratch.residual.len();
        let (own, theta, y) =
            (&mut scratch.spare[..p], &self.current.theta[..p], &self.surrogate.y[..p]);
        for b in 0..p {
            own[b] = theta[b] - y[b] + scratch.residual[b];
        }
        let squares = sum_pairs(&own[1..], &problem.stiffness[1..], |x, k| x * x * k) / local.shape;
        self.grid.prior.update(&mut self.spread, p - 1, squares, &mut self.rng);
    }

    /// Sets z from θ.
    #[inline(always)]
    fn standardise(&mut self, scratch: &Scratch) {
        let (p, h) = (scratch.residual.len(), self.surrogate.h);
        let (z, theta, y) =
            (&mut self.current.z[..p], &self.current.theta[..p], &self.surrogate.y[..p]);
        for (b, &t) in scratch.inflation[..p].iter().enumerate() {
            z[b] = (t * (theta[b] - y[b]) + scratch.residual[b])
                * (h / (t * (t - 1.0).max(1e-30))).sqrt();
        }
    }

    /// Griddy Gibbs for the spread with θ integrated out. Reversible under the stand-in.
    #[inline(always)]
    fn move_spread(&mut self, local: Local, decay: &[f64], scratch: &mut Scratch) {
        let (spread, log_ratio) = self.grid.propose(&self.cells, self.spread, &mut self.rng);
        local.inflation(self.surrogate.h, spread, decay, &mut scratch.spare);
        let change = self.log_marginal(&scratch.residual, &scratch.spare)
            - self.log_marginal(&scratch.residual, &scratch.inflation);
        if self.rng.accepts(log_ratio + change) {
            self.spread = spread;
            std::mem::swap(&mut scratch.inflation, &mut scratch.spare);
        }
    }

    /// Moves the scores and the lines, with θ integrated out. Reversible under the stand-in.
    #[inline(always)]
    fn move_scores(
        &mut self,
        population: &Population,
        products: &ModeProducts,
        modes: usize,
        clock: Clock,
        scratch: &mut Scratch,
    ) {
        let Scratch { residual, inflation, spare: precision, weighted, scores, bumps, .. } =
            scratch;
        let (p, first) = (residual.len(), self.predictors.len() - modes);
        let (precision, weighted, inflation) =
            (&mut precision[..p], &mut weighted[..p], &inflation[..p]);
        for b in 0..p {
            precision[b] = self.surrogate.h / inflation[b];
            weighted[b] = precision[b] * residual[b];
        }
        let (known, first_column) = (&self.predictors[..first], population.variances.len() - modes);
        let mut distances = [0.0; MODES];
        for (k, means) in population.score_means.chunks_exact(first_column).enumerate() {
            let mean = known.iter().map(|&(c, u)| means[c] * u).sum::<f64>();
            distances[k] =
                self.predictors[first + k].1 - mean - self.inherited_score(population, k);
        }
        let prior = |k: usize| (1.0, distances[k]);
        scores.fit(products, [precision, weighted], prior, &self.stride, &mut self.rng);
        if let Some(lines) = &mut self.lines {
            let evidence = Evidence { residual, precision, products, scores };
            lines.update(evidence, bumps, &self.stride, clock, &mut self.rng);
        }
        let step = scores.place();
        for ((_, score), step) in self.predictors[first..].iter_mut().zip(&mut *step) {
            *score += *step;
            *step = -*step;
        }
        combine(residual, step, &population.coefficients[first_column * p..]);
    }

    /// Tuning: updates the stand-in, the quadrature rule and the grid's weights. The running
    /// means favour recent sweeps, so they forget the start.
    #[inline(never)]
    fn learn(
        &mut self,
        problem: &Problem,
        population: &Population,
        sweep: usize,
        Lesson { number, last, is_early }: Lesson,
        scratch: &mut Scratch,
    ) {
        let share = 3.0 / (3 + number) as f64;
        if sweep > 0 {
            self.surrogate.learn(&self.current.theta, share, &mut scratch.offset);
            // While the population wanders, a peak may lose its line. A stand-in fitted there
            // would overstate the peak, and the exact test would then refuse the line for good.
            let is_held = problem.levels.lines && self.surrogate.starts_near;
            if !is_held || sweep >= stride::warm_sweeps(problem.settings.tune) {
                self.surrogate.refit();
            }
            if !is_early && [last / 5, last].contains(&number) {
                self.surrogate.recentre();
            }
            self.current.log_weight =
                self.surrogate.log_weight(&self.current.theta, &mut scratch.offset);
        }
        self.write_residual(population, &mut scratch.residual);
        let cells = self.grid.weigh(self.grid.points.iter().map(|&spread| {
            population.local.inflation(
                self.surrogate.h,
                spread,
                &problem.decay,
                &mut scratch.spare,
            );
            self.log_marginal(&scratch.residual, &scratch.spare)
        }));
        if cells.iter().all(|c| c.is_finite()) {
            self.cells.iter_mut().zip(cells).for_each(|(mean, new)| *mean += share * (new - *mean));
        }
    }
}
