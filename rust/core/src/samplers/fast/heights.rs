//! The heights of eight people's lines, given their cells. Under the stand-in each person's are
//! jointly normal, with θ and the scores integrated out.

use super::scores::{ModeProducts, ScoreMove, padded};
use crate::math::kernel::lanes::{Lanes, Mask, WIDTH, add_lanes, dot_lanes, vectorised};
use crate::math::linalg::{Real, cholesky, multiply_upper, packed, solve_lower, solve_upper};
use crate::model::line_prior::{Cell, HEIGHT_MEAN, HEIGHT_VARIANCE, LinePrior, SLOTS};
use crate::model::problem::Shape;
use pulp::Simd;
use std::f64::consts::SQRT_2;

const PAIRS: usize = packed(SLOTS, 0);

/// One slot's line of unit height, which is zero where the slot is empty.
pub struct Bump<S> {
    pub shape: Vec<Lanes<S>>,
    /// What the scores can take up of it, in their standard form.
    shared: Vec<Lanes<S>>,
}

impl<S: Simd> Bump<S> {
    pub fn new(simd: S, Shape { p, modes, .. }: Shape) -> Self {
        let [shape, shared] = [p, padded(modes)].map(|n| vec![Lanes::splat(simd, 0.0); n]);
        Self { shape, shared }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        let zero = self.shape[0].all(0.0);
        self.shape.fill(zero);
        self.shared.fill(zero);
    }

    #[inline(always)]
    pub fn take(&mut self, mask: Mask<S>, new: &Self) {
        mask.take_all(&mut self.shape, &new.shape);
        mask.take_all(&mut self.shared, &new.shared);
    }
}

/// What y says of a shift in each person's prior mean.
pub struct Evidence<'e, S> {
    /// y less its prior mean, and the precision of each coefficient.
    pub residual: &'e mut [Lanes<S>],
    pub precision: &'e [Lanes<S>],
    /// The precision times the bump that was last laid out.
    pub weighted: &'e mut [Lanes<S>],
    pub products: &'e ModeProducts,
    /// Fitted to that residual.
    pub scores: &'e mut ScoreMove<S>,
}

impl<S: Simd> Evidence<'_, S> {
    /// Sets a bump to these `cells`. Its cosines and its envelope both follow recurrences.
    #[inline(never)]
    pub fn lay_out(&mut self, prior: &LinePrior, cells: [Option<Cell>; WIDTH], bump: &mut Bump<S>) {
        vectorised!(self.precision[0].simd(), {
            let zero = self.precision[0].all(0.0);
            let (mut cos, mut size, mut fall) = (zero, zero, zero);
            for (lane, cell) in cells.into_iter().enumerate() {
                if let Some(cell) = cell {
                    [cos[lane], size[lane], fall[lane]] = prior.recurrence(cell);
                }
            }
            (bump.shape[0], self.weighted[0]) = (size, size * self.precision[0]);
            let (twice, steepening) = (cos + cos, fall * fall);
            let (mut wave, mut before) = (cos * SQRT_2, zero + SQRT_2);
            let outputs = bump.shape.iter_mut().zip(&mut *self.weighted).zip(self.precision);
            for ((shape, weighted), &precision) in outputs.skip(1) {
                (size, fall) = (size * fall, fall * steepening);
                *shape = size * wave;
                *weighted = *shape * precision;
                (wave, before) = ((-before).plus_product(twice, wave), wave);
            }
            self.scores.project(self.products, self.weighted, &mut bump.shared);
        })
    }

    /// What the bump that was last laid out says of another curve, less what the scores take up.
    #[inline(always)]
    fn against(&self, last: &Bump<S>, curve: &[Lanes<S>], shared: &[Lanes<S>]) -> Lanes<S> {
        dot_lanes(-dot_lanes(curve[0].all(0.0), &last.shared, shared), self.weighted, curve)
    }

    /// Accounts for adding a bump of this `height` to the prior mean.
    #[inline(always)]
    pub fn explain(&mut self, bump: &Bump<S>, height: Lanes<S>) {
        add_lanes(self.residual, -height, &bump.shape);
        add_lanes(&mut self.scores.step, -height, &bump.shared);
    }
}

