//! Fourier transforms of rows, without the GIL.

use crate::Vector;
use crate::beats::Column;
use hbest_fourier::LONGEST;
use numpy::{Complex64, IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

fn check(sizes: [usize; 2], most: usize) -> PyResult<()> {
    if most <= LONGEST && sizes.iter().all(|size| (1..=most).contains(size)) {
        return Ok(());
    }
    Err(PyValueError::new_err(format!("{sizes:?} must be from 1 to {}", most.min(LONGEST))))
}

#[pyfunction]
fn transforms<'py>(
    rows: Vector<'py>,
    width: usize,
    length: usize,
    count: usize,
) -> PyResult<Bound<'py, PyArray1<Complex64>>> {
    check([width, count], length)?;
    let (py, rows) = (rows.py(), rows.as_slice()?);
    Ok(py.detach(|| hbest_fourier::transforms(rows, width, length, count)).into_pyarray(py))
}

#[pyfunction]
fn lagged_products(rows: Vector<'_>, width: usize) -> PyResult<Column<'_>> {
    check([width; 2], LONGEST)?;
    let (py, rows) = (rows.py(), rows.as_slice()?);
    Ok(py.detach(|| hbest_fourier::lagged_products(rows, width)).into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("LONGEST_TRANSFORM", LONGEST)?;
    module.add_function(wrap_pyfunction!(transforms, module)?)?;
    module.add_function(wrap_pyfunction!(lagged_products, module)?)
}
