//! Band powers, contrasts and intervals from a finished fit. Every language binding shares these.
//!
//! A band is a pair of angles in [0, π], and its power is the integral of the spectrum over it,
//! divided by π. Over all angles that is the series' variance. Powers are given as logs.

pub(crate) mod bands;
mod curves;
pub mod parts;

use crate::error::{Error, Result, ensure};
use crate::input::data::Data;
use crate::input::design::{Design, Recording};
use crate::math::parallel::{available_threads, on_threads};
pub use crate::members::Estimate;
use crate::members::Members;
pub use bands::Band;
use bands::{Direct, Own};
pub use curves::{
    covariances, covariances_on, drawn_intervals, drawn_intervals_on, normal_intervals,
    normal_intervals_on,
};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, Array3, ArrayView2, ArrayViewD, Axis};
use statrs::distribution::{ContinuousCDF, StudentsT};

pub(crate) fn check_probability(prob: f64) -> Result<()> {
    ensure!(prob > 0.0 && prob < 1.0, Setting, "prob must be between 0 and 1, not {prob}");
    Ok(())
}

/// `f` of each number below `count`, on the `threads` that were asked for, or else on all.
fn each<R: Send>(
    threads: Option<usize>,
    count: usize,
    f: impl Fn(usize) -> R + Sync,
) -> Result<Vec<R>> {
    on_threads(threads.unwrap_or(usize::MAX).min(available_threads()), count, f)
}

impl Estimate {
    fn new(value: f64, error: f64, degrees: f64) -> Self {
        Self { value, error, degrees, influences: vec![] }
    }

    /// The value, the ends of the interval that has mass `prob`, and the chance of exceeding 0.
    pub fn interval(&self, prob: f64) -> Result<[f64; 4]> {
        check_probability(prob)?;
        let law = StudentsT::new(0.0, 1.0, self.degrees.min(1e5))
            .map_err(|cause| Error::Numerical(cause.to_string()))?;
        let (reach, score) =
            (law.inverse_cdf(0.5 + prob / 2.0) * self.error, self.value / self.error);
        let chance = if score.is_nan() { 0.5 } else { law.cdf(score.clamp(-1e8, 1e8)) };
        Ok([self.value, self.value - reach, self.value + reach, chance])
    }
}

/// The data of a fit, with the posterior mean of each periodogram's coefficients.
pub struct Summary<'a> {
    data: &'a Data,
    design: Design,
    means: ArrayView2<'a, f64>,
    threads: Option<usize>,
}

fn matrix(values: ArrayView2<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(values.nrows(), values.ncols(), |i, j| values[(i, j)])
}

/// [`Summary::contrasts`], for `values` of (recording, any).
pub(crate) fn regress(
    design: &Design,
    values: &DMatrix<f64>,
    contrasts: ArrayView2<f64>,
    together: bool,
) -> Result<Array2<Estimate>> {
    let contrasts: Vec<_> =
        contrasts.rows().into_iter().map(|row| design.standardised(row)).collect::<Result<_>>()?;
    let apart = !together && design.subjects < values.nrows();
    let width = if apart { 1 } else { values.ncols().max(1) };
    let mut rows = vec![vec![]; contrasts.len()];
    for first in (0..values.ncols()).step_by(width) {
        let part = values.columns(first, width).into_owned();
        let members = Members::new(design, &part).ok_or_else(|| {
            Error::Data(
                "the series are too few, or the covariates collinear, to show how members \
                 scatter; add series or remove covariates"
                    .into(),
            )
        })?;
        for (found, contrast) in rows.iter_mut().zip(&contrasts) {
            found.extend(members.estimates(&part, contrast));
        }
    }
    Ok(Array2::from_shape_fn((rows.len(), values.ncols()), |(row, k)| rows[row][k].clone()))
}

impl<'a> Summary<'a> {
    /// `means` is (periodogram, basis): `window_mean` if the fit has it, or else `individual_mean`.
    pub fn new(data: &'a Data, means: ArrayView2<'a, f64>) -> Result<Self> {
        ensure!(
            means.nrows() == data.series.len() && means.ncols() > 0,
            Data,
            "the fit has {} series and the data {}; give the data that was fitted",
            means.nrows(),
            data.series.len()
        );
        Ok(Self { data, design: Design::new(data)?, means, threads: None })
    }

    /// The same summary, on at most this many `threads`. By default it takes all that there are.
    pub fn on(self, threads: Option<usize>) -> Self {
        Self { threads, ..self }
    }

    /// The log of each periodogram's own sum over each band: (periodogram, band).
    pub fn band_sums(&self, bands: &[Band]) -> Result<Array2<f64>> {
        bands::check(bands)?;
        let sum = |(at, band): (usize, usize)| {
            Direct::new(&self.data.series[at], bands[band]).map_or_else(
                || bands::smooth(&self.means.row(at).to_vec(), self.data.power_law, bands[band]).0,
                |direct| direct.log_power,
            )
        };
        Ok(Array2::from_shape_fn((self.data.series.len(), bands.len()), sum))
    }

