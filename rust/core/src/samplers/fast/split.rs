//! How differences in level are split between δ and the modes.
//!
//! Given the scores, δ and the modes' intercepts are pinned, and given those, so are the scores. So
//! here the scores integrate out. Each series and each node has a whole effect, which is a local
//! part plus its scores on the modes, and which stays as it is. No likelihood is needed.

use super::block::{Block, Context, Scratch};
use super::population::Population;
use super::scores::padded;
use crate::math::kernel::lanes::{project, read_lane};
use crate::math::linalg::{LogProduct, add_scaled, combine, dot};
use crate::math::random::Stream;
use crate::model::problem::Problem;
use nalgebra::{DMatrix, DVector};
use pulp::Simd;

/// The autocorrelation of each proposal for the modes' intercepts.
const STRIDES: [f64; 3] = [0.0, 0.7, 0.95];

/// A normal law or a regression: its precision, and that times its mean.
type Quadratic = (DMatrix<f64>, DVector<f64>);

/// The length of a member's row: its local intercept, its spread, its own scores, and FᵀD⁻¹ times
/// its local cosines.
pub fn width(modes: usize) -> usize {
    2 + 2 * modes
}

/// Adds the rows of a block's series.
#[inline(always)]
pub fn describe<S: Simd>(block: &Block<S>, cx: Context, s: &mut Scratch<S>, rows: &mut Vec<f64>) {
    let (modes, first) = (cx.problem.shape.modes, rows.len());
    block.write_residual(cx, 0, s);
    block.write_local(s);
    for (own, &stiffness) in s.spare.iter_mut().zip(&cx.problem.stiffness).skip(1) {
        *own = *own * stiffness;
    }
    project(&mut s.scores.step, &s.spare[1..], &cx.products.transposed[padded(modes)..]);
    block.write_distances(cx, &mut s.scores.own);
    rows.resize(first + width(modes) * block.units.len(), 0.0);
    for (lane, row) in rows[first..].chunks_exact_mut(width(modes)).enumerate() {
        (row[0], row[1]) = (s.spare[0][lane], block.spread[lane]);
        read_lane(&s.scores.own, lane, &mut row[2..]);
        read_lane(&s.scores.step, lane, &mut row[2 + modes..]);
    }
}

/// The members of one level. Each matrix has a row for each, and a column for each of the axes along
/// which its cosines say independent things of its scores.
struct Level {
    /// Takes coordinates on those axes to scores.
    axes: DMatrix<f64>,
    /// The scores as they are, and the intercept of each whole effect.
    scores: DMatrix<f64>,
    levels: DVector<f64>,
    /// The coordinates' law, given the cosines alone.
    means: DMatrix<f64>,
    variances: DMatrix<f64>,
    typical_variances: DVector<f64>,
}

impl Level {
    /// `overlap` is FᵀD⁻¹F over the cosines, and `intercepts` are the modes'.
    fn new(
        rows: &[f64],
        (shape, score_variances): (f64, &[f64]),
        overlap: &DMatrix<f64>,
        intercepts: &DVector<f64>,
    ) -> Option<Self> {
        let k = intercepts.len();
        let rows = DMatrix::from_row_slice(rows.len() / width(k), width(k), rows);
        let root = DMatrix::from_diagonal(&DVector::from_fn(k, |j, _| score_variances[j].sqrt()));
        let eigen = (&root * overlap * &root).try_symmetric_eigen(f64::EPSILON, 1000)?;
        let (axes, scores) = (root * eigen.eigenvectors, rows.columns(2, k).into_owned());
        let mut means = (rows.columns(2 + k, k) + &scores * overlap) * &axes;
        let (mut variances, own) = (means.clone(), rows.column(1) * shape);
        for (j, &value) in eigen.eigenvalues.iter().enumerate() {
            let gains = own.map(|own| (own + value.max(0.0)).recip());
            means.column_mut(j).component_mul_assign(&gains);
            variances.set_column(j, &gains.component_mul(&own));
        }
        let levels = rows.column(0) + &scores * intercepts;
        Some(Self {
            typical_variances: variances.row_mean_tr(),
            axes,
            scores,
            levels,
            means,
            variances,
        })
    }

    /// What the scores' uncertainty adds to a typical member's variance in level.
    fn typical(&self, intercepts: &DVector<f64>) -> f64 {
        self.axes.tr_mul(intercepts).map(|f| f * f).dot(&self.typical_variances)
    }

