//! Step 2 for a nested level: each node proposes its effect with the θ beneath it integrated out,
//! and carries them along. Nodes are independent given the rest, so each is tested apart.

use super::block::{Context, Scratch};
use super::heights::Evidence;
use super::lines::{self, Lines, Pace};
use super::population::{Effects, Local, Population};
use super::scores::Strides;
use super::stride::{Stride, Walk};
use crate::math::kernel::Normals;
use crate::math::kernel::lanes::{Lanes, Mask, WIDTH, add_row, read_lane, vectorised, write_lane};
use crate::math::linalg::{LogProduct, add_scaled};
use crate::math::random::Stream;
use crate::model::problem::Problem;
use pulp::Simd;
use std::ops::Range;

const SCALE_STEPS: usize = 2;

pub struct NodeMove<'a, S> {
    simd: S,
    /// Which of the design's nested levels it moves.
    level: usize,
    strides: Vec<Stride>,
    walks: [Walk; 2],
    /// For each node, the sum of its series' [evidence](super::block::Block::write_evidence).
    evidence: Vec<f64>,
    /// Each node's proposed local part, the step in its scores, and the sum of its proposed lines.
    locals: Vec<f64>,
    steps: Vec<f64>,
    sums: Vec<f64>,
    /// Each node's lines. Only one level has any.
    people: Vec<Lines<'a>>,
    normals: Normals,
    scratch: Scratch<S>,
    /// The nodes' evidence and local parts, and a residual's precision, in lanes.
    vectors: [Vec<Lanes<S>>; 4],
}

impl<'a, S: Simd> NodeMove<'a, S> {
    pub fn new(simd: S, problem: &'a Problem, level: usize, rng: &mut Stream) -> Self {
        let (nodes, shape) = (problem.design.nested[level].nodes, problem.shape);
        let prior = problem.lines.iter().filter(|_| problem.line_level == Some(level));
        let each = |prior| (0..nodes).map(move |_| Lines::new(prior, shape.p));
        let people: Vec<_> = prior.flat_map(each).collect();
        let [evidence, locals, steps] =
            [2 * shape.p, shape.p, shape.modes].map(|n| vec![0.0; nodes * n]);
        Self {
            simd,
            level,
            strides: (0..nodes).map(|_| Stride::new()).collect(),
            walks: [Walk::new(), Walk::new()],
            evidence,
            locals,
            steps,
            sums: vec![0.0; people.len() * shape.p],
            people,
            normals: Normals::new(rng),
            scratch: Scratch::new(simd, shape),
            vectors: [(); 4].map(|()| vec![Lanes::splat(simd, 1.0); shape.p]),
        }
    }

    /// Sums the series' `rows` of evidence for each node.
    pub fn gather(&mut self, problem: &Problem, rows: &[f64]) {
        let width = 2 * problem.shape.p;
        self.evidence.fill(0.0);
        vectorised!(self.simd, {
            for (row, node) in rows.chunks(width).zip(&problem.design.nested[self.level].node_of) {
                add_scaled(&mut self.evidence[node * width..][..width], 1.0, row);
            }
        });
    }

    /// Random walks on the level's two local scales, with its nodes' local parts integrated out. Those
    /// follow in standard form. Reversible under the stand-in.
    pub fn propose_scales(
        &mut self,
        problem: &Problem,
        gain: Option<f64>,
        candidate: &mut Population,
        rng: &mut Stream,
    ) {
        let (p, level) = (problem.shape.p, &mut candidate.nested[self.level]);
        let Local { level: level_variance, shape } = &mut level.local;
        for ((scale, rows), walk) in
            [(level_variance, 0..1), (shape, 1..p)].into_iter().zip(&mut self.walks)
        {
            let sizes = if rows.start == 0 { &[1.0] } else { &problem.decay[..] };
            // For each node and coefficient: its size under the prior, its precision, and its estimate.
            let mut terms = vec![];
            for (sums, own) in self.evidence.chunks(2 * p).zip(level.locals.chunks(p)) {
                terms.extend(
                    rows.clone().map(|b| [sizes[b], sums[b], sums[p + b] / sums[b] + own[b]]),
                );
            }
            let log_density = |variance: f64| {
                let (mut determinant, mut squares) = (LogProduct::ONE, 0.0);
                for [size, precision, estimate] in &terms {
                    let inflation = 1.0 + variance * size * precision;
                    determinant.times(inflation);
                    squares += precision * estimate * estimate / inflation;
                }
                problem.tau.prior.log_density(variance) - 0.5 * (determinant.ln() + squares)
            };
            let (old, mut height) = (*scale, log_density(*scale));
            for _ in 0..SCALE_STEPS {
                let trial = *scale * walk.factor(rng);
                let new = log_density(trial);
                let accepted = rng.accepts(new - height);
                if accepted {
                    (*scale, height) = (trial, new);
                }
                walk.observe(accepted, gain);
            }
            let locals = level.locals.chunks_mut(p).flat_map(|own| &mut own[rows.clone()]);
            for (local, [size, precision, estimate]) in locals.zip(terms) {
                let [from, to] = [old, *scale].map(|v| v * size / (1.0 + v * size * precision));
                *local = to * precision * estimate
                    + (*local - from * precision * estimate) * (to / from).sqrt();
            }
        }
    }

