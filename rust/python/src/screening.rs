//! What is looked for in the samples of EEG. Each runs without the GIL.

use crate::Vector;
use hbest_core::screening::{self, Transients};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use std::num::NonZeroUsize;

/// The runs of samples, the inflation, and whether they are too common.
type Found = (Vec<[usize; 2]>, f64, bool);

fn with<R: Send>(values: &Vector, work: impl FnOnce(&[f64]) -> R + Send) -> PyResult<R> {
    let own = values.as_slice()?;
    Ok(values.py().detach(|| work(own)))
}

fn found(Transients { runs, inflation, are_common }: Transients) -> Found {
    (runs.into_iter().map(|run| [run.start, run.end]).collect(), inflation, are_common)
}

/// The slow swings, and the bursts at these `bins` of frames of `n` values.
#[pyfunction]
fn transients(values: Vector, fs: f64, n: usize, bins: Vec<usize>) -> PyResult<(Found, Found)> {
    with(&values, |own| {
        (found(screening::swings(own, fs)), found(screening::bursts(own, n, &bins)))
    })
}

#[pyfunction]
fn frame_sizes<'py>(
    values: Vector<'py>,
    n: NonZeroUsize,
    bins: Vec<usize>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    Ok(with(&values, |own| screening::frame_sizes(own, n.get(), &bins))?.into_pyarray(values.py()))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("SWING", screening::SWING)?;
    module.add("BURST", screening::BURST)?;
    module.add_function(wrap_pyfunction!(transients, module)?)?;
    module.add_function(wrap_pyfunction!(frame_sizes, module)?)
}
