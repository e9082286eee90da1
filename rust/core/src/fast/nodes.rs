//! Step 2 for a nested level: each node proposes its effect with the θ beneath it integrated out,
//! and carries them along. Nodes are independent given the rest, so each is tested apart.

use super::population::{ModeProducts, Population, ScoreMove};
use super::stride::Stride;
use crate::linalg::combine;
use crate::problem::Problem;
use crate::random::Stream;

pub struct NodeMove {
    /// Which of the design's nested levels it moves.
    level: usize,
    strides: Vec<Stride>,
    /// For each node, what [`Series::inform`](super::series::Series::inform) adds up.
    pub evidence: Vec<f64>,
    /// Each node's proposed local part, and the step in its scores.
    locals: Vec<f64>,
    steps: Vec<f64>,
}

impl NodeMove {
    pub fn new(problem: &Problem, level: usize) -> Self {
        let (nodes, shape) = (problem.design.nested[level].nodes, problem.shape);
        let [evidence, locals, steps] =
            [2 * shape.p, shape.p, shape.modes].map(|n| vec![0.0; nodes * n]);
        Self {
            level,
            strides: (0..nodes).map(|_| Stride::new()).collect(),
            evidence,
            locals,
            steps,
        }
    }

    /// A proposal that is reversible under the stand-in. In `candidate`, a node's local part also
    /// holds what the step in its scores adds, so that the series can follow with theirs unchanged.
    pub fn propose(
        &mut self,
        problem: &Problem,
        products: &ModeProducts,
        candidate: &mut Population,
        rng: &mut Stream,
    ) {
        let (p, modes) = (problem.shape.p, problem.shape.modes);
        let loadings = &candidate.coefficients[problem.shape.known() * p..];
        let level = &mut candidate.nested[self.level];
        let variances: Vec<f64> = (0..p).map(|b| level.local.variance(&problem.decay, b)).collect();
        let mut scores = ScoreMove::new(modes);
        let [mut precision, mut weighted, mut shift] = [(); 3].map(|()| vec![0.0; p]);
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
            if modes > 0 {
                let own = &level.scores[node * modes..];
                let prior = |k: usize| (level.score_variances[k].recip(), own[k]);
                let step = scores.draw(products, [&precision, &weighted], prior, stride, rng);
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
            taken.push(accepted.then_some(step));
        }
        taken
    }
}