    /// A proposal for each node that is reversible under the stand-in. In `candidate`, a node's local
    /// part also holds what the steps in its scores and lines add, so that the series can follow with
    /// theirs unchanged.
    pub fn propose(&mut self, cx: Context, candidate: &mut Population, rng: &mut Stream) {
        let (count, level) = (self.strides.len(), &mut candidate.nested[self.level]);
        vectorised!(self.simd, {
            for first in (0..count).step_by(WIDTH) {
                self.propose_some(cx, first..count.min(first + WIDTH), level, rng);
            }
        });
    }

    #[inline(always)]
    fn propose_some(
        &mut self,
        cx: Context,
        nodes: Range<usize>,
        level: &mut Effects,
        rng: &mut Stream,
    ) {
        let (shape, decay, s) = (cx.problem.shape, &cx.problem.decay, &mut self.scratch);
        let ([weights, sums, old, precision], p, modes) = (&mut self.vectors, shape.p, shape.modes);
        let (own, mut free) = (&self.strides[nodes.clone()], Mask::none(self.simd));
        let strides = Strides::of(self.simd, own, 0.0);
        for (lane, node) in nodes.clone().enumerate() {
            write_lane(&self.evidence[2 * node * p..], lane, weights);
            write_lane(&self.evidence[(2 * node + 1) * p..], lane, sums);
            write_lane(&level.locals[node * p..], lane, old);
            write_lane(&level.scores[node * modes..], lane, &mut s.scores.own);
            free.set(lane, own[lane].tries_scales(rng));
        }
        self.normals.fill(&mut s.noise);
        let (noise, others) = s.noise.split_at(p);
        // `sums` becomes the residual with the node's local part put back, and `shrink` its share.
        for b in 0..p {
            s.shrink[b] = (weights[b] * level.local.variance(decay, b) + 1.0).recip();
            precision[b] = weights[b] * s.shrink[b];
            sums[b] = sums[b] / weights[b] + old[b];
            (s.residual[b], s.weighted[b]) = (sums[b], precision[b] * sums[b]);
        }
        let variances = Some(&level.score_variances[..]);
        s.scores.fit(cx.products, [precision, &s.weighted], variances, strides, others);
        if let Some(people) = self.people.get_mut(nodes.clone()) {
            let Scratch { residual, weighted, scores, .. } = s;
            let evidence =
                Evidence { residual, precision, weighted, products: cx.products, scores };
            let pace = Pace { stage: cx.stage, strides, free, noise: &others[modes..] };
            lines::update(people, evidence, &mut s.bumps, pace, &mut s.lines, rng);
        }
        let step = s.scores.place();
        for (c, &step) in (shape.known()..).zip(step) {
            add_row(&mut s.residual, -step, cx.population.column(c));
        }
        for b in 0..p {
            let variance = s.shrink[b] * level.local.variance(decay, b);
            let (sd, pull) = (variance.sqrt(), variance * weights[b]);
            let z = strides.next((old[b] - pull * sums[b]) / sd, noise[b]);
            s.spare[b] = (pull * s.residual[b]).plus_product(sd, z);
            old[b] = s.spare[b] + sums[b] - s.residual[b];
        }
        for (lane, node) in nodes.enumerate() {
            read_lane(&s.spare, lane, &mut self.locals[node * p..]);
            read_lane(old, lane, &mut level.locals[node * p..]);
            read_lane(step, lane, &mut self.steps[node * modes..]);
            read_lane(&s.lines, lane, self.sums.get_mut(node * p..).unwrap_or_default());
        }
    }

    /// Tests each node by the log ratio of its series' weights, and applies those that pass.
    /// Returns the step in the scores of each that did.
    pub fn settle(
        &mut self,
        log_ratios: &[f64],
        gain: Option<f64>,
        population: &mut Population,
        rng: &mut Stream,
    ) -> Vec<Option<&[f64]>> {
        let level = &mut population.nested[self.level];
        let (p, modes) = (self.locals.len() / log_ratios.len(), level.score_variances.len());
        let mut taken = vec![];
        for (node, (stride, &log_ratio)) in self.strides.iter_mut().zip(log_ratios).enumerate() {
            let (step, own) = (&self.steps[node * modes..][..modes], node * p..(node + 1) * p);
            let accepted = stride.accepts(log_ratio, gain, rng);
            if accepted {
                level.locals[own.clone()].copy_from_slice(&self.locals[own.clone()]);
                add_scaled(&mut level.scores[node * modes..][..modes], 1.0, step);
            }
            match self.people.get_mut(node) {
                Some(_) if accepted => {
                    population.lines[own.clone()].copy_from_slice(&self.sums[own])
                }
                Some(lines) => lines.undo(),
                None => {}
            }
            taken.push(accepted.then_some(step));
        }
        taken
    }
}