    /// Each periodogram's log band powers, and their covariance: (periodogram, band, band).
    /// `covariances` are those of its coefficients, packed.
    ///
    /// The smooth estimate is kept where it agrees with the band sum. All are then shifted, each
    /// by its share of the noise, so that a group's mean (or a recording's, over its windows) is
    /// that of the band sums.
    pub fn own_powers(
        &self,
        bands: &[Band],
        covariances: ArrayView2<f64>,
    ) -> Result<(Array2<f64>, Array3<f64>)> {
        let (sums, (count, p)) = (self.band_sums(bands)?, self.means.dim());
        ensure!(
            covariances.dim() == (count, p * (p + 1) / 2),
            Data,
            "the covariances do not match the means; give those of the same fit"
        );
        let own = each(self.threads, count, |at| {
            let [mean, covariance] = [self.means.row(at).to_vec(), covariances.row(at).to_vec()];
            Own::new(&self.data.series[at], self.data.power_law, &mean, &covariance, bands)
        })?;
        let mut logs = Array2::from_shape_fn(sums.dim(), |(at, band)| own[at].logs[band]);
        for (band, mut logs) in logs.columns_mut().into_iter().enumerate() {
            let (sums, give) = (sums.column(band), |at: usize| own[at].give[band]);
            if self.design.windowed {
                for windows in self.design.recordings.iter().map(|r| &r.windows) {
                    let gap: f64 = windows.iter().map(|&at| sums[at] - logs[at]).sum();
                    let total: f64 = windows.iter().map(|&at| give(at)).sum();
                    windows.iter().for_each(|&at| logs[at] += gap * give(at) / total);
                }
            } else if let Some(members) =
                Members::new(&self.design, &matrix(sums.insert_axis(Axis(1))))
            {
                let (weights, gaps) =
                    (members.weights, DVector::from_fn(count, |at, _| sums[at] - logs[at]));
                let reach =
                    DMatrix::from_fn(count, weights.ncols(), |at, c| give(at) * weights[(at, c)]);
                if let Some(factor) = weights.tr_mul(&reach).cholesky() {
                    let shifts = reach * factor.solve(&weights.tr_mul(&gaps));
                    logs.iter_mut().zip(&shifts).for_each(|(log, shift)| *log += shift);
                }
            } else {
                logs.assign(&sums);
            }
        }
        let shape = (count, bands.len(), bands.len());
        Ok((logs, Array3::from_shape_fn(shape, |(at, a, b)| own[at].covariance[(a, b)])))
    }

    /// The mean over each recording's windows of `values` (periodogram, any), with Student's error.
    /// The error is not a number for a recording of one window.
    pub fn typical(&self, values: ArrayView2<f64>) -> Result<Array2<Estimate>> {
        ensure!(values.nrows() == self.design.owners.len(), Data, "give a value for each series");
        let of = |(at, k): (usize, usize)| {
            let own = self.design.recordings[at].windows.iter().map(|&window| values[(window, k)]);
            let n = own.len() as f64;
            let mean = own.clone().sum::<f64>() / n;
            let squares: f64 = own.map(|x| (x - mean).powi(2)).sum();
            Estimate::new(mean, (squares / (n * (n - 1.0))).sqrt(), (n - 1.0).max(1.0))
        };
        Ok(Array2::from_shape_fn((self.design.recordings.len(), values.ncols()), of))
    }

    /// Regresses each column of `values` (periodogram, any) on the design: (contrast, any).
    ///
    /// A row of `contrasts` weighs each cell, which is a group × conditions + a condition, and then
    /// each covariate's effect per unit. Cells are taken at the mean covariates. Where subjects have
    /// several recordings, each column sets its own weights on them, unless all are one curve and
    /// are weighted `together`.
    pub fn contrasts(
        &self,
        values: ArrayView2<f64>,
        contrasts: ArrayView2<f64>,
        together: bool,
    ) -> Result<Array2<Estimate>> {
        let design = &self.design;
        regress(design, &design.typical(values)?, contrasts, together)
    }

    /// Each periodogram's coefficients with the strength that they borrowed given back: one Fisher
    /// step from its posterior mean, on its own likelihood. They scatter as independent estimates do.
    pub fn unborrowed(&self) -> Result<Array2<f64>> {
        let own = each(self.threads, self.means.nrows(), |at| {
            bands::stepped(&self.data.series[at], self.data.power_law, &self.means.row(at).to_vec())
        })?;
        Ok(Array2::from_shape_fn(self.means.dim(), |(at, b)| own[at][b]))
    }

    /// One band's log power for each recording, with its error. `spread` is `window_cov` or
    /// `individual_cov` if the fit has one, or else its `individual` draws.
    pub fn recording_powers(&self, spread: ArrayViewD<f64>, band: Band) -> Result<Vec<Estimate>> {
        let (count, p) = self.means.dim();
        let wrong =
            |_| Error::Data("give the covariances or the individual draws of this fit".into());
        let packed = match spread.shape() {
            &[chains, draws, ..] if spread.ndim() == 4 => {
                let draws = spread.to_shape((chains * draws, count, p)).map_err(wrong)?;
                covariances_on(self.threads, draws.view())?
            }
            _ => spread.into_dimensionality().map_err(wrong)?.to_owned(),
        };
        let (logs, covariances) = self.own_powers(&[band], packed.view())?;
        let typical = self.typical(self.band_sums(&[band])?.view())?;
        let of = |(typical, recording): (Estimate, &Recording)| match recording.windows[..] {
            [at] => Estimate::new(logs[(at, 0)], covariances[(at, 0, 0)].sqrt(), f64::INFINITY),
            _ => typical,
        };
        Ok(typical.into_iter().zip(&self.design.recordings).map(of).collect())
    }
}