    /// Each member's residual in level, and its variance apart from δ².
    fn residuals(&self, intercepts: &DVector<f64>) -> [DVector<f64>; 2] {
        let f = self.axes.tr_mul(intercepts);
        [&self.levels - &self.means * &f, &self.variances * f.map(|f| f * f)]
    }

    /// Draws the scores given the whole effects, and returns the step in each: (member, mode).
    fn draw(&self, intercepts: &DVector<f64>, delta2: f64, rng: &mut Stream) -> DMatrix<f64> {
        let f = self.axes.tr_mul(intercepts);
        let mut drawn = self.means.zip_map(&self.variances, |m, v| m + v.sqrt() * rng.normal());
        let [_, variances] = self.residuals(intercepts);
        let misses = (&self.levels - &drawn * &f)
            .zip_map(&variances, |miss, v| (miss + delta2.sqrt() * rng.normal()) / (v + delta2));
        for (j, mut column) in drawn.column_iter_mut().enumerate() {
            column.axpy(f[j], &misses.component_mul(&self.variances.column(j)), 1.0);
        }
        drawn * self.axes.transpose() - &self.scores
    }
}

/// The log density of one level's intercepts, and of its δ², with the scores integrated out.
fn log_density(problem: &Problem, [residuals, variances]: &[DVector<f64>; 2], delta2: f64) -> f64 {
    let (mut determinant, mut squares) = (LogProduct::ONE, 0.0);
    for (residual, variance) in residuals.as_slice().iter().zip(variances.as_slice()) {
        determinant.times(variance + delta2);
        squares += residual * residual / (variance + delta2);
    }
    problem.tau.prior.log_density(delta2) - delta2.ln() - 0.5 * (determinant.ln() + squares)
}

/// The modes' intercepts and each level's δ², with what they imply.
struct State {
    intercepts: DVector<f64>,
    delta2: Vec<f64>,
    residuals: Vec<[DVector<f64>; 2]>,
    log_densities: Vec<f64>,
}

impl State {
    fn new(
        problem: &Problem,
        levels: &[Level],
        intercepts: DVector<f64>,
        delta2: Vec<f64>,
    ) -> Self {
        let residuals: Vec<_> = levels.iter().map(|level| level.residuals(&intercepts)).collect();
        let each = residuals.iter().zip(&delta2).map(|(own, &v)| log_density(problem, own, v));
        Self { log_densities: each.collect(), intercepts, delta2, residuals }
    }

    /// A random walk on each log δ², whose steps span the sizes that it may need.
    fn move_deltas(&mut self, problem: &Problem, rng: &mut Stream) {
        for (at, own) in self.residuals.iter().enumerate() {
            let least = 2.0 / (own[0].len() as f64).sqrt();
            let step = least * (3.0 / least).powf(rng.uniform()) * rng.normal();
            let new = log_density(problem, own, self.delta2[at] * step.exp());
            if rng.accepts(new - self.log_densities[at] + step) {
                (self.delta2[at], self.log_densities[at]) = (self.delta2[at] * step.exp(), new);
            }
        }
    }

    /// Proposes intercepts from their regression, and has each δ² make up the typical variance in
    /// level. That shear keeps volumes, and the regression's weights.
    fn move_intercepts(
        &mut self,
        problem: &Problem,
        (levels, sums): (&[Level], &[Quadratic]),
        prior: &Quadratic,
        rho: f64,
        rng: &mut Stream,
    ) -> Option<()> {
        let totals = levels.iter().zip(&self.delta2).map(|(x, v)| v + x.typical(&self.intercepts));
        let (totals, (mut precision, mut linear)): (Vec<_>, _) = (totals.collect(), prior.clone());
        for ((squares, products), total) in sums.iter().zip(&totals) {
            (precision, linear) = (precision + squares / *total, linear + products / *total);
        }
        let factor = precision.cholesky()?;
        let (centre, root) = (factor.solve(&linear), factor.l());
        let old = root.tr_mul(&(&self.intercepts - &centre));
        let new = old.map(|z| rho * z + (1.0 - rho * rho).sqrt() * rng.normal());
        let intercepts = centre + root.tr_solve_lower_triangular(&new)?;
        let delta2: Vec<_> =
            levels.iter().zip(totals).map(|(x, v)| v - x.typical(&intercepts)).collect();
        delta2.iter().all(|v| *v > 0.0).then_some(())?;
        let trial = Self::new(problem, levels, intercepts, delta2);
        let height = |state: &Self, z: &DVector<f64>| {
            let own = state.intercepts.dot(&(&prior.1 - &prior.0 * &state.intercepts * 0.5));
            state.log_densities.iter().sum::<f64>() + own + 0.5 * z.norm_squared()
        };
        rng.accepts(height(&trial, &new) - height(self, &old)).then(|| *self = trial)
    }
}

