//! Peaks, slopes and knees, fitted without the GIL.

use crate::summary::Cube;
use crate::{Data, raised};
use hbest_core::summary::{self, parts::Spans};
use numpy::IntoPyArray;
use numpy::ndarray::Array3;
use pyo3::prelude::*;

type Span = (f64, f64);
type Peaks = Vec<Vec<Vec<[f64; 3]>>>;

/// For each (periodogram, account): the rise, the flattening, the evidence and the offset; the value and error of the exponent
/// and of the knee; and those of two tops' frequency, height, width and shortfall. NaN stands for
/// none. Also every account's peaks.
#[pyfunction]
fn parts<'py>(
    py: Python<'py>,
    data: &Data,
    fitted: Span,
    range: Span,
    skipped: Vec<Span>,
    peak: Span,
    threads: Option<usize>,
) -> PyResult<(Cube<'py>, Peaks)> {
    let spans = Spans { fitted, range, skipped, peak };
    let threads = threads.unwrap_or(usize::MAX).min(hbest_core::available_threads());
    let found = py.detach(|| summary::parts::parts(&data.0, &spans, threads)).map_err(raised)?;
    let mut table = Array3::from_elem((found.len(), 2, 24), f64::NAN);
    let mut peaks = vec![vec![vec![]; 2]; found.len()];
    for (at, accounts) in found.into_iter().enumerate() {
        for (k, own) in accounts.into_iter().flatten().enumerate() {
            let knee = own.knee.unwrap_or((f64::NAN, f64::NAN));
            let tops =
                own.tops.iter().flat_map(|x| [x.frequency, x.height, x.width, (x.shortfall, 0.0)]);
            let pairs = [(own.evidence, own.offset), own.exponent, knee].into_iter().chain(tops);
            let values =
                [own.rise, own.flattening].into_iter().chain(pairs.flat_map(<[f64; 2]>::from));
            values.enumerate().for_each(|(field, value)| table[(at, k, field)] = value);
            peaks[at][k] = own.peaks;
        }
    }
    Ok((table.into_pyarray(py), peaks))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(parts, module)?)
}
