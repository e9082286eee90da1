//! The parameters that series share, and the prior that they put on one series.
//!
//! θ = Σ_c u_c A_c + local noise. The columns A_c are the groups, the covariates' effects and the
//! modes of variation, and a series' predictors u are its group, covariates and scores. The scores
//! have a vague mean of their own for each group and covariate. Without it, a mode that took over
//! the shape that everyone shares would count that shape as variation between series.

use crate::input::design::Nesting;
use crate::math::linalg::add_scaled;
use crate::math::random::Stream;
use crate::model::problem::{Levels, Problem};
use crate::samplers::chain::COLUMNS;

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
    #[inline(always)]
    pub fn variance(self, decay: &[f64], b: usize) -> f64 {
        if b == 0 { self.level } else { self.shape * decay[b] }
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

    /// Multiplies the local shape variance of every level by `factor`, within its bounds.
    pub fn scale_shapes(&mut self, problem: &Problem, factor: f64) {
        let nested = self.nested.iter_mut().map(|level| &mut level.local);
        for local in nested.chain([&mut self.local]) {
            local.shape = problem.tau.prior.clamp(local.shape * factor);
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.coefficients.copy_from_slice(&other.coefficients);
        self.variances.copy_from_slice(&other.variances);
        self.score_means.copy_from_slice(&other.score_means);
        for (own, other) in self.nested.iter_mut().zip(&other.nested) {
            own.local = other.local;
            own.score_variances.copy_from_slice(&other.score_variances);
            own.locals.copy_from_slice(&other.locals);
            own.scores.copy_from_slice(&other.scores);
        }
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

    /// Writes the sum of the local parts and the lines of a series' nodes.
    #[inline(always)]
    pub fn write_inherited(&self, problem: &Problem, series: usize, out: &mut [f64]) {
        for (at, (nesting, level)) in problem.design.nested.iter().zip(&self.nested).enumerate() {
            let first = nesting.node_of[series] * self.p;
            let locals = &level.locals[first..][..out.len()];
            if at == 0 {
                out.copy_from_slice(locals);
            } else {
                out.iter_mut().zip(locals).for_each(|(out, x)| *out += x);
            }
            if problem.line_level == Some(at) {
                out.iter_mut().zip(&self.lines[first..]).for_each(|(out, x)| *out += x);
            }
        }
    }

    /// The sum of their scores on one mode.
    #[inline(always)]
    pub fn inherited_score(&self, problem: &Problem, series: usize, mode: usize) -> f64 {
        let levels = problem.design.nested.iter().zip(&self.nested);
        levels
            .map(|(nesting, own)| own.scores[nesting.node_of[series] * problem.shape.modes + mode])
            .sum()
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
            "effect_scale" => groups,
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
        if name == COLUMNS {
            for (k, means) in self.score_means.chunks(known).enumerate() {
                for (out, &mean) in out.chunks_mut(self.p).zip(means) {
                    add_scaled(out, mean, self.column(known + k));
                }
            }
        }
    }
}
