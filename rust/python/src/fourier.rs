//! Fourier transforms of rows, without the GIL.

use crate::Vector;
use crate::beats::Column;
use hbest_fourier::LONGEST;
use numpy::{Complex64, IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

fn check(width: usize, length: usize, count: usize) -> PyResult<()> {
    if length <= LONGEST && (1..=length).contains(&width) && (1..=length / 2 + 1).contains(&count) {
        return Ok(());
    }
    Err(PyValueError::new_err(format!("{count} terms of {width} values do not fit {length}")))
}

#[pyfunction]
fn transforms<'py>(
    rows: Vector<'py>,
    width: usize,
    length: usize,
    count: usize,
) -> PyResult<Bound<'py, PyArray1<Complex64>>> {
    check(width, length, count)?;
    let (py, rows) = (rows.py(), rows.as_slice()?);
    Ok(py.detach(|| hbest_fourier::transforms(rows, width, length, count)).into_pyarray(py))
}

#[pyfunction]
fn powers<'py>(
    rows: Vector<'py>,
    window: Vector<'py>,
    terms: u8,
    length: usize,
    count: usize,
) -> PyResult<Column<'py>> {
    let (py, rows, window) = (rows.py(), rows.as_slice()?, window.as_slice()?);
    check(window.len(), length, count)?;
    Ok(py.detach(|| hbest_fourier::powers(rows, window, terms, length, count)).into_pyarray(py))
}

#[pyfunction]
fn lagged_products(rows: Vector<'_>, width: usize) -> PyResult<Column<'_>> {
    check(width, LONGEST, 1)?;
    let (py, rows) = (rows.py(), rows.as_slice()?);
    Ok(py.detach(|| hbest_fourier::lagged_products(rows, width)).into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("LONGEST_TRANSFORM", LONGEST)?;
    module.add_function(wrap_pyfunction!(transforms, module)?)?;
    module.add_function(wrap_pyfunction!(powers, module)?)?;
    module.add_function(wrap_pyfunction!(lagged_products, module)?)
}
