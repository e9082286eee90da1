//! The parameters that series share, and the prior that they put on one series.
//!
//! θ = Σ_c u_c A_c + local noise. The columns A_c are the groups, the covariates' effects and the
//! modes of variation, and a series' predictors u are its group, covariates and scores. The scores
//! have a vague mean of their own for each group and covariate. Without it, a mode that took over
//! the shape that everyone shares would count that shape as variation between series.

use crate::linalg::{add_scaled, combine, packed, padded};
use crate::problem::{Problem, Shape};
use crate::random::Stream;
use crate::settings::Model;

/// The prior variance of a score's mean. Scores have unit variance around it.
pub const SCORE_MEAN_VARIANCE: f64 = 100.0;

/// The variance of a series' own noise: `level` in the intercept (δ²), and
/// `shape` · spread · d_b in cosine b. `shape` is τ² in the paper's model.
#[derive(Debug, Clone, Copy)]
pub struct Local {
    pub level: f64,
    pub shape: f64,
}

impl Local {
    /// Writes 1 + h · variance for each coefficient: how much the prior widens N(y | θ, I/h).
    #[inline(always)]
    pub fn inflation(self, h: f64, spread: f64, decay: &[f64], out: &mut [f64]) {
        let scale = h * self.shape * spread;
        for (out, d) in out.iter_mut().zip(decay) {
            *out = 1.0 + scale * d;
        }
        out[0] = 1.0 + h * self.level;
    }
}

#[derive(Clone)]
pub struct Population {
    p: usize,
    /// The columns, one after another.
    pub coefficients: Vec<f64>,
    /// Each column's squared scale. The groups share one, τ².
    pub variances: Vec<f64>,
    pub local: Local,
    /// For each mode, its scores' regression on the known columns (M).
    pub score_means: Vec<f64>,
}

impl Population {
    /// A start that differs between chains, with local scales on the loose side.
    pub fn new(problem: &Problem, rng: &mut Stream) -> Self {
        let (shape, prior) = (problem.shape, &problem.settings.prior);
        let mut around = |v: f64| problem.tau.prior.clamp(v * (0.5 * rng.normal()).exp());
        let tau2 = around(problem.typical_variance());
        let local = match problem.settings.model {
            Model::Adaptive => Local { level: around(1.0), shape: around(0.3 * tau2) },
            Model::Paper => Local { level: prior.delta2, shape: tau2 },
            Model::Common => Local { level: 0.0, shape: 0.0 },
            Model::Independent => Local { level: prior.sigma2_alpha, shape: 1.0 },
        };
        let mut variances = vec![tau2; shape.groups];
        variances.resize_with(shape.columns(), || around(0.1 * tau2));
        let mut coefficients = problem.group_starts();
        if problem.settings.model == Model::Independent {
            coefficients.fill(0.0);
        }
        for variance in &variances[shape.groups..] {
            coefficients.extend(problem.decay.iter().map(|d| (variance * d).sqrt() * rng.normal()));
        }
        let score_means = vec![0.0; shape.modes * shape.known()];
        Self { p: shape.p, coefficients, variances, local, score_means }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.coefficients.copy_from_slice(&other.coefficients);
        self.variances.copy_from_slice(&other.variances);
        self.score_means.copy_from_slice(&other.score_means);
        self.local = other.local;
    }

    #[inline(always)]
    pub fn column(&self, c: usize) -> &[f64] {
        &self.coefficients[c * self.p..][..self.p]
    }

    pub fn column_mut(&mut self, c: usize) -> &mut [f64] {
        &mut self.coefficients[c * self.p..][..self.p]
    }

    /// `target -= Σ u_c A_c`, for predictors of consecutive columns.
    #[inline(always)]
    pub fn subtract(&self, predictors: &[(usize, f64)], target: &mut [f64]) {
        for part in predictors.chunks(8) {
            let mut values = [0.0; 8];
            values.iter_mut().zip(part).for_each(|(value, (_, u))| *value = -u);
            combine(target, &values[..part.len()], &self.coefficients[part[0].0 * self.p..]);
        }
    }

    /// The first coefficient that a column's scale governs. Only modes scale their intercept.
    pub fn first_scaled(problem: &Problem, c: usize) -> usize {
        usize::from(c < problem.shape.known())
    }

    /// The prior variance of coefficient `b` of column `c`.
    #[inline(always)]
    pub fn prior_variance(&self, problem: &Problem, c: usize, b: usize) -> f64 {
        if b < Self::first_scaled(problem, c) {
            problem.settings.prior.sigma2_alpha
        } else {
            self.variances[c] * problem.decay[b]
        }
    }

    /// Sets the local shape scale, and τ with it where the model makes them one.
    pub fn set_local_shape(&mut self, problem: &Problem, shape: f64) {
        self.local.shape = shape;
        if problem.settings.model == Model::Paper {
            self.variances.fill(shape);
        }
    }

    /// Writes one of the shared variables listed in [`Draws`](crate::Draws).
    pub fn write(&self, problem: &Problem, name: &str, out: &mut [f64]) {
        let (groups, known) = (problem.shape.groups, problem.shape.known());
        let first = match name {
            "effect" | "effect_scale" => groups,
            "loading" | "mode_scale" => known,
            _ => 0,
        };
        match name {
            "local_scale" => out.fill(self.local.shape.sqrt()),
            "delta" => out.fill(self.local.level.sqrt()),
            "tau" | "effect_scale" | "mode_scale" => {
                out.iter_mut().zip(&self.variances[first..]).for_each(|(out, v)| *out = v.sqrt());
            }
            _ => out.copy_from_slice(&self.coefficients[first * self.p..][..out.len()]),
        }
        if matches!(name, "population" | "effect") {
            for (k, means) in self.score_means.chunks(known).enumerate() {
                for (out, &mean) in out.chunks_mut(self.p).zip(&means[first..]) {
                    add_scaled(out, mean, self.column(known + k));
                }
            }
        }
    }
}

/// The modes, laid out once a sweep so that each series' scores need only weighted sums of rows.
pub struct ModeProducts {
    /// For each coefficient b: F_kb for every k, and F_kb F_jb for every j ≤ k. Rows are padded.
    pub transposed: Vec<f64>,
    pub pairs: Vec<f64>,
}

impl ModeProducts {
    pub fn new(Shape { p, modes, .. }: Shape) -> Self {
        Self {
            transposed: vec![0.0; p * padded(modes)],
            pairs: vec![0.0; p * padded(packed(modes, 0))],
        }
    }

    pub fn refresh(&mut self, shape: Shape, population: &Population) {
        let modes = shape.modes;
        for b in 0..shape.p * usize::from(modes > 0) {
            let row = &mut self.transposed[b * padded(modes)..][..modes];
            let pairs = &mut self.pairs[b * padded(packed(modes, 0))..];
            for k in 0..modes {
                row[k] = population.column(shape.known() + k)[b];
                pairs[packed(k, 0)..]
                    .iter_mut()
                    .zip(&row[..=k])
                    .for_each(|(pair, f)| *pair = f * row[k]);
            }
        }
    }
}
