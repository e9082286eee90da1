//! A skewed law with a given mean, SD and skewness: sinh(asinh Z + ε), for a standard normal Z
//! (Jones and Pewsey, 2009). Student's t in place of Z allows for a small cohort.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// With S = √(1 + Z²): its mean, variance and third central moment, and its covariance with Z².
const MEAN: f64 = 1.354_530_806;
const VARIANCE: f64 = 0.165_246_294;
const THIRD: f64 = 0.117_228_455;
const COVARIANCE: f64 = 0.564_890_847;
/// Z + lean · S must rise with Z, so the lean stays under 1.
const MOST_LEAN: f64 = 0.6;

#[derive(Debug, Clone, Copy)]
pub struct Law {
    centre: f64,
    scale: f64,
    lean: f64,
    student: StudentsT,
}

fn skewness(lean: f64) -> f64 {
    (3.0 * lean * COVARIANCE + lean.powi(3) * THIRD) / (1.0 + lean * lean * VARIANCE).powf(1.5)
}

impl Law {
    /// `None` unless the figures are finite, and the SD and the `degrees` of freedom are positive.
    pub fn new(mean: f64, sd: f64, skew: f64, degrees: f64) -> Option<Self> {
        let mut lean = 0.0;
        for _ in 0..8 {
            lean += (skew - skewness(lean)) / (3.0 * COVARIANCE);
            lean = lean.clamp(-MOST_LEAN, MOST_LEAN);
        }
        let scale = sd / (1.0 + lean * lean * VARIANCE).sqrt();
        let (centre, student) =
            (mean - scale * lean * MEAN, StudentsT::new(0.0, 1.0, degrees).ok()?);
        (centre.is_finite() && scale > 0.0).then_some(Self { centre, scale, lean, student })
    }

    /// The share of the law that lies below `value`.
    pub fn below(&self, value: f64) -> f64 {
        let (y, lean) = (((value - self.centre) / self.scale).clamp(-1e9, 1e9), self.lean);
        let z = (y - lean * (1.0 + y * y - lean * lean).sqrt()) / (1.0 - lean * lean);
        if z.is_nan() { z } else { self.student.cdf(z) }
    }

    /// The value below which a `share` lies, which must be between 0 and 1.
    pub fn quantile(&self, share: f64) -> f64 {
        let z = self.student.inverse_cdf(share);
        self.centre + self.scale * (z + self.lean * z.hypot(1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;

    #[test]
    fn it_has_the_moments_that_were_asked_for() {
        for skew in [-0.8, 0.0, 0.3] {
            let law = Law::new(2.0, 3.0, skew, 1e5).unwrap();
            let mass = |x: f64| law.below(x + 0.005) - law.below(x - 0.005);
            let values = || (-4000..4000).map(|at| 0.01 * f64::from(at));
            let moment = |k| values().map(|x| ((x - 2.0) / 3.0).powi(k) * mass(x)).sum::<f64>();
            for (found, wanted) in [(moment(1), 0.0), (moment(2), 1.0), (moment(3), skew)] {
                assert!((found - wanted).abs() < 2e-4, "{found} for {wanted}");
            }
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn quantiles_undo_shares(share in 0.001..0.999_f64, skew in -3.0..3.0_f64, degrees in 3.0..5e3_f64) {
            let law = Law::new(-1.0, 0.4, skew, degrees).unwrap();
            prop_assert!((law.below(law.quantile(share)) - share).abs() < 1e-7);
        }
    }
}
