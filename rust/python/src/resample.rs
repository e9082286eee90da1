//! The core's tests, regions and bounds. Each runs without the GIL.

use crate::summary::{Matrix, Table};
use crate::{Data, Vector, raised};
use hbest_core::Periodogram;
use hbest_core::resample::{Resampler, Resampling};
use hbest_core::summary::{Band, Estimate};
use numpy::ndarray::Array4;
use numpy::{IntoPyArray, PyArray2, PyArray4};
use pyo3::prelude::*;

/// Each channel's design with its people's numbers; then resamples, seed and threads.
type Request<'py> = (Vec<(PyRef<'py, Data>, Vec<usize>)>, usize, u64, usize);
/// The angles, ordinates and weight of each channel's series.
type Periodograms<'py> = Vec<Vec<(Vector<'py>, Vector<'py>, f64)>>;
/// Contrast, channel and reason.
type LeftOut = Vec<(usize, usize, String)>;
/// The angles, the lowest that was compared, and p-values and clusters as (channel, angle).
type Regions<'py> = (Vec<f64>, f64, Table<'py>, Bound<'py, PyArray2<i32>>, LeftOut);

fn with<R: Send>(
    py: Python,
    (channels, resamples, seed, threads): &Request,
    work: impl FnOnce(Resampler) -> Result<R, hbest_core::Error> + Send,
) -> PyResult<R> {
    let channels: Vec<_> = channels.iter().map(|(data, ids)| (&data.0, &ids[..])).collect();
    let mut settings = Resampling::default();
    (settings.resamples, settings.seed, settings.threads) = (*resamples, *seed, *threads);
    py.detach(|| work(Resampler::over_channels(&channels, settings)?)).map_err(raised)
}

/// The same, for work that looks at the `periodograms`.
fn with_ordinates<R: Send>(
    py: Python,
    request: &Request,
    periodograms: &Periodograms,
    work: impl FnOnce(Resampler) -> Result<R, hbest_core::Error> + Send,
) -> PyResult<R> {
    let views: Vec<Vec<_>> = (periodograms.iter())
        .map(|own| own.iter().map(|one| (one.0.as_array(), one.1.as_array(), one.2)).collect())
        .collect();
    let load = |channel: usize| {
        let own = views.get(channel).into_iter().flatten().map(|(angles, ordinates, weight)| {
            let mut series = Periodogram::new(angles.to_vec(), ordinates.to_vec());
            series.weight = *weight;
            series
        });
        own.collect()
    };
    with(py, request, |resampler| work(resampler.loading(&load)))
}

/// The statistic, its p-value, and how many people count.
#[pyfunction]
fn test(
    request: Request,
    periodograms: Periodograms,
    weights: Matrix,
    bands: Vec<Band>,
    ratios: Vec<[usize; 2]>,
) -> PyResult<(f64, f64, usize, LeftOut)> {
    let rows = weights.as_array();
    let found = with_ordinates(weights.py(), &request, &periodograms, |resampler| {
        resampler.test_with_ratios(rows, &bands, &ratios)
    })?;
    Ok((found.statistic, found.p_value, found.people, found.left_out))
}

#[pyfunction]
fn regions<'py>(
    request: Request,
    periodograms: Periodograms,
    weights: Matrix<'py>,
    neighbours: Vec<[usize; 2]>,
) -> PyResult<Vec<Regions<'py>>> {
    let (py, rows) = (weights.py(), weights.as_array());
    let found = with_ordinates(py, &request, &periodograms, |resampler| {
        resampler.regions(rows, &neighbours)
    })?;
    Ok((found.into_iter())
        .map(|one| {
            let (p_values, clusters) =
                (one.p_values.into_pyarray(py), one.clusters.into_pyarray(py));
            (one.angles, one.floor, p_values, clusters, one.left_out)
        })
        .collect())
}

#[pyfunction]
fn doubts(request: Request, weights: Matrix) -> PyResult<Vec<Option<String>>> {
    let rows = weights.as_array();
    with(weights.py(), &request, |resampler| resampler.doubts(rows))
}

/// The value, error, degrees of freedom and simultaneous reach, each (contrast, channel, measure).
#[pyfunction]
fn bounds<'py>(
    request: Request,
    values: Vec<Matrix<'py>>,
    weights: Matrix<'py>,
    together: bool,
    prob: f64,
) -> PyResult<Bound<'py, PyArray4<f64>>> {
    let (py, rows) = (weights.py(), weights.as_array());
    let values: Vec<_> = values.iter().map(|own| own.as_array()).collect();
    let found = with(py, &request, |resampler| resampler.bounds(&values, rows, together, prob))?;
    let measures = found.iter().map(|own| own.ncols()).min().unwrap_or(0);
    let field = |(field, row, channel, measure): (usize, usize, usize, usize)| {
        let (Estimate { value, error, degrees, .. }, reach) = found[channel][(row, measure)];
        [value, error, degrees, reach][field]
    };
    Ok(Array4::from_shape_fn((4, rows.nrows(), found.len(), measures), field).into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(test, module)?)?;
    module.add_function(wrap_pyfunction!(regions, module)?)?;
    module.add_function(wrap_pyfunction!(doubts, module)?)?;
    module.add_function(wrap_pyfunction!(bounds, module)?)
}
