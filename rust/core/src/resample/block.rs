//! People's values for one contrast, ready to be resampled.
//!
//! Swapping people between groups is wrong when the groups scatter differently. So each stratum's
//! residuals are turned among its own people, which keeps its scatter and every correlation between
//! measures. A resample needs only one random direction in each stratum: the residuals' part along
//! it stands for the estimate, and the rest for the scatter. Flipping signs is a special case.
//!
//! A slope has no strata of equal scatter, so a test of it flips each person's own part in it.

use super::people::{Chance, People, orthonormal};
use nalgebra::DMatrix;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView2, Axis};

/// Estimates, with their variances and Satterthwaite's sum of variance² / degrees of freedom.
/// Each is (resample, measure).
pub struct Moments {
    pub values: Array2<f32>,
    pub variances: Array2<f32>,
    pub doubts: Array2<f32>,
}

/// One row of [`Moments`].
#[derive(Clone, Copy)]
pub struct Outcome<'a> {
    pub values: &'a [f32],
    pub variances: &'a [f32],
    pub doubts: &'a [f32],
}

impl Moments {
    fn zeros(shape: (usize, usize)) -> Self {
        let zeros = || Array2::zeros(shape);
        Self { values: zeros(), variances: zeros(), doubts: zeros() }
    }

    /// With no more degrees of freedom than `most`.
    fn capped(mut self, most: f32) -> Self {
        if most.is_finite() {
            self.doubts.zip_mut_with(&self.variances, |doubt, v| *doubt = doubt.max(v * v / most));
        }
        self
    }

    pub fn row(&self, at: usize) -> Outcome<'_> {
        let [values, variances, doubts] = [&self.values, &self.variances, &self.doubts]
            .map(|all| all.row(at).to_slice().unwrap_or_default());
        Outcome { values, variances, doubts }
    }
}

/// Wallace's normal deviate for the tail of t, from t². It is never above |t|.
pub fn normal_score(square: f64, degrees: f64) -> f64 {
    (degrees * (square / degrees).ln_1p()).sqrt() * (8.0 * degrees + 1.0) / (8.0 * degrees + 3.0)
}

/// The |t| that has this [`normal_score`].
pub fn t_score(score: f64, degrees: f64) -> f64 {
    let plain = score * (8.0 * degrees + 3.0) / (8.0 * degrees + 1.0);
    (degrees * (plain * plain / degrees).exp_m1()).sqrt()
}

impl Outcome<'_> {
    pub fn degrees(&self, at: usize) -> f64 {
        f64::from(self.variances[at] * self.variances[at] / self.doubts[at])
    }

    /// The largest normal score, or `least` if that is more.
    pub fn largest(&self, mut least: f64) -> f64 {
        for (at, (value, variance)) in self.values.iter().zip(self.variances).enumerate() {
            if value * value > (least * least) as f32 * variance {
                let square = f64::from(value * value / variance);
                least = least.max(normal_score(square, self.degrees(at)));
            }
        }
        least
    }

    /// The squared estimates over their variances, each summed first. It is near 1 by chance.
    pub fn ratio(&self) -> f64 {
        let squares: f32 = self.values.iter().map(|value| value * value).sum();
        f64::from(squares / self.variances.iter().sum::<f32>().max(f32::MIN_POSITIVE))
    }
}

/// People's values in units of each measure's scatter, and what is left of them without the contrast.
pub struct Scatter<'a> {
    pub people: &'a People,
    pub values: DMatrix<f64>,
    residuals: DMatrix<f64>,
    /// The spread of each person's stratum, over all measures.
    pub scales: Vec<f64>,
}

impl<'a> Scatter<'a> {
    /// `values` is (person, measure). Measures that do not vary are set to 0.
    pub fn new(people: &'a People, mut values: DMatrix<f64>) -> Self {
        let mut residuals = &values - &people.model * people.model.tr_mul(&values);
        for (mut value, mut residual) in values.column_iter_mut().zip(residuals.column_iter_mut()) {
            let spread =
                residual.norm().max(1e-4 * value.variance().sqrt()).max(1e-9 * value.norm());
            let scale = if spread > 1e-9 { spread.recip() } else { 0.0 };
            value *= scale;
            residual *= scale;
        }
        Self::with(people, values, residuals)
    }

