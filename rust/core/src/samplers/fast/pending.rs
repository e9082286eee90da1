//! What a pass decided for all series, which they apply as the next one starts.

use super::block::Block;
use crate::limits::MODES;
use crate::math::kernel::lanes::Mask;
use crate::model::problem::Shape;
use pulp::Simd;

/// Waiting for the next pass over the series saves one.
pub struct Pending {
    /// For each series, whether it takes its candidate θ. Empty if none does.
    pub carried: Vec<bool>,
    pub spread_factor: f64,
    /// Steps in the scores, as (series, mode). Empty for no change.
    pub steps: Vec<f64>,
    /// Row k gives new score k as a combination of the old predictors. Empty for no change.
    pub transform: Vec<f64>,
    shape: Shape,
}

impl Pending {
    pub fn new(shape: Shape) -> Self {
        Self { carried: vec![], spread_factor: 1.0, transform: vec![], steps: vec![], shape }
    }

    pub fn clear(&mut self) {
        self.spread_factor = 1.0;
        self.carried.clear();
        self.transform.clear();
        self.steps.clear();
    }

    /// Sets the transform to the identity, to build on.
    pub fn start_transform(&mut self) {
        let (known, n) = (self.shape.known(), self.shape.columns());
        self.transform =
            (0..self.shape.modes * n).map(|at| f64::from(at % n == known + at / n)).collect();
    }

    /// Brings a block up to date.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, block: &mut Block<S>) {
        match self.carried.get(block.units.clone()) {
            Some(own) if !own.contains(&false) => {
                std::mem::swap(&mut block.theta, &mut block.candidate);
                block.log_weight = block.candidate_weight;
            }
            Some(own) if own.contains(&true) => {
                let taken = Mask::of(block.simd, own, |own| *own);
                taken.take_all(&mut block.theta, &block.candidate);
                taken.take(&mut block.log_weight, block.candidate_weight);
            }
            _ => {}
        }
        block.spread = block.spread * self.spread_factor;
        let (modes, n) = (self.shape.modes, self.shape.columns());
        let first = block.terms.len() - modes;
        if !self.steps.is_empty() {
            for (lane, unit) in block.units.clone().enumerate() {
                let scores = block.terms[first..].iter_mut();
                scores
                    .zip(&self.steps[unit * modes..])
                    .for_each(|(score, step)| score.1[lane] += step);
            }
        }
        if !self.transform.is_empty() {
            let mut scores = [block.spread.all(0.0); MODES];
            for (score, row) in scores.iter_mut().zip(self.transform.chunks_exact(n)) {
                for &(column, values) in &block.terms {
                    *score = score.plus_scaled(values, row[column]);
                }
            }
            block.terms[first..].iter_mut().zip(&scores).for_each(|(old, new)| old.1 = *new);
        }
    }
}
