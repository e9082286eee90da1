//! The core's summaries. Each runs without the GIL.

use crate::{Data, raised};
use hbest_core::summary::{self, Band, Estimate, Summary};
use numpy::ndarray::{Array2, Array3};
use numpy::{IntoPyArray, PyArray2, PyArray3, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;
pub type Table<'py> = Bound<'py, PyArray2<f64>>;
pub type Cube<'py> = Bound<'py, PyArray3<f64>>;

/// The value, the error and the degrees of freedom, along a new first axis.
fn figures(estimates: &Array2<Estimate>) -> Array3<f64> {
    Array3::from_shape_fn((3, estimates.nrows(), estimates.ncols()), |(field, i, j)| {
        let Estimate { value, error, degrees, .. } = estimates[(i, j)];
        [value, error, degrees][field]
    })
}

/// Runs `work` on the summary of `data`, whose posterior means are `means`.
fn with<R: Send>(
    data: &Data,
    means: &Matrix,
    work: impl FnOnce(Summary) -> Result<R, hbest_core::Error> + Send,
) -> PyResult<R> {
    let view = means.as_array();
    means.py().detach(|| work(Summary::new(&data.0, view)?)).map_err(raised)
}

#[pyfunction]
fn band_sums<'py>(data: &Data, means: Matrix<'py>, bands: Vec<Band>) -> PyResult<Table<'py>> {
    Ok(with(data, &means, |summary| summary.band_sums(&bands))?.into_pyarray(means.py()))
}

#[pyfunction]
#[pyo3(signature = (data, means, covariances, bands, threads=None))]
fn own_powers<'py>(
    data: &Data,
    means: Matrix<'py>,
    covariances: Matrix<'py>,
    bands: Vec<Band>,
    threads: Option<usize>,
) -> PyResult<(Table<'py>, Cube<'py>)> {
    let (py, covariances) = (means.py(), covariances.as_array());
    let (logs, covariances) =
        with(data, &means, |s| s.on(threads).own_powers(&bands, covariances))?;
    Ok((logs.into_pyarray(py), covariances.into_pyarray(py)))
}

#[pyfunction]
fn typical<'py>(data: &Data, means: Matrix<'py>, values: Matrix<'py>) -> PyResult<Cube<'py>> {
    let values = values.as_array();
    Ok(figures(&with(data, &means, |summary| summary.typical(values))?).into_pyarray(means.py()))
}

/// The figures of each (contrast, measure).
#[pyfunction]
#[pyo3(signature = (data, means, values, weights, together=false))]
fn contrasts<'py>(
    data: &Data,
    means: Matrix<'py>,
    values: Matrix<'py>,
    weights: Matrix<'py>,
    together: bool,
) -> PyResult<Cube<'py>> {
    let (py, values, weights) = (means.py(), values.as_array(), weights.as_array());
    let found = with(data, &means, |summary| summary.contrasts(values, weights, together))?;
    Ok(figures(&found).into_pyarray(py))
}

#[pyfunction]
#[pyo3(signature = (data, means, threads=None))]
fn unborrowed<'py>(
    data: &Data,
    means: Matrix<'py>,
    threads: Option<usize>,
) -> PyResult<Table<'py>> {
    Ok(with(data, &means, |summary| summary.on(threads).unborrowed())?.into_pyarray(means.py()))
}

#[pyfunction]
#[pyo3(signature = (draws, threads=None))]
fn covariances<'py>(
    draws: PyReadonlyArray3<'py, f64>,
    threads: Option<usize>,
) -> PyResult<Table<'py>> {
    let (py, draws) = (draws.py(), draws.as_array());
    Ok(py.detach(|| summary::covariances_on(threads, draws)).map_err(raised)?.into_pyarray(py))
}

#[pyfunction]
#[pyo3(signature = (draws, angles, prob, threads=None))]
fn drawn_intervals<'py>(
    draws: PyReadonlyArray3<'py, f64>,
    angles: Vec<f64>,
    prob: f64,
    threads: Option<usize>,
) -> PyResult<Cube<'py>> {
    let (py, draws) = (draws.py(), draws.as_array());
    Ok(py
        .detach(|| summary::drawn_intervals_on(threads, draws, &angles, prob))
        .map_err(raised)?
        .into_pyarray(py))
}

#[pyfunction]
#[pyo3(signature = (means, covariances, angles, prob, threads=None))]
fn normal_intervals<'py>(
    means: Matrix<'py>,
    covariances: Matrix<'py>,
    angles: Vec<f64>,
    prob: f64,
    threads: Option<usize>,
) -> PyResult<Cube<'py>> {
    let (py, means, covariances) = (means.py(), means.as_array(), covariances.as_array());
    let fields =
        py.detach(|| summary::normal_intervals_on(threads, means, covariances, &angles, prob));
    Ok(fields.map_err(raised)?.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(band_sums, module)?)?;
    module.add_function(wrap_pyfunction!(own_powers, module)?)?;
    module.add_function(wrap_pyfunction!(typical, module)?)?;
    module.add_function(wrap_pyfunction!(contrasts, module)?)?;
    module.add_function(wrap_pyfunction!(unborrowed, module)?)?;
    module.add_function(wrap_pyfunction!(covariances, module)?)?;
    module.add_function(wrap_pyfunction!(drawn_intervals, module)?)?;
    module.add_function(wrap_pyfunction!(normal_intervals, module)?)
}