    /// For `values` that keep the scale they have.
    pub fn unscaled(people: &'a People, values: DMatrix<f64>) -> Self {
        let residuals = &values - &people.model * people.model.tr_mul(&values);
        Self::with(people, values, residuals)
    }

    fn with(people: &'a People, values: DMatrix<f64>, residuals: DMatrix<f64>) -> Self {
        let squares = residuals.map(|x| x * x).column_sum();
        let spreads: Vec<f64> = (people.strata.iter().zip(&people.degrees))
            .map(|(own, degrees)| (own.iter().map(|&at| squares[at]).sum::<f64>() / degrees).sqrt())
            .collect();
        let most = spreads.iter().fold(1e-150, |most: f64, spread| most.max(*spread));
        let scale = |stratum: usize| (spreads[stratum] / most).max(0.01);
        let scales = people.people.iter().map(|person| scale(person.stratum)).collect();
        Self { people, values, residuals, scales }
    }

    /// `rows` over each person's scale, to this `power`.
    pub fn over_scales(&self, mut rows: DMatrix<f64>, power: i32) -> DMatrix<f64> {
        for mut column in rows.column_iter_mut() {
            column.iter_mut().zip(&self.scales).for_each(|(x, scale)| *x /= scale.powi(power));
        }
        rows
    }

    /// In units of each person's scale: the residuals of the model without the contrast, and a
    /// basis of that model. A stratum that scatters little has more say in it.
    pub fn restricted(&self) -> (DMatrix<f64>, DMatrix<f64>) {
        let basis = match self.people.model.ncols() {
            1 => DMatrix::zeros(self.scales.len(), 0),
            _ => orthonormal(&self.over_scales(self.people.nuisance.clone(), 1)),
        };
        let scaled = self.over_scales(self.values.clone(), 1);
        (&scaled - &basis * basis.tr_mul(&scaled), basis)
    }

    /// Resamples as if the contrast were 0. `ids` numbers each subject over all channels.
    pub fn under_null(&self, ids: &[usize]) -> Block {
        self.block(&self.over_scales(self.restricted().0, -1), ids, false)
    }

    /// [`under_null`](Self::under_null), for a test. Its statistic need not be that of an interval.
    pub fn for_test(&self, ids: &[usize]) -> Block {
        if self.people.chance != Chance::Sign {
            return self.under_null(ids);
        }
        let (mut rows, basis) = self.restricted();
        for (mut row, fitted) in rows.row_iter_mut().zip(basis.row_iter()) {
            row /= (1.0 - fitted.norm_squared()).max(1e-6).sqrt();
        }
        self.flipped(&self.over_scales(rows, -1), ids)
    }

    /// The same, for values that have no part in the nuisance to lose.
    pub fn as_given(&self, ids: &[usize]) -> Block {
        match self.people.chance {
            Chance::Sign => self.flipped(&self.values, ids),
            _ => self.block(&self.values, ids, false),
        }
    }

    /// A t test of people's parts in the estimate, with their signs left to chance.
    fn flipped(&self, rows: &DMatrix<f64>, ids: &[usize]) -> Block {
        let count = rows.nrows() as f64;
        let weights = self.people.tempered() * count.sqrt();
        let rows = Array2::from_shape_fn(rows.shape(), |at| (rows[at] * weights[at.0]) as f32);
        let own = self.people.people.iter().map(|person| ids[person.subject]);
        let stratum = Stratum::new(own.collect(), rows, 1.0, Directions::Signs);
        let parts = self.values.tr_mul(&weights).map(|part| (part / count.sqrt()) as f32);
        let mut observed = Moments::zeros((1, parts.len()));
        stratum.add(&Array2::from_shape_fn((1, parts.len()), |(_, k)| parts[k]), &mut observed);
        Block { strata: vec![stratum], observed, most_degrees: f32::INFINITY }
    }

    /// Resamples the errors about the estimate, whatever the contrast is.
    pub fn about_estimate(&self, ids: &[usize]) -> Block {
        let lone = self.people.strata.len() == 1 && self.scales.len() > 2;
        self.block(&self.residuals, ids, lone)
    }

