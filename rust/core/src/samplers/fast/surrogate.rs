//! One series' Gaussian stand-in for its likelihood, N(y | θ, I/h), and the exact correction w.

use crate::math::linalg::{dot, sum_pairs};
use crate::model::problem::Unit;
use crate::model::quadrature::{Likelihood, Offset};

/// As a root mean square in log power.
const NEAR: f64 = 0.3;

pub struct Surrogate<'a> {
    pub y: Vec<f64>,
    pub h: f64,
    /// Whether the anchor is near the likelihood's own mode, so that the first stand-in will serve.
    pub starts_near: bool,
    likelihood: Likelihood<'a>,
    /// Running means during tuning: of θ, of its absolute deviation, and of the gradient.
    centre: Vec<f64>,
    deviation: Vec<f64>,
    gradient: Vec<f64>,
}

impl<'a> Surrogate<'a> {
    /// The stand-in at the unit's anchor.
    pub fn new(unit: &'a Unit) -> Self {
        let (p, h) = (unit.start.len(), unit.whittle.information());
        let deviation = vec![h.sqrt().recip(); p];
        let likelihood = Likelihood::near(&unit.whittle, &unit.anchor, &deviation);
        let gradient = likelihood.gradient(&unit.anchor, &mut Offset::new(p));
        let mut surrogate = Self {
            y: vec![0.0; p],
            h,
            starts_near: dot(&gradient, &gradient).sqrt() < NEAR * h,
            likelihood,
            centre: unit.anchor.clone(),
            deviation,
            gradient,
        };
        surrogate.refit();
        surrogate
    }

    /// log w(θ): the log-likelihood less its stand-in.
    #[inline(always)]
    pub fn log_weight(&self, theta: &[f64], offset: &mut Offset) -> f64 {
        self.likelihood.at(theta, offset)
            + 0.5 * self.h * sum_pairs(theta, &self.y, |a, b| (a - b) * (a - b))
    }

    /// Gives `theta` this `share` of the running means. After a refit, y is the mean of
    /// θ + ∇loglik/h, so that log w has no mean gradient, and a population step is accepted at any
    /// cohort size.
    pub fn learn(&mut self, theta: &[f64], share: f64, offset: &mut Offset) {
        let gradient = self.likelihood.gradient(theta, offset);
        for (b, &theta) in theta.iter().enumerate() {
            self.deviation[b] += share * ((theta - self.centre[b]).abs() - self.deviation[b]);
            self.centre[b] += share * (theta - self.centre[b]);
            self.gradient[b] += share * (gradient[b] - self.gradient[b]);
        }
    }

    /// h is the observed information in the intercept, which bounds the step from centre to y.
    pub fn refit(&mut self) {
        let expected = self.likelihood.whittle.information();
        self.h = (expected + self.gradient[0]).max(0.5 * expected).min(1e6 * expected);
        for (b, y) in self.y.iter_mut().enumerate() {
            *y = self.centre[b] + self.gradient[b] / self.h;
        }
    }

    /// Fits the quadrature rule to where the chain has been.
    pub fn recentre(&mut self) {
        self.likelihood = Likelihood::near(self.likelihood.whittle, &self.centre, &self.deviation);
    }
}
