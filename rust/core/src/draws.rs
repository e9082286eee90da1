//! The named arrays that a fit returns, and the memory they need.

use crate::error::{Error, Result, ensure};
use crate::linalg::packed;
use crate::problem::{Shape, grid_sizes};
use crate::settings::{Model, Settings};
use crate::{Data, parallel};
use ndarray::{ArrayD, ArrayViewD};

/// One named array, in row-major order.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Variable {
    /// What it holds; see [`Draws`].
    pub name: &'static str,
    /// The name of each axis.
    pub dims: Vec<&'static str>,
    /// The numbers.
    pub values: ArrayD<f64>,
}

/// The result of a finished fit. Basis 0 is the intercept.
///
/// | Draws, after axes `chain`, `draw` | Further axes | Models |
/// |---|---|---|
/// | `population` | group, basis | all; under `Adaptive` and `Independent`, from the mean of the series |
/// | `individual` | series, basis | all |
/// | `tau` | none; `series` under `Independent` | all |
/// | `zeta` | series | `Paper`, `Adaptive` |
/// | `local_scale`, `delta` | none | `Adaptive` |
/// | `effect` (per unit of the covariate) | covariate, basis | `Adaptive` |
/// | `effect_scale` (per SD of the covariate) | covariate | `Adaptive` |
/// | `loading` | mode, basis | `Adaptive` |
/// | `mode_scale` | mode | `Adaptive` |
///
/// When `individual_thin` exceeds 1, arrays with a `series` axis have `individual_draw` in place
/// of `draw`. When it is 0 they are left out.
///
/// | Summaries of every kept draw | Axes |
/// |---|---|
/// | `individual_mean` | series, basis |
/// | `individual_rhat`: split R-hat of the log spectrum, pooled over frequency | series |
/// | `individual_cov`, when `individual_thin` is 0 | series, pair (lower triangle, by rows) |
/// | `residual`: cosine moments B + 1 to 2B + 1 of periodogram / fit − 1 | series, lag |
/// | `series_acceptance` | chain, series |
/// | `population_acceptance` | chain |
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Draws {
    /// Every array.
    pub variables: Vec<Variable>,
}

impl Draws {
    /// The array called `name`, if this fit has it.
    pub fn get(&self, name: &str) -> Option<ArrayViewD<'_, f64>> {
        self.variables.iter().find(|v| v.name == name).map(|v| v.values.view())
    }
}

/// An array's name and axes.
pub struct Layout(pub &'static str, pub Vec<(&'static str, usize)>);

impl Layout {
    /// In floating point, which cannot overflow.
    fn count(&self) -> f64 {
        self.1.iter().map(|axis| axis.1 as f64).product()
    }

    pub fn zeros(&self) -> Result<Vec<f64>> {
        zeros(self.count() as usize)
    }

    pub fn filled(self, values: Vec<f64>) -> Result<Variable> {
        let (dims, shape): (Vec<_>, Vec<_>) = self.1.into_iter().unzip();
        let values =
            ArrayD::from_shape_vec(shape, values).map_err(|e| Error::Numerical(e.to_string()))?;
        Ok(Variable { name: self.0, dims, values })
    }
}

/// Zeroed memory, or an error where `vec!` would abort.
pub fn zeros(count: usize) -> Result<Vec<f64>> {
    bytemuck::try_zeroed_vec(count).map_err(|()| {
        Error::Resources(format!("could not allocate {}; {REMEDY}", gigabytes(8.0 * count as f64)))
    })
}

const REMEDY: &str =
    "ask for fewer draws, chains or cosines, or thin or leave out the individual draws";

fn gigabytes(bytes: f64) -> String {
    format!("{:.2} GB", bytes / 1e9)
}

/// The arrays of draws that a fit keeps.
pub fn layouts(shape: Shape, settings: &Settings) -> Vec<Layout> {
    let draw = ("draw", settings.draws);
    let own_draw = match settings.individual_thin {
        0 => ("individual_draw", 0),
        1 => draw,
        thin => ("individual_draw", settings.draws.div_ceil(thin)),
    };
    let (series, basis) = (("series", shape.series), ("basis", shape.p));
    let (covariate, mode) = (("covariate", shape.covariates), ("mode", shape.modes));
    let mut all = vec![
        ("population", vec![draw, ("group", shape.groups), basis]),
        ("individual", vec![own_draw, series, basis]),
        match settings.model {
            Model::Independent => ("tau", vec![own_draw, series]),
            _ => ("tau", vec![draw]),
        },
    ];
    if matches!(settings.model, Model::Paper | Model::Adaptive) {
        all.push(("zeta", vec![own_draw, series]));
    }
    if settings.model == Model::Adaptive {
        all.extend([
            ("local_scale", vec![draw]),
            ("delta", vec![draw]),
            ("effect", vec![draw, covariate, basis]),
            ("effect_scale", vec![draw, covariate]),
            ("loading", vec![draw, mode, basis]),
            ("mode_scale", vec![draw, mode]),
        ]);
    }
    all.into_iter()
        .map(|(name, axes)| Layout(name, [vec![("chain", settings.chains)], axes].concat()))
        .filter(|layout| layout.count() > 0.0)
        .collect()
}

/// Refuses a fit whose draws and working state would exceed `settings.max_memory`.
pub fn check_memory(data: &Data, settings: &Settings, chains_at_once: usize) -> Result<()> {
    let shape = Shape::new(data, settings);
    let (series, p) = (shape.series as f64, shape.p as f64);
    let kept: f64 = layouts(shape, settings).iter().map(Layout::count).sum();
    let ordinates: f64 = data.series.iter().map(|s| s.angles.len() as f64).sum();
    let pairs = if settings.individual_thin == 0 { packed(shape.p, 0) as f64 } else { 0.0 };
    let summaries = series * (pairs + p * (4.0 * settings.chains as f64 + 5.0));
    let (tau_cells, zeta_cells) = grid_sizes(settings);
    let cells = if settings.model == Model::Independent { tau_cells } else { zeta_cells };
    let chunks = shape.series.div_ceil(parallel::chunk_size(shape.series)) as f64;
    let regression = 2.0 * (chunks + 1.0) * p * packed(shape.columns() + 1, 0) as f64;
    let chain = series * (30.0 * p + cells as f64 + 100.0) + regression + 4.0 * p * p;
    let bytes = 8.0 * (kept + summaries + 3.0 * ordinates + chain * chains_at_once as f64);
    let allowed = settings.max_memory.unwrap_or(f64::INFINITY).min(isize::MAX as f64);
    ensure!(
        bytes <= allowed,
        Resources,
        "this fit needs about {} but only {} is available; {REMEDY}",
        gigabytes(bytes),
        gigabytes(allowed)
    );
    Ok(())
}
