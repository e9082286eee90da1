//! The population and the covariates' effects, drawn from the series' own spectra.
//!
//! The model's shared columns exist to lend each series strength, and its weights may all but
//! ignore an odd series. What a fit reports is the plain regression of every θ on the groups and
//! covariates. Its error is Student's t, with each group's own scatter, so a population is always
//! centred on its members and groups may differ in spread.

use crate::linalg::add_scaled;
use crate::problem::{Problem, Unit};
use crate::random::Stream;
use crate::settings::Model;
use nalgebra::DMatrix;

/// With fewer degrees of freedom, or a larger scale, a few draws would decide the mean of all.
const LEAST_DEGREES: f64 = 2.0;
const LARGEST_SCALE: f64 = 10.0;

/// One group's part in the regression's error.
struct Scatter {
    /// The series whose residuals show the group's spread, and their degrees of freedom.
    donors: Vec<usize>,
    degrees: f64,
    /// Takes standard normals to the error of each column, for residuals of unit variance.
    root: DMatrix<f64>,
}

pub struct Members<'a> {
    problem: &'a Problem<'a>,
    /// (XᵀX)⁻¹.
    inverse: DMatrix<f64>,
    scatters: Vec<Scatter>,
}

/// (column, value) for a series' group and each of its covariates.
fn predictors(unit: &Unit, groups: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
    std::iter::once((unit.group, 1.0)).chain((groups..).zip(unit.covariates.iter().copied()))
}

impl<'a> Members<'a> {
    /// `None` for the models that report their own columns, and for a design that only the prior
    /// can settle: one with collinear covariates, or with no series to spare.
    pub fn new(problem: &'a Problem<'a>) -> Option<Self> {
        let (shape, units) = (problem.shape, &problem.units);
        let (groups, known, own) = (shape.groups, shape.known(), 1 + shape.covariates);
        if problem.settings.model != Model::Adaptive || shape.series <= known {
            return None;
        }
        let mut whole = DMatrix::<f64>::zeros(known, known);
        let mut grams = vec![DMatrix::<f64>::zeros(own, own); groups];
        let mut members = vec![vec![]; groups];
        for (at, unit) in units.iter().enumerate() {
            members[unit.group].push(at);
            for (a, (i, u)) in predictors(unit, groups).enumerate() {
                for (b, (j, v)) in predictors(unit, groups).enumerate() {
                    whole[(i, j)] += u * v;
                    grams[unit.group][(a, b)] += u * v;
                }
            }
        }
        let factor = whole.cholesky().filter(|f| f.l_dirty().diagonal().min() > 1e-6)?;
        let inverse = factor.inverse();
        let scatter = |(group, (gram, donors)): (usize, (DMatrix<f64>, Vec<usize>))| {
            let columns: Vec<usize> = std::iter::once(group).chain(groups..known).collect();
            let reach = inverse.select_columns(&columns);
            let degrees = donors.len() as f64 - reach.select_rows(&columns).dot(&gram);
            let eigen = gram.symmetric_eigen();
            let sizes = DMatrix::from_diagonal(&eigen.eigenvalues.map(|v| v.max(0.0).sqrt()));
            let root = reach * eigen.eigenvectors * sizes;
            if degrees >= 0.5 {
                return Scatter { donors, degrees, root };
            }
            let (donors, degrees) = ((0..shape.series).collect(), (shape.series - known) as f64);
            Scatter { donors, degrees, root }
        };
        let scatters = grams.into_iter().zip(members).enumerate().map(scatter).collect();
        Some(Self { problem, inverse, scatters })
    }

    /// One draw given each series' `theta`: a column for each group, then for each covariate.
    pub fn draw<'t>(&self, theta: impl Fn(usize) -> &'t [f64], rng: &mut Stream) -> DMatrix<f64> {
        let (shape, units) = (self.problem.shape, &self.problem.units);
        let p = shape.p;
        let mut sums = DMatrix::zeros(p, shape.known());
        for (at, unit) in units.iter().enumerate() {
            for (c, u) in predictors(unit, shape.groups) {
                add_scaled(&mut sums.as_mut_slice()[c * p..][..p], u, theta(at));
            }
        }
        let fitted = sums * &self.inverse;
        let (mut drawn, mut residual) = (fitted.clone(), vec![0.0; p]);
        for Scatter { donors, degrees, root } in &self.scatters {
            // A sum of residuals with normal weights has their covariance across frequencies.
            let mut mixed = DMatrix::zeros(p, root.ncols());
            for &at in donors {
                residual.copy_from_slice(theta(at));
                for (c, u) in predictors(&units[at], shape.groups) {
                    add_scaled(&mut residual, -u, &fitted.as_slice()[c * p..]);
                }
                for column in mixed.as_mut_slice().chunks_exact_mut(p) {
                    add_scaled(column, rng.normal(), &residual);
                }
            }
            let tails = degrees.max(LEAST_DEGREES);
            let scale = (tails / rng.chi_squared(tails)).sqrt().min(LARGEST_SCALE);
            drawn.gemm(scale / degrees.sqrt(), &mixed, &root.transpose(), 1.0);
        }
        drawn
    }
}
