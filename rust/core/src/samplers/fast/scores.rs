//! The scores on the modes, of eight series or nodes at once, with θ integrated out.

use super::population::Population;
use super::stride::Stride;
use crate::math::kernel::lanes::{ACROSS, Lanes, project, vectorised};
use crate::math::linalg::{cholesky, packed, solve_lower, solve_upper};
use crate::model::problem::Shape;
use pulp::Simd;

/// The length of a row that holds a number for each of `count` things.
pub const fn padded(count: usize) -> usize {
    count.next_multiple_of(ACROSS)
}

/// The modes, laid out once a pass so that the scores need only weighted sums of rows.
pub struct ModeProducts {
    /// For each coefficient b: F_kb for every k, and F_kb F_jb for every j ≤ k.
    pub transposed: Vec<f64>,
    pairs: Vec<f64>,
}

impl ModeProducts {
    pub fn new(Shape { p, modes, .. }: Shape) -> Self {
        Self {
            transposed: vec![0.0; p * padded(modes)],
            pairs: vec![0.0; p * padded(packed(modes, 0))],
        }
    }

    pub fn refresh(&mut self, shape: Shape, population: &Population) {
        let modes = shape.modes;
        for b in 0..shape.p * usize::from(modes > 0) {
            let row = &mut self.transposed[b * padded(modes)..][..modes];
            let pairs = &mut self.pairs[b * padded(packed(modes, 0))..];
            for k in 0..modes {
                row[k] = population.column(shape.known() + k)[b];
                pairs[packed(k, 0)..]
                    .iter_mut()
                    .zip(&row[..=k])
                    .for_each(|(pair, f)| *pair = f * row[k]);
            }
        }
    }
}

/// The autoregressive proposal of each lane's [`Stride`].
#[derive(Clone, Copy)]
pub struct Strides<S> {
    pub rho: Lanes<S>,
    pub length: Lanes<S>,
}

impl<S: Simd> Strides<S> {
    /// A full stride has the autocorrelation `overshoot`, in place of 0.
    #[inline(always)]
    pub fn of(simd: S, strides: &[Stride], overshoot: f64) -> Self {
        let rho = Lanes::gather(simd, strides, |own| own.rho_or(overshoot));
        Self { rho, length: (-rho * rho + 1.0).sqrt() }
    }

    #[inline(always)]
    pub fn next(self, z: Lanes<S>, noise: Lanes<S>) -> Lanes<S> {
        (self.rho * z).plus_product(self.length, noise)
    }
}

/// Working space for a move of the scores: their precision, and their gradient.
pub struct ScoreMove<S> {
    modes: usize,
    factor: Vec<Lanes<S>>,
    /// Between [`fit`](Self::fit) and [`place`](Self::place), L⁻¹ times the gradient.
    pub step: Vec<Lanes<S>>,
    /// Before `fit`, each score's distance above its prior mean. Then the new one in standard form.
    pub own: Vec<Lanes<S>>,
}

impl<S: Simd> ScoreMove<S> {
    pub fn new(simd: S, modes: usize) -> Self {
        let [factor, step, own] = [padded(packed(modes, 0)), padded(modes), modes]
            .map(|count| vec![Lanes::splat(simd, 0.0); count]);
        Self { modes, factor, step, own }
    }

    /// Starts a step that is reversible for the scores' conditional, given a residual curve's
    /// `precision` and `weighted` values. The scores have these prior `variances`, or else 1.
    #[inline(never)]
    pub fn fit(
        &mut self,
        products: &ModeProducts,
        [precision, weighted]: [&[Lanes<S>]; 2],
        variances: Option<&[f64]>,
        strides: Strides<S>,
        noise: &[Lanes<S>],
    ) {
        vectorised!(strides.rho.simd(), {
            let Self { modes, factor, step, own } = self;
            project(factor, precision, &products.pairs);
            project(step, weighted, &products.transposed);
            let step = &mut step[..*modes];
            for (k, step) in step.iter_mut().enumerate() {
                let precision = variances.map_or(1.0, |variances| variances[k].recip());
                factor[packed(k, k)] = factor[packed(k, k)] + precision;
                *step = step.plus_scaled(own[k], -precision);
            }
            // L⁻¹ times the gradient is minus the standardised score.
            cholesky(factor, *modes);
            solve_lower(factor, step);
            for ((z, &minus_z), &noise) in own.iter_mut().zip(&*step).zip(noise) {
                *z = strides.next(-minus_z, noise);
            }
        })
    }

    /// Writes what a curve with these `weighted` values, added to the residual, adds to `step`.
    #[inline(always)]
    pub fn project(&self, products: &ModeProducts, weighted: &[Lanes<S>], out: &mut [Lanes<S>]) {
        project(out, weighted, &products.transposed);
        solve_lower(&self.factor, &mut out[..self.modes]);
    }

    /// The step in the scores.
    #[inline(always)]
    pub fn place(&mut self) -> &[Lanes<S>] {
        let step = &mut self.step[..self.modes];
        for (step, &z) in step.iter_mut().zip(&self.own) {
            *step += z;
        }
        solve_upper(&self.factor, step);
        step
    }
}
