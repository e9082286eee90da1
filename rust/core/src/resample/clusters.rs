//! Runs of neighbouring frequencies and channels that all differ in one direction.

use super::block::{Outcome, normal_score};
use nalgebra::DMatrix;

/// The normal score from which a point belongs to a cluster: two-sided 1%.
const THRESHOLD: f64 = 2.576;
/// The SD, in nodes, of the kernel that values are smoothed with, and how far it reaches.
const WIDTH: f64 = 1.35;
const REACH: usize = 4;
/// What pooling a variance with its two neighbours multiplies its degrees of freedom by.
const POOLED: f64 = 2.0;

/// `values` (person, channel × node), each averaged with the nodes around it.
pub fn smoothed(values: &DMatrix<f64>, nodes: usize) -> DMatrix<f64> {
    let kernel: [f64; REACH + 1] =
        std::array::from_fn(|k| (-0.5 * (k as f64 / WIDTH).powi(2)).exp());
    DMatrix::from_fn(values.nrows(), values.ncols(), |row, column| {
        let (node, first) = (column % nodes, column - column % nodes);
        let near = node.saturating_sub(REACH)..nodes.min(node + REACH + 1);
        near.map(|other| kernel[other.abs_diff(node)] * values[(row, first + other)]).sum()
    })
}

pub struct Map {
    nodes: usize,
    /// Each channel's neighbours.
    near: Vec<Vec<usize>>,
}

impl Map {
    pub fn new(channels: usize, nodes: usize, pairs: &[[usize; 2]]) -> Self {
        let mut near = vec![vec![]; channels];
        for &[a, b] in pairs {
            near[a].push(b);
            near[b].push(a);
        }
        Self { nodes, near }
    }

    /// Each point's signed score as (channel, node), or 0 if it is under the threshold. A variance
    /// is averaged with its neighbours in frequency, since few people give a rough one.
    pub fn scores<'a>(
        &self,
        outcomes: impl Iterator<Item = (Outcome<'a>, &'a [usize])>,
    ) -> Vec<f32> {
        let mut scores = vec![0.0; self.near.len() * self.nodes];
        let least = (THRESHOLD * THRESHOLD) as f32;
        for (outcome, channels) in outcomes {
            for (part, &channel) in channels.iter().enumerate() {
                let span = part * self.nodes..(part + 1) * self.nodes;
                let (values, variances) = (&outcome.values[span.clone()], &outcome.variances[span]);
                for (node, value) in values.iter().enumerate() {
                    let sides = variances[node.saturating_sub(1)]
                        + variances[(node + 1).min(self.nodes - 1)];
                    let variance = 0.5 * variances[node] + 0.25 * sides;
                    if value * value > least * variance {
                        let degrees = POOLED * outcome.degrees(part * self.nodes + node);
                        let score = normal_score(f64::from(value * value / variance), degrees);
                        if score > THRESHOLD {
                            scores[channel * self.nodes + node] = (score as f32).copysign(*value);
                        }
                    }
                }
            }
        }
        scores
    }

    /// Calls `each` with every cluster's points and its mass, the sum of their scores.
    pub fn clusters(&self, mut scores: Vec<f32>, mut each: impl FnMut(&[usize], f64)) {
        let mut points = vec![];
        for start in 0..scores.len() {
            let first = std::mem::take(&mut scores[start]);
            if first == 0.0 {
                continue;
            }
            points.clear();
            points.push(start);
            let (mut mass, mut visited) = (first, 0);
            while let Some(&point) = points.get(visited) {
                visited += 1;
                let (channel, node) = (point / self.nodes, point % self.nodes);
                let beside =
                    [(node > 0).then(|| point - 1), (node + 1 < self.nodes).then_some(point + 1)];
                let across = self.near[channel].iter().map(|other| other * self.nodes + node);
                for next in beside.into_iter().flatten().chain(across) {
                    if scores[next] * first > 0.0 {
                        mass += std::mem::take(&mut scores[next]);
                        points.push(next);
                    }
                }
            }
            each(&points, mass.into());
        }
    }
}
