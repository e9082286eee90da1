//! What a pass decided for all series, which they apply as the next one starts.

use crate::limits::MODES;
use crate::model::problem::Shape;

/// Waiting for the next pass over the series saves one.
pub struct Pending {
    /// Whether the population step was accepted, with each series' candidate θ.
    pub carried: bool,
    pub spread_factor: f64,
    /// Row k gives new score k as a combination of the old predictors.
    pub transform: Vec<f64>,
    shape: Shape,
}

impl Pending {
    pub fn new(shape: Shape) -> Self {
        let transform = vec![0.0; shape.modes * shape.columns()];
        let mut pending = Self { carried: false, spread_factor: 1.0, transform, shape };
        pending.clear();
        pending
    }

    pub fn clear(&mut self) {
        (self.carried, self.spread_factor) = (false, 1.0);
        self.transform.fill(0.0);
        for (k, row) in self.transform.chunks_mut(self.shape.columns()).enumerate() {
            row[self.shape.known() + k] = 1.0;
        }
    }

    #[inline(always)]
    pub fn transform_scores(&self, predictors: &mut [(usize, f64)]) {
        let (modes, n) = (self.shape.modes, self.shape.columns());
        let mut scores = [0.0; MODES];
        for (k, score) in scores[..modes].iter_mut().enumerate() {
            let row = &self.transform[k * n..][..n];
            *score = predictors.iter().map(|&(column, value)| row[column] * value).sum();
        }
        let first = predictors.len() - modes;
        predictors[first..].iter_mut().zip(scores).for_each(|(old, new)| old.1 = new);
    }
}
