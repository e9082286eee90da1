//! The named arrays that a fit returns.

use crate::error::{Error, Result};
use crate::input::design::Design;
use crate::input::settings::{Model, Settings};
use crate::math::memory::zeros;
use crate::model::problem::Shape;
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
/// | `zeta` | series | `Paper`, and `Adaptive` without windows |
/// | `local_scale`, `delta` | none | `Adaptive` |
/// | `effect` (per unit of the covariate) | covariate, basis | `Adaptive` |
/// | `effect_scale` (per SD of the covariate) | covariate | `Adaptive` |
/// | `loading` | mode, basis | `Adaptive` |
/// | `mode_scale` | mode | `Adaptive` |
/// | `cell`, whose mean over conditions is `population` | group, condition, basis | with conditions |
/// | `subject_scale`, `response_scale`, `recording_scale` | part (as `delta`, as `local_scale`) | with that level |
///
/// With windows, the `series` axis counts recordings, and `individual` is each one's typical window.
///
/// When `individual_thin` exceeds 1, arrays with a `series` axis have `individual_draw` in place
/// of `draw`. When it is 0 they are left out.
///
/// | Summaries of every kept draw | Axes |
/// |---|---|
/// | `individual_mean` | series, basis |
/// | `individual_rhat`: split R-hat of the log spectrum, pooled over frequency | series |
/// | `individual_cov`, unless `individual_thin` is 1 | series, pair (lower triangle, by rows) |
/// | `residual`: cosine moments B + 1 to 2B + 1 of periodogram / fit − 1 | series or window, lag |
/// | `series_acceptance` | chain, series or window |
/// | `population_acceptance` | chain |
/// | `convergence`: the worst split R-hat, then the least ESS, of the population and effects | figure |
/// | `verdict`: 1 if the fit as a whole passed its checks, then how many series failed theirs | check |
/// | `run`: the tuning sweeps, `thin` and `individual_thin` that were used | setting |
/// | `misfit`, `sampling_error`: how far the variational sampler may be off, in posterior SDs | series or window |
/// | `spread_error`: its sampling error in the spread between the series | whole |
/// | `window_mean`, `window_rhat`, `window_cov` | window, then as for a series |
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

/// The shared variables that are spectra or their effects, by which a run is judged.
pub const CURVES: [&str; 3] = ["population", "cell", "effect"];

/// How long each chain runs, and what it keeps. A step is `settings.thin` sweeps.
#[derive(Debug, Clone, Copy)]
pub struct Length {
    pub draws: usize,
    /// Steps for each draw.
    pub stride: usize,
    /// Draws for each one that holds the series' own parameters.
    pub individual_thin: usize,
}

impl Length {
    pub fn first(settings: &Settings) -> Self {
        Self { draws: settings.draws, stride: 1, individual_thin: settings.individual_thin }
    }

    pub fn steps(self) -> usize {
        self.draws * self.stride
    }

    /// Twice as long, with as many individual draws.
    pub fn doubled(self, settings: &Settings) -> Self {
        if settings.auto_draws {
            Self { draws: 2 * self.draws, individual_thin: 2 * self.individual_thin, ..self }
        } else {
            Self { stride: 2 * self.stride, ..self }
        }
    }
}

/// An array's name and axes.
pub struct Layout(pub &'static str, pub Vec<(&'static str, usize)>);

/// An array that is ready to be [filled](Layout::filled).
pub type Values = (Layout, Vec<f64>);

impl Layout {
    /// In floating point, which cannot overflow.
    pub fn count(&self) -> f64 {
        self.1.iter().map(|axis| axis.1 as f64).product()
    }

    /// The values in one draw.
    pub fn width(&self) -> usize {
        self.1[2..].iter().map(|axis| axis.1).product()
    }

    /// Whether these are draws of each series' own parameters.
    pub fn is_own(&self) -> bool {
        self.1.iter().any(|axis| axis.0 == "series")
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

/// The arrays of draws that a fit keeps.
pub fn layouts(shape: Shape, design: &Design, settings: &Settings, length: Length) -> Vec<Layout> {
    let draw = ("draw", length.draws);
    let own_draw = match length.individual_thin {
        0 => ("individual_draw", 0),
        1 => draw,
        thin => ("individual_draw", length.draws.div_ceil(thin)),
    };
    let (series, basis) = (("series", design.recordings.len()), ("basis", shape.p));
    let group = ("group", design.groups);
    let (covariate, mode) = (("covariate", shape.covariates), ("mode", shape.modes));
    let mut all = vec![
        ("population", vec![draw, group, basis]),
        ("individual", vec![own_draw, series, basis]),
        match settings.model {
            Model::Independent => ("tau", vec![own_draw, series]),
            _ => ("tau", vec![draw]),
        },
    ];
    if matches!(settings.model, Model::Paper | Model::Adaptive) && !design.windowed {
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
    if design.conditions > 1 {
        all.push(("cell", vec![draw, group, ("condition", design.conditions), basis]));
    }
    all.extend(design.nested.iter().map(|level| (level.name, vec![draw, ("part", 2)])));
    all.into_iter()
        .map(|(name, axes)| Layout(name, [vec![("chain", settings.chains)], axes].concat()))
        .filter(|layout| layout.count() > 0.0)
        .collect()
}
