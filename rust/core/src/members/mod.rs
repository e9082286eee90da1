//! What a cohort's members say of their population: a regression on the cells and covariates.
//!
//! The model's shared columns exist to lend each series strength, and its weights may all but
//! ignore an odd series. What a fit reports is this regression of the recordings' own values, so a
//! population cannot part from its members. Subjects are the independent units. Each one's
//! influence on the estimate is corrected for its leverage (Bell and McCaffrey's CR2), and errors
//! follow Student's t with each stratum's own scatter. For two groups that is Welch's t test, and
//! for two conditions the paired t test.

pub mod between;

use crate::input::design::{Design, few_values};
use crate::math::random::Stream;
use nalgebra::{DMatrix, DVector};

/// With fewer degrees of freedom, or a larger scale, a few draws would decide the mean of all.
const LEAST_DEGREES: f64 = 2.0;
const LARGEST_SCALE: f64 = 10.0;
const TINY: f64 = 1e-9;

/// A normal deviate times this has Student's t law, but for the farthest tail.
pub fn t_scale(degrees: f64, rng: &mut Stream) -> f64 {
    let degrees = degrees.max(LEAST_DEGREES);
    (degrees / rng.chi_squared(degrees)).sqrt().min(LARGEST_SCALE)
}

/// The working correlation of two recordings of one subject. It sets only how recordings are
/// weighted, which matters where the data are unbalanced. Errors stay valid if it is wrong.
#[derive(Debug, Clone, Copy, Default)]
struct Correlation {
    across_conditions: f64,
    within_condition: f64,
}

struct Subject {
    /// Those of one stratum share a scatter: a group, or a cell where nobody is in two.
    stratum: usize,
    /// Which of the t scales its errors on the cells take in a draw.
    scale: usize,
    recordings: Vec<usize>,
    /// Takes its residuals to its influence on each column: (recording, column).
    influence: DMatrix<f64>,
    /// The same for whitened residuals, and the whitened predictors times a root of (XᵀX)⁻¹.
    whitened: DMatrix<f64>,
    fitted: DMatrix<f64>,
}

pub struct Members {
    /// X with its [extra columns](between), and the weights W for which the fit is X Wᵀ values.
    predictors: DMatrix<f64>,
    all_weights: DMatrix<f64>,
    /// W for the design's own columns: (recording, column).
    pub weights: DMatrix<f64>,
    subjects: Vec<Subject>,
    cells: usize,
    /// The degrees of freedom of a draw's t scales. There is one for each cell's subjects who are
    /// in no other, one for each group's who are, and one for each covariate.
    tails: Vec<f64>,
    /// A root of the working covariance that no subject's residuals can show, as when a cell has
    /// one subject. It is scaled by everyone's residuals.
    unseen: Option<DMatrix<f64>>,
}

/// A linear function of the columns.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimate.
    pub value: f64,
    /// Its standard error.
    pub error: f64,
    /// Satterthwaite's degrees of freedom.
    pub degrees: f64,
    /// Each subject's share of the error. They are independent, and their squares sum to its square.
    pub influences: Vec<f64>,
}

/// f of a symmetric matrix, through its eigenvalues.
fn function_of(matrix: DMatrix<f64>, f: impl Fn(f64) -> f64) -> DMatrix<f64> {
    let mut eigen = matrix.symmetric_eigen();
    eigen.eigenvalues.apply(|value| *value = f(*value));
    eigen.recompose()
}

impl Members {
    /// The regression that suits `values` (recording, any). `None` if only a prior could settle
    /// the design: its covariates are collinear, or it has no recording to spare.
    pub fn new(design: &Design, values: &DMatrix<f64>) -> Option<Self> {
        let predictors = between::predictors(design);
        let mut members = Self::weighted(design, predictors, Correlation::default())?;
        if design.subjects < design.recordings.len() {
            for _ in 0..2 {
                let correlation = members.correlation(design, values);
                members = Self::weighted(design, members.predictors, correlation)?;
            }
        }
        let known = design.known();
        for column in design.cells()..known {
            let effect = DVector::from_fn(known, |c, _| f64::from(c == column));
            members.tails.push(members.pooled_degrees(&effect));
        }
        Some(members)
    }

