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

/// Each interval's position among the core's kinds.
#[pyfunction]
fn classify(intervals: Vector<'_>, limits: [f64; 2]) -> Bound<'_, PyArray1<u8>> {
    let kinds = beats::classify(&intervals.as_array().to_vec(), limits);
    PyArray1::from_iter(intervals.py(), kinds.into_iter().map(|kind| kind as u8))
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
    module.add("MAX_GAP", beats::MAX_GAP)?;
    module.add("STRETCHES", (beats::MIN_SEGMENT, beats::MIN_BURST, beats::MOSTLY))?;
    module.add_function(wrap_pyfunction!(running_median, module)?)?;
    module.add_function(wrap_pyfunction!(classify, module)?)?;
    module.add_function(wrap_pyfunction!(interpolated, module)?)
}
