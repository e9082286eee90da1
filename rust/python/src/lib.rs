//! `hbest._core`: converts arguments and results, and nothing more.

mod beats;
mod fourier;
mod parts;
mod reference;
mod resample;
mod screening;
mod summary;
mod text;

use hbest_core::{Error, Periodogram, PowerLaw, Settings, convergence};
use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArray1};
use pyo3::prelude::*;
use std::ops::ControlFlow;

pyo3::import_exception!(hbest.errors, InputError);
pyo3::import_exception!(hbest.errors, DesignError);
pyo3::import_exception!(hbest.errors, ResourceError);
pyo3::import_exception!(hbest.errors, Cancelled);

type Vector<'py> = PyReadonlyArray1<'py, f64>;
type Variable<'py> = (&'static str, Vec<&'static str>, Bound<'py, PyArrayDyn<f64>>);

fn raised(error: Error) -> PyErr {
    match error {
        Error::Resources(message) => ResourceError::new_err(message),
        Error::Unanswerable(message) => DesignError::new_err(message),
        Error::Cancelled => Cancelled::new_err(error.to_string()),
        _ => InputError::new_err(error.to_string()),
    }
}

fn parse(options: Vec<(String, String)>) -> PyResult<Settings> {
    let mut settings = Settings::default();
    options.iter().try_for_each(|(name, value)| settings.set(name, value)).map_err(raised)?;
    settings.validate().map_err(raised)?;
    Ok(settings)
}

/// Raises if a setting is unknown or out of range.
#[pyfunction]
fn check_settings(options: Vec<(String, String)>) -> PyResult<()> {
    parse(options).map(drop)
}

/// The threads that CPU affinity and container quotas allow.
#[pyfunction]
fn available_threads() -> usize {
    hbest_core::available_threads()
}

/// Periodograms, with the labels and covariates of each.
#[pyclass(weakref)]
struct Data(hbest_core::Data);

#[pymethods]
impl Data {
    #[new]
    #[pyo3(signature = (series, groups, covariates, subjects=vec![], conditions=vec![], recordings=vec![], power_law=(1.0, 0.0)))]
    fn new(
        series: Vec<(String, Vector, Vector, f64)>,
        groups: Vec<usize>,
        covariates: Vec<Vec<f64>>,
        subjects: Vec<usize>,
        conditions: Vec<usize>,
        recordings: Vec<usize>,
        power_law: (f64, f64),
    ) -> Self {
        let copied = series.into_iter().map(|(name, angles, ordinates, weight)| {
            let mut series =
                Periodogram::new(angles.as_array().to_vec(), ordinates.as_array().to_vec());
            (series.name, series.weight) = (Some(name), weight);
            series
        });
        let mut data = hbest_core::Data::new(copied.collect());
        (data.groups, data.covariates) = (groups, covariates);
        (data.subjects, data.conditions, data.recordings) = (subjects, conditions, recordings);
        data.power_law = PowerLaw { knee: power_law.0, exponent: power_law.1 };
        Self(data)
    }

    /// Sets how messages refer to the covariates.
    fn name_covariates(&mut self, names: Vec<String>) {
        self.0.covariate_names = names;
    }

    /// The automatic number of cosines.
    fn auto_basis(&self) -> usize {
        self.0.auto_basis()
    }

    /// The most cosines that the segments resolve, if they are short.
    fn basis_limit(&self) -> Option<usize> {
        self.0.basis_limit()
    }
}

/// Samples without the GIL, and leaves `data` empty. `monitor(done, total)` is called on this
/// thread; whatever it or a signal handler raises stops the fit and propagates.
#[pyfunction]
fn sample<'py>(
    py: Python<'py>,
    data: &mut Data,
    options: Vec<(String, String)>,
    monitor: Py<PyAny>,
) -> PyResult<Vec<Variable<'py>>> {
    let settings = parse(options)?;
    let (data, mut interruption) = (std::mem::take(&mut data.0), None);
    let result = py.detach(|| {
        hbest_core::sample_owned(data, &settings, |progress| {
            // Attaching fails while the interpreter shuts down, and then the fit stops too.
            let outcome = Python::try_attach(|py| {
                py.check_signals()
                    .and_then(|()| monitor.call1(py, (progress.done, progress.total)).map(drop))
            });
            if let Some(Ok(())) = outcome {
                return ControlFlow::Continue(());
            }
            interruption = outcome.and_then(Result::err);
            ControlFlow::Break(())
        })
    });
    let draws = result.map_err(|error| interruption.unwrap_or_else(|| raised(error)))?;
    Ok(draws.variables.into_iter().map(|v| (v.name, v.dims, v.values.into_pyarray(py))).collect())
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("INSTRUCTION_SET", hbest_core::kernel::Kernel::best().name())?;
    module.add("MAX_SERIES", hbest_core::limits::SERIES)?;
    module.add("MAX_ORDINATES", hbest_core::limits::ORDINATES)?;
    module.add("MAX_RESAMPLES", hbest_core::limits::RESAMPLES)?;
    module.add("LEAST_LINED_BASIS", [false, true].map(hbest_core::least_lined_basis))?;
    module.add("MAX_RHAT", convergence::MAX_RHAT)?;
    module.add("MIN_ESS", convergence::MIN_ESS)?;
    module.add("MAX_INDIVIDUAL_RHAT", convergence::MAX_INDIVIDUAL_RHAT)?;
    module.add("MIN_ACCEPTANCE", convergence::MIN_ACCEPTANCE)?;
    module.add("MAX_MISFIT", convergence::MAX_MISFIT)?;
    module.add("MAX_SAMPLING_ERROR", convergence::MAX_SAMPLING_ERROR)?;
    module.add_class::<Data>()?;
    beats::register(module)?;
    fourier::register(module)?;
    text::register(module)?;
    summary::register(module)?;
    parts::register(module)?;
    reference::register(module)?;
    resample::register(module)?;
    screening::register(module)?;
    module.add_function(wrap_pyfunction!(available_threads, module)?)?;
    module.add_function(wrap_pyfunction!(check_settings, module)?)?;
    module.add_function(wrap_pyfunction!(sample, module)?)
}
