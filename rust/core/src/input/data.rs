//! What a fit is given: periodograms, and optionally their labels and covariates.

use crate::error::{Result, ensure};
use crate::limits;
use crate::math::kernel::Kernel;
use crate::math::linalg::add_scaled;
use crate::math::octet::Octet;
use std::f64::consts::PI;

/// The periodogram of one series, or of several segments that share a spectrum.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Periodogram {
    /// Angular frequencies in [0, π], in any order.
    pub angles: Vec<f64>,
    /// The ordinate at each angle. Its mean is the spectrum there.
    pub ordinates: Vec<f64>,
    /// Multiplies the log-likelihood: mean(h²)²/mean(h⁴) for a taper h, and 1 without one.
    pub weight: f64,
    /// How errors refer to the series. Its index is used otherwise.
    pub name: Option<String>,
}

/// Whether all `values` are from 0 to `most`. It never stops early, and so is vectorised.
fn lie_within(values: &[f64], most: f64) -> bool {
    Kernel::best().enable(
        #[inline(always)]
        || values.iter().fold(true, |all, &x| all & (x >= 0.0) & (x <= most)),
    )
}

impl Periodogram {
    /// An unnamed periodogram of weight 1.
    pub fn new(angles: Vec<f64>, ordinates: Vec<f64>) -> Self {
        Self { angles, ordinates, weight: 1.0, name: None }
    }

    fn validate(&self, index: usize) -> Result<()> {
        let name = self.name.as_ref().map_or_else(|| index.to_string(), |n| format!("'{n}'"));
        let m = self.ordinates.len();
        ensure!(
            self.angles.len() == m,
            Data,
            "series {name} has {} angles but {m} ordinates; give one angle for each",
            self.angles.len()
        );
        ensure!(
            (2..=limits::ORDINATES).contains(&m),
            Data,
            "series {name} has {m} ordinates; give between 2 and {}",
            limits::ORDINATES
        );
        ensure!(
            lie_within(&self.angles, PI + 1e-9),
            Data,
            "series {name} has an angle outside [0, pi]; give radians per sample"
        );
        ensure!(
            lie_within(&self.ordinates, f64::MAX),
            Data,
            "series {name} has a negative or non-finite ordinate; check or rescale the series"
        );
        ensure!(
            self.ordinates.iter().any(|y| *y > 0.0),
            Data,
            "series {name} has no power at the fitted frequencies; remove it"
        );
        ensure!(
            (1e-3..=1e3).contains(&self.weight),
            Data,
            "series {name} has weight {}; give one between 0.001 and 1000",
            self.weight
        );
        Ok(())
    }
}

/// A known factor (1 + angle / `knee`)^−`exponent` in every spectrum. The cosines, which are flat
/// at both ends, then describe only what is left of a steep spectrum.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PowerLaw {
    /// The angle that 0 Hz lies below the first one.
    pub knee: f64,
    /// 0 for none.
    pub exponent: f64,
}

impl Default for PowerLaw {
    fn default() -> Self {
        Self { knee: 1.0, exponent: 0.0 }
    }
}

impl PowerLaw {
    /// The log of the factor.
    pub fn at(self, angle: f64) -> f64 {
        if self.exponent == 0.0 { 0.0 } else { -self.exponent * (angle / self.knee).ln_1p() }
    }

    /// Adds that log at each of the `angles`, so many `times`, to a `curve`.
    pub(crate) fn add_to(self, curve: &mut [f64], times: f64, angles: &[f64]) {
        if self.exponent != 0.0 {
            let logs = Octet::map(
                angles,
                #[inline(always)]
                |angle| (angle * self.knee.recip() + 1.0).ln(),
            );
            add_scaled(curve, -times * self.exponent, &logs);
        }
    }
}

/// A cohort of series.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Data {
    /// One periodogram for each series.
    pub series: Vec<Periodogram>,
    /// Each series' group, numbered from 0 with none skipped. Empty means one group.
    pub groups: Vec<usize>,
    /// Numeric covariates, each with one value for every series, in the caller's units.
    pub covariates: Vec<Vec<f64>>,
    /// How messages refer to the covariates. Their indices are used otherwise.
    pub covariate_names: Vec<String>,
    /// Each series' subject, numbered like the groups. Empty means that all are different people.
    pub subjects: Vec<usize>,
    /// Each series' condition, numbered like the groups. Empty means one condition.
    pub conditions: Vec<usize>,
    /// If the series are windows, the recording of each, numbered like the groups.
    pub recordings: Vec<usize>,
    /// Added to every log spectrum that the coefficients describe.
    pub power_law: PowerLaw,
}

impl Data {
    /// One group, without covariates.
    pub fn new(series: Vec<Periodogram>) -> Self {
        Self { series, ..Self::default() }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let count = self.series.len();
        ensure!(
            (1..=limits::SERIES).contains(&count),
            Data,
            "there are {count} series; give between 1 and {}",
            limits::SERIES
        );
        for (index, series) in self.series.iter().enumerate() {
            series.validate(index)?;
        }
        ensure!(
            self.power_law.knee > 1e-9 && self.power_law.exponent.abs() <= 10.0,
            Data,
            "the power law needs a knee above 0 and an exponent from -10 to 10"
        );
        for (index, values) in self.covariates.iter().enumerate() {
            ensure!(
                values.len() == count && values.iter().all(|x| x.abs() < 1e100),
                Data,
                "covariate {index} needs one finite value for each of the {count} series"
            );
            ensure!(
                values.iter().any(|x| (x - values[0]).abs() > 1e-100),
                Data,
                "covariate {index} is constant, so it has no effect to estimate; remove it"
            );
        }
        Ok(())
    }
}
