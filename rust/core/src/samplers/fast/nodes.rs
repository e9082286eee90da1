//! Step 2 for a nested level: each node proposes its effect with the θ beneath it integrated out,
//! and carries them along. Nodes are independent given the rest, so each is tested apart.

use super::heights::Evidence;
use super::lines::{Clock, Lines, Slots, bumps};
use super::population::{ModeProducts, Population, ScoreMove};
use super::stride::Stride;
use crate::math::linalg::combine;
use crate::math::random::Stream;
use crate::model::problem::Problem;

pub struct NodeMove<'a> {
    /// Which of the design's nested levels it moves.
    level: usize,
    strides: Vec<Stride>,
    /// For each node, what [`Series::inform`](super::series::Series::inform) adds up.
    pub evidence: Vec<f64>,
    /// Each node's proposed local part, and the step in its scores.
    locals: Vec<f64>,
    steps: Vec<f64>,
    /// Each node's lines, and what they were before the proposal. Only one level has any.
    lines: Vec<(Lines<'a>, Slots)>,
}

impl<'a> NodeMove<'a> {
    pub fn new(problem: &'a Problem, level: usize) -> Self {
        let (nodes, shape) = (problem.design.nested[level].nodes, problem.shape);
        let [evidence, locals, steps] =
            [2 * shape.p, shape.p, shape.modes].map(|n| vec![0.0; nodes * n]);
        let prior = problem.lines.iter().filter(|_| problem.line_level == Some(level));
        let each = |prior| (0..nodes).map(move |_| (Lines::new(prior, shape.p), Slots::default()));
        Self {
            level,
            strides: (0..nodes).map(|_| Stride::new()).collect(),
            evidence,
            locals,
            steps,
            lines: prior.flat_map(each).collect(),
        }
    }

    /// A proposal that is reversible under the stand-in. In `candidate`, a node's local part also
    /// holds what the steps in its scores and lines add, so that the series can follow with theirs
    /// unchanged.
    pub fn propose(
        &mut self,
        problem: &Problem,
        products: &ModeProducts,
        sweep: usize,
        candidate: &mut Population,
        rng: &mut Stream,
    ) {
        let (p, modes) = (problem.shape.p, problem.shape.modes);
        let loadings = &candidate.coefficients[problem.shape.known() * p..];
        let level = &mut candidate.nested[self.level];
        let variances: Vec<f64> = (0..p).map(|b| level.local.variance(&problem.decay, b)).collect();
        let mut scores = ScoreMove::new(modes);
        let (mut bumps, clock) =
            (bumps(problem.shape), Clock { sweep, tune: problem.settings.tune });
        let [mut precision, mut weighted, mut shift, mut residual] = [(); 4].map(|()| vec![0.0; p]);
        for (node, stride) in self.strides.iter().enumerate() {
            let (weights, sums) = self.evidence[2 * node * p..][..2 * p].split_at(p);
            let (old, new) =
                (&mut level.locals[node * p..][..p], &mut self.locals[node * p..][..p]);
            for b in 0..p {
                let shrink = (1.0 + weights[b] * variances[b]).recip();
                precision[b] = weights[b] * shrink;
                weighted[b] = (sums[b] + weights[b] * old[b]) * shrink;
            }
            shift.fill(0.0);
            if modes > 0 || !self.lines.is_empty() {
                let own = &level.scores[node * modes..];
                let prior = |k: usize| (level.score_variances[k].recip(), own[k]);
                scores.fit(products, [&precision, &weighted], prior, stride, rng);
                if let Some((lines, before)) = self.lines.get_mut(node) {
                    (0..p).for_each(|b| residual[b] = weighted[b] / precision[b]);
                    *before = lines.slots;
                    lines.add_to(-1.0, 0, &mut shift);
                    let (residual, precision, scores) = (&mut residual, &precision, &mut scores);
                    let evidence = Evidence { residual, precision, products, scores };
                    lines.update(evidence, &mut bumps, stride, clock, rng);
                    lines.add_to(1.0, 0, &mut shift);
                }
                let step = scores.place();
                combine(&mut shift, step, loadings);
                self.steps[node * modes..][..modes].copy_from_slice(step);
            }
            for b in 0..p {
                let sd = (variances[b] * precision[b] / weights[b]).sqrt();
                let z = (old[b] - variances[b] * weighted[b]) / sd;
                let mean = variances[b] * (weighted[b] - precision[b] * shift[b]);
                new[b] = mean + sd * stride.next(z, rng);
                old[b] = new[b] + shift[b];
            }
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
            let step = &self.steps[node * modes..][..modes];
            let accepted = stride.accepts(log_ratio, gain, rng);
            if accepted {
                level.locals[node * p..][..p].copy_from_slice(&self.locals[node * p..][..p]);
                level.scores[node * modes..].iter_mut().zip(step).for_each(|(s, by)| *s += by);
            }
            if let Some((lines, before)) = self.lines.get_mut(node) {
                if accepted {
                    let sum = &mut population.lines[node * p..][..p];
                    sum.fill(0.0);
                    lines.add_to(1.0, 0, sum);
                } else {
                    lines.slots = *before;
                }
            }
            taken.push(accepted.then_some(step));
        }
        taken
    }
}
