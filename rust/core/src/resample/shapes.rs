//! The principal shapes along which people differ, weighted so that each counts nearly alike.
//!
//! People differ most in level and slope, and a plain sum over frequencies sees little else. A
//! shape of variance e is scaled to e / (e + twice the mean), which lifts the quieter shapes
//! but not those that are only noise.

use super::block::Scatter;
use nalgebra::DMatrix;

const DAMPING: f64 = 2.0;

/// The inner products between people, with what the nuisance took from each one's own put back.
/// Without that, a rotation would mix in directions that hold nothing, and vary too much.
fn restored(gram: DMatrix<f64>, nuisance: &DMatrix<f64>) -> DMatrix<f64> {
    let count = gram.nrows();
    let rest = DMatrix::identity(count, count) - nuisance * nuisance.transpose();
    let steady = DMatrix::identity(count, count) * 1e-6;
    match (rest.component_mul(&rest) + steady).cholesky() {
        Some(factor) if nuisance.ncols() > 0 => {
            let own = DMatrix::from_diagonal(&factor.solve(&gram.diagonal()));
            gram - &rest * &own * &rest + own
        }
        _ => gram,
    }
}

/// Each person's weighted score on each shape: (person, shape).
pub fn scores(scatter: &Scatter) -> DMatrix<f64> {
    let (mut rows, nuisance) = scatter.restricted();
    for mut column in rows.column_iter_mut() {
        column.try_normalize_mut(1e-9);
    }
    let (count, width) = rows.shape();
    let mean = rows.norm_squared().max(1e-9) / (count - nuisance.ncols()).min(width) as f64;
    let weigh = |mut shapes: DMatrix<f64>, sizes: &[f64], weight: fn(f64) -> f64| {
        for (mut column, size) in shapes.column_iter_mut().zip(sizes) {
            column *= (weight(size.max(0.0)) / (size.max(0.0) + DAMPING * mean)).sqrt();
        }
        shapes
    };
    // Among many more people than measures, the nuisance takes too little to matter.
    let scores = if count > 100 && count > 2 * width {
        let eigen = (rows.transpose() * &rows).symmetric_eigen();
        rows * weigh(eigen.eigenvectors, eigen.eigenvalues.as_slice(), |_| 1.0)
    } else {
        let eigen = restored(&rows * rows.transpose(), &nuisance).symmetric_eigen();
        weigh(eigen.eigenvectors, eigen.eigenvalues.as_slice(), |size| size)
    };
    scatter.over_scales(scores, -1)
}
