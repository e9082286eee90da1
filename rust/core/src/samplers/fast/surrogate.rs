//! Eight series' Gaussian stand-ins for their likelihoods, N(y | θ, I/h), and the exact correction w.

use super::tuning::Lesson;
use crate::math::kernel::lanes::{Lanes, Mask, vectorised};
use crate::model::problem::Unit;
use crate::model::quadrature::{Likelihoods, Offset};
use pulp::Simd;

/// As a root mean square in log power, beyond noise.
const NEAR: f64 = 0.3;

pub struct Surrogates<'a, S> {
    pub y: Vec<Lanes<S>>,
    pub h: Lanes<S>,
    /// The series whose anchor is far from the likelihood's own mode. Refitting their stand-ins
    /// unchecked could diverge, so they face the likelihood even in the solve.
    pub far: Mask<S>,
    likelihoods: Likelihoods<'a, S>,
    /// Running means during tuning: of θ, of its absolute deviation, and of the gradient.
    centre: Vec<Lanes<S>>,
    deviation: Vec<Lanes<S>>,
    gradient: Vec<Lanes<S>>,
}

impl<'a, S: Simd> Surrogates<'a, S> {
    /// The stand-ins at the units' anchors.
    pub fn new(simd: S, units: &'a [Unit]) -> Self {
        let (p, h) =
            (units[0].start.len(), Lanes::gather(simd, units, |x| x.whittle.information()));
        let centre: Vec<_> = (0..p).map(|b| Lanes::gather(simd, units, |x| x.anchor[b])).collect();
        let (deviation, mut gradient) = (vec![h.sqrt().recip(); p], vec![h.all(0.0); p]);
        let whittles = units.iter().map(|unit| &unit.whittle).collect();
        let likelihoods = Likelihoods::near(whittles, &centre, &deviation);
        likelihoods.gradients(&centre, &mut Offset::new(p), &mut gradient);
        // Noise alone gives each entry of the gradient a variance of up to h.
        let size =
            |lane: usize| gradient.iter().map(|x| x[lane] * x[lane] - 2.0 * h[lane]).sum::<f64>();
        let far = Mask::of(simd, 0..units.len(), |lane| size(lane) >= (NEAR * h[lane]).powi(2));
        let mut all = Self { y: centre.clone(), h, far, likelihoods, centre, deviation, gradient };
        all.refit();
        all
    }

    /// log w(θ) in the `wanted` lanes, which is the log-likelihood less its stand-in, and else 0.
    #[inline(always)]
    pub fn log_weights(
        &self,
        theta: &[Lanes<S>],
        wanted: Mask<S>,
        offset: &mut Offset,
    ) -> Lanes<S> {
        let mut weights = self.h.all(0.0);
        if wanted.any() {
            let mut squares = weights;
            for (&theta, &y) in theta.iter().zip(&self.y) {
                squares = squares.plus_product(theta - y, theta - y);
            }
            let exact = self.likelihoods.at(theta, wanted, offset);
            wanted.take(&mut weights, exact.plus_product(squares, self.h * 0.5));
        }
        weights
    }

    /// Gives `theta` a share of the running means, and refits. y is then the mean of θ + ∇loglik/h,
    /// so log w has no mean gradient. That is the variational optimum for y, and with it a population
    /// step is accepted at any cohort size. `spare` is working space.
    pub fn learn(
        &mut self,
        theta: &[Lanes<S>],
        lesson: Lesson,
        offset: &mut Offset,
        spare: &mut [Lanes<S>],
    ) {
        spare.fill(self.h.all(0.0));
        self.likelihoods.gradients(theta, offset, spare);
        vectorised!(self.h.simd(), {
            for (b, &theta) in theta.iter().enumerate() {
                let step = theta - self.centre[b];
                self.deviation[b] =
                    self.deviation[b].plus_scaled(step.abs() - self.deviation[b], lesson.share);
                self.centre[b] += step * lesson.share;
                self.gradient[b] =
                    self.gradient[b].plus_scaled(spare[b] - self.gradient[b], lesson.share);
            }
        });
        self.refit();
        if lesson.recentres {
            let whittles = std::mem::take(&mut self.likelihoods.whittles);
            self.likelihoods = Likelihoods::near(whittles, &self.centre, &self.deviation);
        }
    }

    /// h is the observed information in the intercept, which bounds the step from centre to y.
    fn refit(&mut self) {
        for (lane, whittle) in self.likelihoods.whittles.iter().enumerate() {
            let expected = whittle.information();
            self.h[lane] =
                (expected + self.gradient[0][lane]).max(0.5 * expected).min(1e6 * expected);
        }
        vectorised!(self.h.simd(), {
            let variance = self.h.recip();
            for ((y, &centre), &gradient) in self.y.iter_mut().zip(&self.centre).zip(&self.gradient)
            {
                *y = centre.plus_product(gradient, variance);
            }
        });
    }
}
