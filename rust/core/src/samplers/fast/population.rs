//! The parameters that series share, and the prior that they put on one series.
//!
//! θ = Σ_c u_c A_c + local noise. The columns A_c are the groups, the covariates' effects and the
//! modes of variation, and a series' predictors u are its group, covariates and scores. The scores
//! have a vague mean of their own for each group and covariate. Without it, a mode that took over
//! the shape that everyone shares would count that shape as variation between series.

use super::stride::Stride;
use crate::input::design::Nesting;
use crate::limits::MODES;
use crate::math::linalg::{
    add_scaled, cholesky, combine, combine_short, packed, padded, solve_lower, solve_upper,
};
use crate::math::random::Stream;
use crate::model::problem::{Levels, Problem, Shape};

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
    /// The variance of coefficient `b`, for a spread of 1.
    pub fn variance(self, decay: &[f64], b: usize) -> f64 {
        if b == 0 { self.level } else { self.shape * decay[b] }
    }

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

/// The effects of one nested level's nodes. Each is a local part, and a shift in the scores of
/// every series beneath it.
#[derive(Clone)]
pub struct Effects {
    pub local: Local,
    pub score_variances: Vec<f64>,
    /// (node, basis) and (node, mode).
    pub locals: Vec<f64>,
    pub scores: Vec<f64>,
}

impl Effects {
    /// Σ over the nodes of their squared score on one mode.
    pub fn score_squares(&self, mode: usize) -> f64 {
        self.scores.chunks_exact(self.score_variances.len()).map(|s| s[mode] * s[mode]).sum()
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
    /// One for each of the design's nested levels.
    pub nested: Vec<Effects>,
    /// The sum of each node's lines, as (node, basis). Empty unless nodes have lines.
    pub lines: Vec<f64>,
}

impl Population {
    /// A start that differs between chains, with local scales on the loose side.
    pub fn new(problem: &Problem, rng: &mut Stream) -> Self {
        let (shape, prior) = (problem.shape, &problem.settings.prior);
        let mut around = |v: f64| problem.tau.prior.clamp(v * (0.5 * rng.normal()).exp());
        let tau2 = around(problem.typical_variance());
        let levels = problem.levels;
        let mut loose = || Local { level: around(1.0), shape: around(0.3 * tau2) };
        let local = match levels {
            Levels { learned: true, .. } => loose(),
            Levels { individual: false, .. } => Local { level: 0.0, shape: 0.0 },
            Levels { population: false, .. } => Local { level: prior.sigma2_alpha, shape: 1.0 },
            _ => Local { level: prior.delta2, shape: tau2 },
        };
        let effects = |level: &Nesting| Effects {
            local: loose(),
            score_variances: vec![problem.tau.prior.clamp(1.0); shape.modes],
            locals: vec![0.0; level.nodes * shape.p],
            scores: vec![0.0; level.nodes * shape.modes],
        };
        let nested = problem.design.nested.iter().map(effects).collect();
        let mut variances = vec![tau2; shape.cells];
        variances.resize_with(shape.columns(), || around(0.1 * tau2));
        let mut coefficients = problem.cell_starts();
        if !levels.population {
            coefficients.fill(0.0);
        }
        for variance in &variances[shape.cells..] {
            coefficients.extend(problem.decay.iter().map(|d| (variance * d).sqrt() * rng.normal()));
        }
        let score_means = vec![0.0; shape.modes * shape.known()];
        let holders = problem.line_level.map_or(0, |level| problem.design.nested[level].nodes);
        let lines = vec![0.0; holders * shape.p];
        Self { p: shape.p, coefficients, variances, local, score_means, nested, lines }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.coefficients.copy_from_slice(&other.coefficients);
        self.variances.copy_from_slice(&other.variances);
        self.score_means.copy_from_slice(&other.score_means);
        self.nested.clone_from(&other.nested);
        self.lines.copy_from_slice(&other.lines);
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
        if problem.levels.is_tied() {
            self.variances.fill(shape);
        }
    }

    /// Writes one of the shared variables listed in [`Draws`](crate::Draws).
    pub fn write(&self, problem: &Problem, name: &str, out: &mut [f64]) {
        if let Some(at) = problem.design.nested.iter().position(|level| level.name == name) {
            let Local { level, shape } = self.nested[at].local;
            return out.copy_from_slice(&[level.sqrt(), shape.sqrt()]);
        }
        let (groups, known) = (problem.shape.cells, problem.shape.known());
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
    transposed: Vec<f64>,
    pairs: Vec<f64>,
}

/// Working space for a move of one set of scores: their precision, and their gradient.
pub struct ScoreMove {
    modes: usize,
    factor: Vec<f64>,
    /// Between [`fit`](Self::fit) and [`place`](Self::place), L⁻¹ times the gradient.
    pub step: Vec<f64>,
    /// The new scores in standard form.
    z: [f64; MODES],
}

impl ScoreMove {
    pub fn new(modes: usize) -> Self {
        let [factor, step] = [packed(modes, 0), modes].map(|count| vec![0.0; padded(count)]);
        Self { modes, factor, step, z: [0.0; MODES] }
    }

    /// Starts a step that is reversible for the scores' conditional, given a residual curve's
    /// `precision` and `weighted` values. `prior` gives a score's precision, and its distance above
    /// its mean.
    #[inline(always)]
    pub fn fit(
        &mut self,
        products: &ModeProducts,
        [precision, weighted]: [&[f64]; 2],
        prior: impl Fn(usize) -> (f64, f64),
        stride: &Stride,
        rng: &mut Stream,
    ) {
        let Self { modes, factor, step, z } = self;
        factor.fill(0.0);
        step.fill(0.0);
        combine(factor, precision, &products.pairs);
        combine(step, weighted, &products.transposed);
        let step = &mut step[..*modes];
        for (k, step) in step.iter_mut().enumerate() {
            let (precision, distance) = prior(k);
            factor[packed(k, k)] += precision;
            *step -= precision * distance;
        }
        // L⁻¹ times the gradient is minus the standardised score.
        cholesky(factor, *modes);
        solve_lower(factor, step);
        for (z, minus_z) in z.iter_mut().zip(step) {
            *z = stride.next(-*minus_z, rng);
        }
    }

    /// Writes what a curve with these `weighted` values, added to the residual, adds to `step`.
    #[inline(always)]
    pub fn project(&self, products: &ModeProducts, weighted: &[f64], out: &mut [f64]) {
        combine_short(out, weighted, &products.transposed);
        solve_lower(&self.factor, &mut out[..self.modes]);
    }

    /// The step in the scores.
    #[inline(always)]
    pub fn place(&mut self) -> &mut [f64] {
        let step = &mut self.step[..self.modes];
        step.iter_mut().zip(&self.z).for_each(|(step, z)| *step += z);
        solve_upper(&self.factor, step);
        step
    }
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