/// The prior of the modes' intercepts, if G + FM stays as it is.
fn prior(problem: &Problem, population: &Population) -> Quadratic {
    let (known, k) = (problem.shape.known(), problem.shape.modes);
    let means = DMatrix::from_row_slice(k, known, &population.score_means);
    let level =
        |first: usize, count| DVector::from_fn(count, |c, _| population.column(first + c)[0]);
    let (whole, vague) =
        (level(0, known) + means.tr_mul(&level(known, k)), problem.settings.prior.sigma2_alpha);
    let own = DVector::from_fn(k, |j, _| population.prior_variance(problem, known + j, 0).recip());
    (&means * means.transpose() / vague + DMatrix::from_diagonal(&own), means * whole / vague)
}

/// Moves the modes' intercepts and every level's δ, then draws all scores. Leaves their conditional
/// given the whole effects invariant. `rows` [describe] the series. Returns the step in each
/// series' scores, as (series, mode).
pub fn update(
    problem: &Problem,
    rows: &[f64],
    population: &mut Population,
    rng: &mut Stream,
) -> Option<Vec<f64>> {
    let (known, k, p) = (problem.shape.known(), problem.shape.modes, problem.shape.p);
    let loadings = DMatrix::from_column_slice(p, k, &population.coefficients[known * p..]);
    let stiff =
        DMatrix::from_fn(p, k, |b, j| loadings[(b, j)] * problem.stiffness[b] * f64::from(b > 0));
    let (overlap, old) = (stiff.tr_mul(&loadings), loadings.row(0).transpose());
    let (mut levels, mut delta2) = (vec![], vec![]);
    for level in &population.nested {
        let mut rows = vec![];
        for (local, scores) in level.locals.chunks(p).zip(level.scores.chunks(k)) {
            rows.extend([local[0], 1.0].iter().chain(scores));
            rows.extend(stiff.as_slice().chunks(p).map(|mode| dot(mode, local)));
        }
        levels.push(Level::new(
            &rows,
            (level.local.shape, &level.score_variances),
            &overlap,
            &old,
        )?);
        delta2.push(level.local.level);
    }
    levels.push(Level::new(rows, (population.local.shape, &vec![1.0; k]), &overlap, &old)?);
    delta2.push(population.local.level);

    let regress = |level: &Level| {
        let inverse = level.axes.transpose();
        (
            &level.axes * level.means.tr_mul(&level.means) * inverse,
            &level.axes * level.means.tr_mul(&level.levels),
        )
    };
    let (sums, prior): (Vec<_>, _) =
        (levels.iter().map(regress).collect(), prior(problem, population));
    let mut state = State::new(problem, &levels, old.clone(), delta2);
    for rho in STRIDES {
        state.move_deltas(problem, rng);
        state.move_intercepts(problem, (&levels, &sums), &prior, rho, rng);
    }

    let State { intercepts, delta2, .. } = state;
    for (j, change) in (&intercepts - old).iter().enumerate() {
        population.coefficients[(known + j) * p] = intercepts[j];
        (0..known).for_each(|c| {
            population.coefficients[c * p] -= change * population.score_means[j * known + c]
        });
    }
    let each =
        levels.iter().zip(&delta2).map(|(level, &v)| level.draw(&intercepts, v, rng).transpose());
    let mut steps: Vec<_> = each.collect();
    for (at, level) in population.nested.iter_mut().enumerate() {
        level.local.level = delta2[at];
        add_scaled(&mut level.scores, 1.0, steps[at].as_slice());
        let back = -&steps[at];
        for (node, local) in level.locals.chunks_mut(p).enumerate() {
            combine(local, &back.as_slice()[node * k..][..k], loadings.as_slice());
            local[0] =
                levels[at].levels[node] - dot(intercepts.as_slice(), &level.scores[node * k..]);
        }
    }
    population.local.level = delta2[levels.len() - 1];
    let mut own: Vec<f64> = steps.pop()?.data.into();
    for (nesting, steps) in problem.design.nested.iter().zip(&steps) {
        for (own, node) in own.chunks_mut(k).zip(&nesting.node_of) {
            add_scaled(own, 1.0, &steps.as_slice()[node * k..]);
        }
    }
    Some(own)
}
