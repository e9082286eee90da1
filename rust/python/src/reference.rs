//! Reference cohorts: the measurements that build one, and scoring against it.

use crate::beats::Column;
use crate::{Vector, raised};
use hbest_core::reference::{self, Band, Grid, Terms};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use std::sync::Arc;

type Covariates = Vec<(String, String)>;
/// A band's edges, and those of any that it is divided by.
type Edges = ([f64; 2], Option<[f64; 2]>);
/// An estimate, its interval, its centile and its flag.
type Figures = (f64, f64, f64, f64, String);

/// The rows of [`Grid::excerpts`], end to end.
#[pyfunction]
fn excerpts<'py>(
    py: Python<'py>,
    segments: Vec<Vector<'py>>,
    fs: f64,
    edges: Vec<f64>,
    exclude: Vec<[f64; 2]>,
) -> PyResult<Column<'py>> {
    let segments: Vec<_> = segments.iter().map(|own| own.as_array().to_vec()).collect();
    let segments: Vec<_> = segments.iter().map(Vec::as_slice).collect();
    let grid = Grid { fs, edges, exclude, longest: None };
    Ok(py.detach(|| grid.excerpts(&segments)).map_err(raised)?.into_pyarray(py))
}

/// Each person's row under the terms, which are JSON.
#[pyfunction]
fn term_rows(terms: &str, people: Vec<Covariates>) -> PyResult<Vec<Vec<f64>>> {
    let terms = Terms::parse(terms).map_err(raised)?;
    people.iter().map(|own| Ok(terms.person(own).map_err(raised)?.row)).collect()
}

#[pyclass(frozen)]
struct Reference(Arc<reference::Reference>);

#[pyclass(frozen)]
struct Person(reference::Person);

#[pyclass(frozen)]
struct Score(reference::Score);

#[pymethods]
impl Reference {
    #[new]
    fn new(bytes: &[u8], name: &str) -> PyResult<Self> {
        Ok(Self(Arc::new(reference::Reference::parse(bytes, name).map_err(raised)?)))
    }

    fn person(&self, covariates: Covariates) -> PyResult<Person> {
        self.0.person(&covariates).map(Person).map_err(raised)
    }

    fn score(&self, samples: Vector<'_>, fs: f64, person: &Person, what: &str) -> PyResult<Score> {
        let (py, samples) = (samples.py(), samples.as_array().to_vec());
        py.detach(|| self.0.score(&samples, fs, &person.0, what)).map(Score).map_err(raised)
    }

    fn centiles(
        &self,
        person: &Person,
        bands: Vec<Edges>,
        seconds: Option<f64>,
        centiles: Vec<f64>,
    ) -> PyResult<Vec<Vec<f64>>> {
        let of =
            |(edges, over)| self.0.centiles(&person.0, Band { edges, over }, seconds, &centiles);
        bands.into_iter().map(of).collect::<Result<_, _>>().map_err(raised)
    }
}

#[pymethods]
impl Person {
    #[getter]
    fn flags(&self) -> Vec<String> {
        self.0.flags.clone()
    }
}

#[pymethods]
impl Score {
    fn bands(&self, bands: Vec<Edges>, prob: f64) -> PyResult<Vec<Figures>> {
        let of = |(edges, over)| {
            let own = self.0.band(Band { edges, over }, prob).map_err(raised)?;
            Ok((own.estimate, own.lower, own.upper, own.centile, own.flag))
        };
        bands.into_iter().map(of).collect()
    }

    #[getter]
    fn seconds(&self) -> f64 {
        self.0.seconds
    }

    #[getter]
    fn test(&self) -> (f64, f64) {
        (self.0.statistic, self.0.p_value)
    }

    #[getter]
    fn flags(&self) -> Vec<String> {
        self.0.flags.clone()
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("REFERENCE_VERSION", reference::FORMAT_VERSION)?;
    module.add("EXTRAS", reference::EXTRAS)?;
    module.add("OWN_SCALES", reference::OWN_SCALES)?;
    module.add("SKEWED", reference::SKEWED)?;
    module.add_class::<Reference>()?;
    module.add_class::<Person>()?;
    module.add_class::<Score>()?;
    module.add_function(wrap_pyfunction!(excerpts, module)?)?;
    module.add_function(wrap_pyfunction!(term_rows, module)?)
}
