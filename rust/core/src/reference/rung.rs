//! What a reference knows of recordings of one length.
//!
//! A recording's *features* are its scores on the reference's shapes, and then its extras. Matrices
//! are in row-major order.

use super::grid::EXTRAS;
use crate::math::linalg::{combine, dot};
use serde::{Deserialize, Deserializer};

/// The leading shapes, each of which has a spread of its own. The others share one.
pub const OWN_SCALES: usize = 3;
/// The leading shapes, whose joint skewness is known.
pub const SKEWED: usize = 5;

#[derive(Debug, Clone, Deserialize)]
pub struct Rung {
    pub seconds: f64,
    /// The seconds of the cohort's typical segment.
    pub piece: f64,
    /// (column, feature): the features' mean.
    #[serde(deserialize_with = "figures")]
    pub mean: Vec<f64>,
    /// (column, shape): the mean scores of the rest of the recording.
    #[serde(deserialize_with = "figures")]
    pub target: Vec<f64>,
    /// (column, scale): the log spread of each of the [`OWN_SCALES`], of the other shapes, and of
    /// the error.
    #[serde(deserialize_with = "figures")]
    pub scales: Vec<f64>,
    /// (feature, feature): their covariance, at a spread of 1.
    #[serde(deserialize_with = "figures")]
    pub covariance: Vec<f64>,
    /// The third moments of the first [`SKEWED`] shapes.
    #[serde(deserialize_with = "figures")]
    pub third: Vec<f64>,
    /// (feature, shape): the regression of the rest's scores on the features.
    #[serde(deserialize_with = "figures")]
    pub gain: Vec<f64>,
    /// (shape, shape): the covariance that this regression leaves.
    #[serde(deserialize_with = "figures")]
    pub error: Vec<f64>,
    /// Added to the variance of each shape, before distances are taken.
    pub ridge: f64,
    /// The mean, SD and skewness of the log squared distance from the mean.
    pub distance: [f64; 3],
}

/// An array, which is saved as whole numbers of a step.
pub fn figures<'a, D: Deserializer<'a>>(source: D) -> Result<Vec<f64>, D::Error> {
    #[derive(Deserialize)]
    struct Saved {
        step: f64,
        counts: Vec<i32>,
    }
    let Saved { step, counts } = Saved::deserialize(source)?;
    Ok(counts.into_iter().map(|count| step * f64::from(count)).collect())
}

/// `row` times a matrix with as many rows.
pub fn times(row: &[f64], matrix: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; matrix.len() / row.len()];
    combine(&mut product, row, matrix);
    product
}

/// The quadratic form of a square matrix.
pub fn quadratic(row: &[f64], matrix: &[f64]) -> f64 {
    dot(row, &times(row, matrix))
}

impl Rung {
    pub fn fits(&self, columns: usize, shapes: usize) -> bool {
        let features = shapes + EXTRAS;
        let sizes = [
            (&self.mean, columns * features),
            (&self.target, columns * shapes),
            (&self.scales, columns * (OWN_SCALES + 2)),
            (&self.covariance, features * features),
            (&self.third, SKEWED.pow(3)),
            (&self.gain, features * shapes),
            (&self.error, shapes * shapes),
        ];
        self.seconds > 0.0 && sizes.iter().all(|(values, size)| values.len() == *size)
    }

    /// Between two rungs of a `ladder` by the log of the length, or else the nearer end.
    pub fn at(ladder: &[Self], seconds: f64) -> Self {
        let above = ladder.partition_point(|rung| rung.seconds <= seconds);
        let (a, b) = (&ladder[above.saturating_sub(1)], &ladder[above.min(ladder.len() - 1)]);
        let gap = (b.seconds / a.seconds).ln();
        let share = if gap > 0.0 { (seconds / a.seconds).ln() / gap } else { 0.0 };
        let mix = |a: f64, b: f64| a + share * (b - a);
        let all = |of: fn(&Self) -> &Vec<f64>| {
            of(a).iter().zip(of(b)).map(|(&a, &b)| mix(a, b)).collect()
        };
        Self {
            seconds: mix(a.seconds.ln(), b.seconds.ln()).exp(),
            piece: mix(a.piece.ln(), b.piece.ln()).exp(),
            mean: all(|rung| &rung.mean),
            target: all(|rung| &rung.target),
            scales: all(|rung| &rung.scales),
            covariance: all(|rung| &rung.covariance),
            third: all(|rung| &rung.third),
            gain: all(|rung| &rung.gain),
            error: all(|rung| &rung.error),
            ridge: mix(a.ridge, b.ridge),
            distance: [0, 1, 2].map(|at| mix(a.distance[at], b.distance[at])),
        }
    }

    /// The spread of each feature, and of the error, for a person's `row`.
    pub fn spreads(&self, row: &[f64]) -> (Vec<f64>, f64) {
        let logs = times(row, &self.scales);
        let shapes = (0..self.target.len() / row.len()).map(|at| logs[at.min(OWN_SCALES)].exp());
        (shapes.chain([1.0; EXTRAS]).collect(), logs[OWN_SCALES + 1].exp())
    }

    /// The SD and the skewness of a weighted sum of the features.
    pub fn moments(&self, weights: &[f64], row: &[f64]) -> (f64, f64) {
        let scaled: Vec<_> = weights.iter().zip(self.spreads(row).0).map(|(w, s)| w * s).collect();
        let (sd, leading) = (quadratic(&scaled, &self.covariance).sqrt(), &scaled[..SKEWED]);
        (sd, quadratic(leading, &times(leading, &self.third)) / sd.powi(3))
    }
}
