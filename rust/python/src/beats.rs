//! The core's loops over heartbeats.

use crate::{Vector, raised};
use hbest_core::beats;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

pub type Column<'py> = Bound<'py, PyArray1<f64>>;

#[pyfunction]
fn running_median(values: Vector<'_>, reach: u8) -> Column<'_> {
    beats::running_median(&values.as_array().to_vec(), reach.into()).into_pyarray(values.py())
}

#[pyfunction]
fn interpolated<'py>(
    times: Vector<'py>,
    intervals: Vector<'py>,
    clock: Vector<'py>,
) -> PyResult<Column<'py>> {
    let py = times.py();
    let [times, intervals, clock] = [times, intervals, clock].map(|x| x.as_array().to_vec());
    Ok(beats::interpolated(&times, &intervals, &clock).map_err(raised)?.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(running_median, module)?)?;
    module.add_function(wrap_pyfunction!(interpolated, module)?)
}