    fn weighted(
        design: &Design,
        predictors: DMatrix<f64>,
        correlation: Correlation,
    ) -> Option<Self> {
        let ((count, width), known) = (predictors.shape(), design.known());
        if count <= width {
            return None;
        }
        let own = design.by_subject();
        let whitener = |own: &Vec<usize>| {
            let cell = |i: usize| design.recordings[own[i]].cell;
            let entry = |i, j| match (i == j, cell(i) == cell(j)) {
                (true, _) => 1.0,
                (_, true) => correlation.within_condition,
                _ => correlation.across_conditions,
            };
            function_of(DMatrix::from_fn(own.len(), own.len(), entry), |v| v.sqrt().recip())
        };
        let whiteners: Vec<_> = own.iter().map(whitener).collect();
        let whitened: Vec<_> =
            own.iter().zip(&whiteners).map(|(own, w)| w * predictors.select_rows(own)).collect();
        let mut gram = DMatrix::zeros(width, width);
        whitened.iter().for_each(|x| gram.gemm_tr(1.0, x, x, 1.0));
        let inverse = gram.cholesky().filter(|f| f.l_dirty().diagonal().min() > 1e-6)?.inverse();
        let root = function_of(inverse.clone(), |v| v.max(0.0).sqrt());

        let mut all_weights = DMatrix::zeros(count, width);
        let mut unseen = inverse.view((0, 0), (known, known)).into_owned();
        let size = unseen.trace();
        let (cells, crossed) = (design.cells(), design.is_crossed());
        let (mut subjects, mut tails) = (vec![], vec![0.0; cells + design.groups]);
        for ((recordings, whitener), x) in own.into_iter().zip(whiteners).zip(whitened) {
            let reach = &x * &inverse;
            for (&at, row) in recordings.iter().zip((&whitener * &reach).row_iter()) {
                all_weights.set_row(at, &row);
            }
            let (hat, reach) = (&reach * x.transpose(), reach.columns(0, known));
            let mut places: Vec<_> =
                recordings.iter().map(|&at| design.recordings[at].cell).collect();
            places.sort_unstable();
            places.dedup();
            let group = places[0] / design.conditions;
            let stratum = if crossed { group } else { places[0] };
            places.extend((places.len() > 1).then_some(cells + group));
            let free = 1.0 - hat.symmetric_eigenvalues().max();
            places.iter().for_each(|&place| tails[place] += free);
            let of_free = |f: fn(f64) -> f64| {
                function_of(hat.clone(), |h| if h < 1.0 - 1e-7 { f(1.0 - h) } else { 0.0 }) * reach
            };
            let (whitened, spread) = (of_free(|v| v.sqrt().recip()), of_free(|_| 1.0));
            unseen.gemm_tr(-1.0, &spread, &spread, 1.0);
            subjects.push(Subject {
                stratum,
                scale: places[places.len() - 1],
                recordings,
                influence: whitener * &whitened,
                whitened,
                fitted: x * &root,
            });
        }
        let unseen =
            (unseen.trace() > TINY * size).then(|| function_of(unseen, |v| v.max(0.0).sqrt()));
        let weights = all_weights.columns(0, known).into_owned();
        Some(Self { predictors, all_weights, weights, subjects, cells, tails, unseen })
    }

    /// By moments, from the differences between a subject's residuals.
    fn correlation(&self, design: &Design, values: &DMatrix<f64>) -> Correlation {
        let residuals = self.residuals(values).transpose();
        let variance = residuals.norm_squared() / residuals.ncols() as f64;
        let mut pairs = [(0.0, 0.0); 2];
        for Subject { recordings, .. } in &self.subjects {
            for (before, &i) in recordings.iter().enumerate() {
                for &j in &recordings[..before] {
                    let alike = design.recordings[i].cell == design.recordings[j].cell;
                    let (sum, count) = &mut pairs[usize::from(alike)];
                    *sum += residuals.column(i).metric_distance(&residuals.column(j)).powi(2) / 2.0;
                    *count += 1.0;
                }
            }
        }
        // Where there are no pairs, the ratio is not a number and `max` gives 0.
        let [across, within] =
            pairs.map(|(sum, count)| (1.0 - sum / count / variance).max(0.0)).map(|r| r.min(0.999));
        Correlation { across_conditions: across, within_condition: within.max(across) }
    }

    fn residuals(&self, values: &DMatrix<f64>) -> DMatrix<f64> {
        values - &self.predictors * self.all_weights.tr_mul(values)
    }

    fn spare(&self) -> f64 {
        (self.predictors.nrows() - self.predictors.ncols()) as f64
    }

    /// Each subject's stratum. Those with and without a trait may scatter differently, so its
    /// effect is judged as a difference between groups is.
    fn strata(&self, contrast: &DVector<f64>) -> Vec<usize> {
        let dose = |at: usize| -> f64 {
            (self.cells..contrast.len()).map(|c| contrast[c] * self.predictors[(at, c)]).sum()
        };
        let personal = |own: &[usize]| own.iter().all(|&at| dose(at) == dose(own[0]));
        let doses = (self.subjects.iter())
            .map(|Subject { recordings, .. }| personal(recordings).then(|| dose(recordings[0])))
            .collect::<Option<Vec<f64>>>();
        (doses.and_then(|doses| few_values(&doses)))
            .unwrap_or_else(|| self.subjects.iter().map(|subject| subject.stratum).collect())
    }

