//! The heights of one person's lines, given their cells. Under the stand-in they are jointly normal,
//! with θ and the scores integrated out.

use super::population::{ModeProducts, ScoreMove};
use crate::math::linalg::{
    add_scaled, cholesky, dot, multiply_upper, packed, padded, solve_lower, solve_upper, wide_dot,
};
use crate::model::line_prior::{Cell, HEIGHT_MEAN, HEIGHT_VARIANCE, LinePrior, SLOTS};
use crate::model::problem::Shape;

const PAIRS: usize = packed(SLOTS, 0);

/// A line of unit height.
pub struct Bump {
    shape: Vec<f64>,
    weighted: Vec<f64>,
    /// What the scores can take up of it, in their standard form.
    shared: Vec<f64>,
}

impl Bump {
    pub fn new(Shape { p, modes, .. }: Shape) -> Self {
        Self { shape: vec![0.0; p], weighted: vec![0.0; p], shared: vec![0.0; padded(modes)] }
    }

    /// What the pair adds to the heights' precision.
    #[inline(always)]
    pub fn overlap(&self, other: &Self) -> f64 {
        wide_dot(&self.weighted, &other.shape) - dot(&self.shared, &other.shared)
    }
}

/// What y says of a shift in the person's prior mean.
pub struct Evidence<'e> {
    /// y less its prior mean, and the precision of each coefficient.
    pub residual: &'e mut [f64],
    pub precision: &'e [f64],
    pub products: &'e ModeProducts,
    /// Fitted to that residual.
    pub scores: &'e mut ScoreMove,
}

impl Evidence<'_> {
    #[inline(always)]
    pub fn lay_out(&self, prior: &LinePrior, cell: Cell, bump: &mut Bump) {
        let outputs = bump.shape.iter_mut().zip(&mut bump.weighted);
        for ((shape, weighted), (x, w)) in outputs.zip(prior.bump(cell, 0).zip(self.precision)) {
            (*shape, *weighted) = (x, w * x);
        }
        self.scores.project(self.products, &bump.weighted, &mut bump.shared);
    }

    /// The gradient of the log density in the bump's height.
    #[inline(always)]
    pub fn pull(&self, bump: &Bump) -> f64 {
        wide_dot(&bump.weighted, self.residual) - dot(&bump.shared, &self.scores.step)
    }

    /// Accounts for adding a bump of this `height` to the prior mean.
    #[inline(always)]
    pub fn explain(&mut self, bump: &Bump, height: f64) {
        add_scaled(self.residual, -height, &bump.shape);
        add_scaled(&mut self.scores.step, -height, &bump.shared);
    }
}

/// The log density of y as a parabola in the heights. An empty slot's entries are zero, so its
/// height follows the prior and changes nothing.
#[derive(Clone, Copy, Default)]
pub struct Parabola {
    pub overlaps: [f64; PAIRS],
    pub pulls: [f64; SLOTS],
}

impl Parabola {
    #[inline(always)]
    pub fn with_prior(&self) -> Heights {
        let mut factor = self.overlaps;
        let mut shift = self.pulls.map(|pull| pull + HEIGHT_MEAN / HEIGHT_VARIANCE);
        (0..SLOTS).for_each(|k| factor[packed(k, k)] += HEIGHT_VARIANCE.recip());
        cholesky(&mut factor, SLOTS);
        solve_lower(&factor, &mut shift);
        let determinant: f64 = (0..SLOTS).map(|k| factor[packed(k, k)]).product();
        Heights { factor, shift, log_evidence: 0.5 * dot(&shift, &shift) + determinant.ln() }
    }
}

/// The heights' conditional: the Cholesky factor L of its precision, and L⁻¹ times its linear term.
pub struct Heights {
    factor: [f64; PAIRS],
    shift: [f64; SLOTS],
    /// The log density of y with the heights integrated out too, up to a constant.
    pub log_evidence: f64,
}

impl Heights {
    #[inline(always)]
    pub fn standardise(&self, mut heights: [f64; SLOTS]) -> [f64; SLOTS] {
        multiply_upper(&self.factor, &mut heights);
        add_scaled(&mut heights, -1.0, &self.shift);
        heights
    }

    #[inline(always)]
    pub fn place(&self, mut z: [f64; SLOTS]) -> [f64; SLOTS] {
        add_scaled(&mut z, 1.0, &self.shift);
        solve_upper(&self.factor, &mut z);
        z
    }
}