    fn block(&self, rows: &DMatrix<f64>, ids: &[usize], centred: bool) -> Block {
        let (people, width) = (self.people, rows.ncols());
        let weights = people.weights.normalize();
        let mut observed = Moments::zeros((1, width));
        observed.values.iter_mut().zip(&self.values.tr_mul(&weights)).for_each(|(to, from)| {
            *to = *from as f32;
        });
        let mut strata = vec![];
        for (own, degrees) in people.strata.iter().zip(&people.degrees) {
            let weight = weights.select_rows(own).norm();
            for (k, column) in self.residuals.column_iter().enumerate() {
                let squares: f64 = own.iter().map(|&at| column[at] * column[at]).sum();
                let variance = (weight * weight * squares / degrees).max(LEAST_VARIANCE.into());
                observed.variances[(0, k)] += variance as f32;
                observed.doubts[(0, k)] += (variance * variance / degrees) as f32;
            }
            // A person who enters two contrasts with opposite signs must do so in a resample too.
            let signed = |(i, k): (usize, usize)| rows[(own[i], k)] * weights[own[i]].signum();
            let rows = Array2::from_shape_fn((own.len(), width), |at| signed(at) as f32);
            let along = own.iter().map(|&at| (weights[at].abs() / weight) as f32);
            let directions =
                if centred { Directions::Across(along.collect()) } else { Directions::Any };
            let ids = own.iter().map(|&at| ids[people.people[at].subject]).collect();
            strata.push(Stratum::new(ids, rows, weight as f32, directions));
        }
        let most_degrees = people.most_degrees() as f32;
        Block { strata, observed: observed.capped(most_degrees), most_degrees }
    }
}

/// Against a measure's own scatter, which is near 1 / people. Its square is a normal number.
const LEAST_VARIANCE: f32 = 1e-15;

/// Which directions among a stratum's people a resample may take.
enum Directions {
    Any,
    Signs,
    /// Across the one that the estimate has used up, along which the rows have nothing.
    Across(Array1<f32>),
}

struct Stratum {
    ids: Vec<usize>,
    /// (person, measure), and each measure's sum of squares.
    rows: Array2<f32>,
    squares: Array1<f32>,
    weight: f32,
    directions: Directions,
}

impl Stratum {
    fn new(ids: Vec<usize>, rows: Array2<f32>, weight: f32, directions: Directions) -> Self {
        let squares = rows.map_axis(Axis(0), |column| column.dot(&column));
        Self { ids, rows, squares, weight, directions }
    }

    /// Adds its share, given the rows' `parts` (resample, measure) along each direction.
    fn add(&self, parts: &Array2<f32>, moments: &mut Moments) {
        let spent = 1 + usize::from(matches!(self.directions, Directions::Across(_)));
        let per_degree = ((self.ids.len() - spent) as f32).recip();
        let (weight, share) = (self.weight, self.weight * self.weight * per_degree);
        ndarray::Zip::from(&mut moments.values)
            .and(&mut moments.variances)
            .and(&mut moments.doubts)
            .and(parts)
            .and_broadcast(&self.squares)
            .for_each(|value, total, doubt, part, squares| {
                let variance = (share * (squares - part * part)).max(LEAST_VARIANCE);
                *value += weight * part;
                *total += variance;
                *doubt += variance * variance * per_degree;
            });
    }
}

pub struct Block {
    strata: Vec<Stratum>,
    pub observed: Moments,
    most_degrees: f32,
}

impl Block {
    pub fn ids(&self) -> impl Iterator<Item = usize> {
        self.strata.iter().flat_map(|stratum| stratum.ids.iter().copied())
    }

    /// The outcome of each row of `draws` (resample, person).
    pub fn resampled(&self, draws: ArrayView2<f32>) -> Moments {
        let shape = (draws.nrows(), self.observed.values.ncols());
        let (mut moments, mut parts) = (Moments::zeros(shape), Array2::zeros(shape));
        for stratum in &self.strata {
            let ids = &stratum.ids;
            let mut directions =
                Array2::from_shape_fn((shape.0, ids.len()), |(row, at)| draws[(row, ids[at])]);
            for mut direction in directions.rows_mut() {
                match &stratum.directions {
                    Directions::Any => {}
                    Directions::Signs => direction.mapv_inplace(f32::signum),
                    Directions::Across(spent) => {
                        let along = direction.dot(spent);
                        direction.scaled_add(-along, spent);
                    }
                }
                direction /= direction.dot(&direction).sqrt();
            }
            general_mat_mul(1.0, &directions, &stratum.rows, 0.0, &mut parts);
            stratum.add(&parts, &mut moments);
        }
        moments.capped(self.most_degrees)
    }
}