/// The log density of y as a parabola in the heights. An empty slot's entries are zero, so its
/// height follows the prior and changes nothing.
#[derive(Clone, Copy)]
pub struct Parabola<S> {
    overlaps: [Lanes<S>; PAIRS],
    pulls: [Lanes<S>; SLOTS],
}

impl<S: Simd> Parabola<S> {
    #[inline(always)]
    pub fn flat(zero: Lanes<S>) -> Self {
        Self { overlaps: [zero; PAIRS], pulls: [zero; SLOTS] }
    }

    /// Sets the entries of `slot`, whose bump was the last to be laid out. `None` stands for a slot
    /// that is empty in every lane.
    #[inline(always)]
    pub fn refit(&mut self, evidence: &Evidence<S>, slot: usize, bumps: [Option<&Bump<S>>; SLOTS]) {
        let Some(last) = bumps[slot] else { return };
        self.pulls[slot] = evidence.against(last, evidence.residual, &evidence.scores.step);
        for (other, bump) in bumps.into_iter().enumerate() {
            if let Some(bump) = bump {
                self.overlaps[packed(slot.max(other), slot.min(other))] =
                    evidence.against(last, &bump.shape, &bump.shared);
            }
        }
    }

    /// Accounts for taking lines of these `heights` out of the prior mean.
    #[inline(always)]
    pub fn restore(&mut self, heights: &[Lanes<S>; SLOTS]) {
        for (i, pull) in self.pulls.iter_mut().enumerate() {
            for (j, &height) in heights.iter().enumerate() {
                *pull = pull.plus_product(self.overlaps[packed(i.max(j), i.min(j))], height);
            }
        }
    }

    #[inline(always)]
    pub fn take(&mut self, mask: Mask<S>, new: &Self) {
        mask.take_all(&mut self.overlaps, &new.overlaps);
        mask.take_all(&mut self.pulls, &new.pulls);
    }

    #[inline(always)]
    pub fn with_prior(&self) -> Heights<S> {
        let (mut factor, mut shift) = (self.overlaps, self.pulls);
        for k in 0..SLOTS {
            factor[packed(k, k)] = factor[packed(k, k)] + HEIGHT_VARIANCE.recip();
            shift[k] = shift[k] + HEIGHT_MEAN / HEIGHT_VARIANCE;
        }
        cholesky(&mut factor, SLOTS);
        solve_lower(&factor, &mut shift);
        Heights { factor, shift }
    }
}

/// The heights' conditional: the Cholesky factor L of its precision, and L⁻¹ times its linear term.
pub struct Heights<S> {
    factor: [Lanes<S>; PAIRS],
    shift: [Lanes<S>; SLOTS],
}

impl<S: Simd> Heights<S> {
    /// The density of y with the heights integrated out too, up to a constant, as the x and d of
    /// d · exp(x).
    #[inline(always)]
    pub fn evidence(&self) -> [Lanes<S>; 2] {
        let (mut squares, mut determinant) = (self.shift[0].all(0.0), self.shift[0].all(1.0));
        for (k, &shift) in self.shift.iter().enumerate() {
            squares = squares.minus_product(shift, shift);
            determinant *= self.factor[packed(k, k)];
        }
        [squares * -0.5, determinant]
    }

    #[inline(always)]
    pub fn standardise(&self, mut heights: [Lanes<S>; SLOTS]) -> [Lanes<S>; SLOTS] {
        multiply_upper(&self.factor, &mut heights);
        add_lanes(&mut heights, self.shift[0].all(-1.0), &self.shift);
        heights
    }

    #[inline(always)]
    pub fn place(&self, mut z: [Lanes<S>; SLOTS]) -> [Lanes<S>; SLOTS] {
        add_lanes(&mut z, self.shift[0].all(1.0), &self.shift);
        solve_upper(&self.factor, &mut z);
        z
    }
}