    /// Bell and McCaffrey's degrees of freedom for each stratum's part of a contrast's variance.
    /// They are few where a few of its subjects carry the contrast.
    fn degrees(&self, contrast: &DVector<f64>, strata: &[usize]) -> Vec<f64> {
        let (width, count) =
            (self.predictors.ncols(), strata.iter().max().map_or(0, |last| last + 1));
        // The influences' working covariance is diagonal, less a part of low rank.
        let mut moments = vec![(0.0, 0.0, DMatrix::zeros(width, width)); count];
        for (subject, &stratum) in self.subjects.iter().zip(strata) {
            let reach = &subject.whitened * contrast;
            let shared = subject.fitted.tr_mul(&reach);
            let variance = reach.norm_squared() - shared.norm_squared();
            let (trace, squares, overlap) = &mut moments[stratum];
            *trace += variance;
            *squares += variance * variance - shared.norm_squared().powi(2);
            overlap.ger(1.0, &shared, &shared, 1.0);
        }
        // Where a stratum has no part, the ratio is not a number and `max` gives 1.
        (moments.iter())
            .map(|(trace, squares, overlap)| trace * trace / (squares + overlap.norm_squared()))
            .map(|degrees: f64| degrees.max(1.0).min(self.spare().max(1.0)))
            .collect()
    }

    /// The same, if everyone scatters alike.
    fn pooled_degrees(&self, contrast: &DVector<f64>) -> f64 {
        self.degrees(contrast, &vec![0; self.subjects.len()])[0]
    }

    /// The `contrast` of the columns, for each column of `values`.
    pub fn estimates(&self, values: &DMatrix<f64>, contrast: &DVector<f64>) -> Vec<Estimate> {
        let (weights, residuals) = (&self.weights * contrast, self.residuals(values));
        let reaches: Vec<_> = self.subjects.iter().map(|s| &s.influence * contrast).collect();
        let strata = self.strata(contrast);
        let mut degrees = self.degrees(contrast, &strata);
        degrees.push(self.spare());
        // When three people with a trait happen to agree, Satterthwaite's rule credits the rest.
        let is_effect = contrast.iter().skip(self.cells).any(|weight| *weight != 0.0);
        let most = if is_effect { self.pooled_degrees(contrast) } else { f64::INFINITY };
        let unseen = self.unseen.as_ref().map_or(0.0, |root| (root * contrast).norm_squared());
        let estimate = |k: usize| {
            let own = residuals.column(k);
            let mut parts = vec![0.0; degrees.len() - 1];
            let mut influences = vec![];
            for ((subject, reach), &stratum) in self.subjects.iter().zip(&reaches).zip(&strata) {
                let share: f64 =
                    subject.recordings.iter().zip(reach).map(|(&i, x)| own[i] * x).sum();
                parts[stratum] += share * share;
                influences.push(share);
            }
            parts.push(unseen * own.norm_squared() / self.spare());
            let variance: f64 = parts.iter().sum();
            let doubt: f64 = parts.iter().zip(&degrees).map(|(v, n)| v * v / n).sum();
            Estimate {
                value: weights.dot(&values.column(k)),
                error: variance.sqrt(),
                degrees: (variance * variance / doubt).max(1.0).min(most),
                influences,
            }
        };
        (0..values.ncols()).map(estimate).collect()
    }

    /// Random weights K (recording, column), for which Kᵀ values is a draw of the columns. A sum
    /// of the subjects' influences with normal weights has their covariance across frequencies.
    pub fn draw(&self, rng: &mut Stream) -> DMatrix<f64> {
        let scale = |&tail: &f64| if tail > 0.0 { t_scale(tail, rng) } else { 1.0 };
        let scales: Vec<f64> = self.tails.iter().map(scale).collect();
        let (count, known) = self.weights.shape();
        let of_effects = &scales[scales.len() - (known - self.cells)..];
        let mut errors = match &self.unseen {
            Some(root) => {
                let scale = t_scale(self.spare(), rng) / self.spare().sqrt();
                DMatrix::from_fn(count, known, |_, _| scale * rng.normal()) * root
            }
            None => DMatrix::zeros(count, known),
        };
        for Subject { scale, recordings, influence, .. } in &self.subjects {
            let size = rng.normal();
            for c in 0..known {
                let scale = c.checked_sub(self.cells).map_or(scales[*scale], |c| of_effects[c]);
                for (row, &at) in recordings.iter().enumerate() {
                    errors[(at, c)] += scale * size * influence[(row, c)];
                }
            }
        }
        // The errors act on residuals, so the part that would act on the fit is taken out.
        let kept =
            DMatrix::identity(self.predictors.ncols(), known) - self.predictors.tr_mul(&errors);
        errors.gemm(1.0, &self.all_weights, &kept, 1.0);
        errors
    }
}
