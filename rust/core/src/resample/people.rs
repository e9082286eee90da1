//! A contrast as a regression with one row for each person, which is what can be resampled.
//!
//! A person's row is a weighted sum of their recordings: a difference where the contrast lies within
//! people, and a mean where it lies between them.

use super::panel::Refusal;
use crate::input::design::{Design, few_values};
use nalgebra::{DMatrix, DVector};

/// A covariate is confounded with the design if it multiplies a contrast's variance by this.
const CONFOUNDED: f64 = 10.0;
const TINY: f64 = 1e-9;

pub struct Person {
    pub subject: usize,
    /// (recording, weight).
    pub weights: Vec<(usize, f64)>,
    /// Those of one stratum share a scatter.
    pub stratum: usize,
    /// Swapping two people of one class gives no new arrangement.
    pub class: usize,
}

/// What the design leaves to chance.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Chance {
    /// Which of a person's recordings is which.
    Order,
    /// Who is in which class.
    Membership,
    /// The sign of each person's part in a slope. Scatter may grow with a covariate in any way, so
    /// nobody can stand in for another.
    Sign,
}

pub struct People {
    pub people: Vec<Person>,
    pub chance: Chance,
    /// Each stratum's people.
    pub strata: Vec<Vec<usize>>,
    /// Each person's weight in the estimate.
    pub weights: DVector<f64>,
    /// An orthonormal basis of the model, and columns that span the model without the contrast.
    pub model: DMatrix<f64>,
    pub nuisance: DMatrix<f64>,
    /// Each stratum's residual degrees of freedom.
    pub degrees: Vec<f64>,
    is_effect: bool,
    /// Why a test would mislead, though these people can be resampled.
    pub doubt: Option<Refusal>,
}

/// An orthonormal basis of the columns, by Gram and Schmidt's method applied twice.
pub fn orthonormal(columns: &DMatrix<f64>) -> DMatrix<f64> {
    let (least, mut basis) = (1e-7 * columns.amax(), Vec::<DVector<f64>>::new());
    for column in columns.column_iter() {
        let mut left = column.into_owned();
        basis.iter().chain(&basis).for_each(|unit| left.axpy(-unit.dot(&left), unit, 1.0));
        basis.extend(left.try_normalize(least));
    }
    DMatrix::from_fn(columns.nrows(), basis.len(), |i, k| basis[k][i])
}

/// The least squares weights on the rows that estimate `contrast`, if any do.
fn estimator(rows: &DMatrix<f64>, contrast: &DVector<f64>) -> Option<DVector<f64>> {
    let mut eigen = rows.tr_mul(rows).symmetric_eigen();
    let least = 1e-12 * eigen.eigenvalues.max();
    eigen.eigenvalues.apply(|value| *value = if *value > least { value.recip() } else { 0.0 });
    let weights = rows * (eigen.recompose() * contrast);
    ((rows.tr_mul(&weights) - contrast).norm() < 1e-5 * contrast.norm()).then_some(weights)
}

/// Numbers from 0 for the distinct keys.
fn numbered(keys: &[usize]) -> Vec<usize> {
    let mut distinct = keys.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    keys.iter().map(|key| distinct.partition_point(|other| other < key)).collect()
}

/// One contrast of one design.
struct Question<'a> {
    design: &'a Design,
    contrast: &'a DVector<f64>,
    own: Vec<Vec<usize>>,
    is_effect: bool,
}

impl Question<'_> {
    fn cell(&self, recording: usize) -> usize {
        self.design.recordings[recording].cell
    }

    /// The value of the covariate that the contrast is about.
    fn dose(&self, recording: usize) -> f64 {
        let weights = self.contrast.iter().skip(self.design.cells());
        weights.zip(&self.design.recordings[recording].covariates).map(|(c, x)| c * x).sum()
    }

    fn of_group(&self, group: usize) -> &[f64] {
        &self.contrast.as_slice()[group * self.design.conditions..][..self.design.conditions]
    }

    /// Everyone for whom `weigh` gives weights, with their group as their stratum.
    fn gather(&self, weigh: impl Fn(&[usize]) -> Option<Vec<f64>>) -> Vec<Person> {
        let person = |(subject, own): (usize, &Vec<usize>)| {
            let weights = own.iter().copied().zip(weigh(own)?).filter(|(_, w)| *w != 0.0);
            let group = self.cell(own[0]) / self.design.conditions;
            Some(Person { subject, weights: weights.collect(), stratum: group, class: group })
        };
        self.own.iter().enumerate().filter_map(person).collect()
    }

    /// A recording's share among its owner's in the same condition.
    fn share(&self, own: &[usize], at: usize) -> f64 {
        (own.iter().filter(|&&other| self.cell(other) == self.cell(at)).count() as f64).recip()
    }

    /// The difference between conditions, for each person who has them all.
    fn differences(&self) -> Vec<Person> {
        self.gather(|own| {
            let weights = self.of_group(self.cell(own[0]) / self.design.conditions);
            let size = weights.iter().copied().find(|weight| *weight != 0.0)?;
            let has = |c: usize| own.iter().any(|&at| self.cell(at) % weights.len() == c);
            let weight = |&at: &usize| self.contrast[self.cell(at)] / size * self.share(own, at);
            (weights.iter().enumerate().all(|(c, weight)| *weight == 0.0 || has(c)))
                .then(|| own.iter().map(weight).collect())
        })
    }

    /// The mean over the conditions in question, for each person who has any.
    fn means(&self) -> Vec<Person> {
        self.gather(|own| {
            let counts = |at: usize| self.is_effect || self.contrast[self.cell(at)] != 0.0;
            let shares: Vec<f64> =
                own.iter().map(|&at| if counts(at) { self.share(own, at) } else { 0.0 }).collect();
            let total: f64 = shares.iter().sum();
            (total > 0.0).then(|| shares.iter().map(|share| share / total).collect())
        })
    }

    /// Each person's doses about their own mean.
    fn deviations(&self, own: &[usize]) -> DVector<f64> {
        let doses = DVector::from_iterator(own.len(), own.iter().map(|&at| self.dose(at)));
        doses.add_scalar(-doses.mean())
    }

    fn varies_within_people(&self) -> bool {
        let within: f64 = self.own.iter().map(|own| self.deviations(own).norm_squared()).sum();
        let all: Vec<usize> = (0..self.design.recordings.len()).collect();
        within > 0.5 * self.deviations(&all).norm_squared()
    }

    fn slopes(&self) -> Vec<Person> {
        let least = TINY * self.contrast.amax();
        self.gather(|own| Some(self.deviations(own).try_normalize(least)?.as_slice().to_vec()))
    }

    /// (person, column).
    fn rows(&self, people: &[Person]) -> DMatrix<f64> {
        let mut rows = DMatrix::zeros(people.len(), self.design.known());
        for (row, person) in people.iter().enumerate() {
            for &(at, weight) in &person.weights {
                let predictors = self.design.predictors(&self.design.recordings[at]);
                predictors.for_each(|(c, x)| rows[(row, c)] += weight * x);
            }
        }
        rows
    }

    /// Rows of means and their contrast, on columns for the groups, for each condition's share, and
    /// for the covariates. Means alone cannot show each cell, so conditions add to groups.
    fn additive(&self, rows: &DMatrix<f64>) -> (DMatrix<f64>, DVector<f64>) {
        let Design { groups, conditions, .. } = *self.design;
        let (cells, covariates) = (groups * conditions, rows.ncols() - groups * conditions);
        let merged =
            DMatrix::from_fn(rows.ncols(), groups + conditions + covariates, |from, to| {
                f64::from(if from < cells {
                    to == from / conditions || to == groups + from % conditions
                } else {
                    to == groups + conditions + from - cells
                })
            });
        let (mut rows, mut contrast) = (rows * &merged, merged.tr_mul(self.contrast));
        for c in groups..groups + conditions {
            let mean = rows.column(c).mean();
            rows.column_mut(c).add_scalar_mut(-mean);
            contrast[c] = 0.0;
        }
        (rows, contrast)
    }

    /// Strata and classes for a covariate's effect between people, and whether it has few values.
    fn stratify_by_dose(&self, people: &mut [Person]) -> Result<bool, Refusal> {
        let dose = |one: &Person| one.weights.iter().map(|&(at, w)| w * self.dose(at)).sum();
        let doses: Vec<f64> = people.iter().map(dose).collect();
        let mut order: Vec<usize> = (0..people.len()).collect();
        order.sort_by(|&i, &j| doses[i].total_cmp(&doses[j]));
        let near = TINY * self.contrast.amax();
        let ties: Vec<_> = order.chunk_by(|&i, &j| doses[j] - doses[i] <= near).collect();
        if ties.iter().any(|tied| tied.len() + 1 >= people.len()) {
            return Err(Refusal::Lone);
        }
        for (class, tied) in ties.iter().enumerate() {
            tied.iter().for_each(|&at| people[at].class = class);
        }
        let groups: Vec<usize> = people.iter().map(|person| person.stratum).collect();
        if let Some(levels) = few_values(&doses) {
            let mut counts = vec![0; 3 * self.design.cells()];
            groups.iter().zip(&levels).for_each(|(group, level)| counts[3 * group + level] += 1);
            let apart = usize::from(counts.iter().all(|&count| count == 0 || count >= 4));
            for ((person, group), level) in people.iter_mut().zip(groups).zip(levels) {
                person.stratum = 3 * group * apart + level;
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether two covariates mark different levels of one factor.
    fn are_levels(&self, pair: [usize; 2]) -> bool {
        let values = |c: usize| self.design.recordings.iter().map(move |one| one.covariates[c]);
        let is_mark = |c: usize| {
            let ends = [f64::min, f64::max].map(|end| values(c).reduce(end));
            values(c).all(|x| ends.contains(&Some(x)))
        };
        pair.into_iter().all(is_mark)
            && values(pair[0]).zip(values(pair[1])).all(|(a, b)| a < 0.0 || b < 0.0)
    }

    /// The first covariate that, beside the factors or another, multiplies the variance too much.
    fn confounded(&self, rows: &DMatrix<f64>, contrast: &DVector<f64>) -> Option<Refusal> {
        let count = self.design.covariate_sd.len();
        let factors = rows.ncols() - count;
        let variance = |covariates: &[usize], contrast: &DVector<f64>| {
            let columns: Vec<_> =
                (0..factors).chain(covariates.iter().map(|c| factors + c)).collect();
            estimator(&rows.select_columns(&columns), &contrast.select_rows(&columns))
                .map_or(f64::INFINITY, |weights| weights.norm_squared())
        };
        if !self.is_effect {
            let most = CONFOUNDED * variance(&[], contrast);
            return (0..count).find(|&c| variance(&[c], contrast) > most).map(Refusal::Confounded);
        }
        (0..count).filter(|c| contrast[factors + c] != 0.0).find_map(|c| {
            let effect = DVector::from_fn(rows.ncols(), |at, _| f64::from(at == factors + c));
            let own = variance(&[c], &effect);
            // Covariates are centred over the recordings, so this is about their whole spread.
            if own * rows.column(factors + c).norm_squared() > CONFOUNDED {
                return Some(Refusal::Confounded(c));
            }
            (0..count)
                .filter(|&other| other != c && !self.are_levels([c, other]))
                .find(|&other| variance(&[c, other], &effect) > CONFOUNDED * own)
                .map(|other| Refusal::Overlapping([c.min(other), c.max(other)]))
        })
    }
}

impl People {
    /// `contrast` is on the design's own columns, and is of the cells or of the covariates.
    pub fn new(design: &Design, contrast: &DVector<f64>) -> Result<Self, Refusal> {
        let is_effect = contrast.iter().skip(design.cells()).any(|weight| *weight != 0.0);
        let question = Question { design, contrast, own: design.by_subject(), is_effect };
        let (crossed, least) = (design.is_crossed(), TINY * contrast.amax());
        let balanced = |group| question.of_group(group).iter().sum::<f64>().abs() <= least;
        let within = match is_effect {
            true => question.varies_within_people(),
            false => crossed && (0..design.groups).all(balanced),
        };
        let mut people = match (within, is_effect) {
            (true, true) => question.slopes(),
            (true, false) => question.differences(),
            (false, _) => question.means(),
        };
        for person in people.iter_mut().filter(|_| !crossed) {
            person.stratum = question.cell(person.weights[0].0);
            person.class = person.stratum;
        }
        let is_slope = is_effect && (within || !question.stratify_by_dose(&mut people)?);
        let absent = |group: usize| {
            question.of_group(group).iter().any(|weight| *weight != 0.0)
                && people.iter().all(|person| person.stratum != group)
        };
        if within && !is_effect && (0..design.groups).any(absent) {
            return Err(Refusal::NobodyInBoth);
        }
        let (rows, contrast) = match question.rows(&people) {
            rows if crossed && !within => question.additive(&rows),
            rows => (rows, contrast.clone()),
        };
        let confounded = question.confounded(&rows, &contrast);
        let weights =
            estimator(&rows, &contrast).ok_or(confounded.unwrap_or(Refusal::Inestimable))?;
        let (model, unit) = (orthonormal(&rows), contrast.normalize());

        let keys = numbered(&people.iter().map(|person| person.stratum).collect::<Vec<_>>());
        let mut strata = vec![vec![]; keys.iter().max().map_or(0, |last| last + 1)];
        for (at, (person, key)) in people.iter_mut().zip(keys).enumerate() {
            person.stratum = key;
            strata[key].push(at);
        }
        let free =
            |own: &Vec<usize>| own.iter().map(|&at| 1.0 - model.row(at).norm_squared()).sum();
        let degrees: Vec<f64> = strata.iter().map(free).collect();
        if strata.iter().any(|own| own.len() < 2) || degrees.iter().any(|free| *free < 0.5) {
            return Err(Refusal::Lone);
        }
        // One person who alone fixes a column, or two, cannot show the scatter of their side.
        let carry =
            |own: &[usize]| 3.0 * weights.select_rows(own).norm_squared() > weights.norm_squared();
        let alone = |at: usize| model.row(at).norm_squared() > 1.0 - 1e-6 && carry(&[at]);
        let thin =
            (0..people.len()).any(alone) || strata.iter().any(|own| own.len() < 3 && carry(own));
        let doubt = confounded.or(thin.then_some(Refusal::Lone));
        // In an interaction the groups' responses have opposite signs.
        let sign = |group| question.of_group(group).iter().copied().find(|weight| *weight != 0.0);
        let opposed =
            [1.0, -1.0].map(|side| (0..design.groups).filter_map(sign).any(|w| w * side > 0.0));
        let chance = match (is_slope, within && opposed != [true; 2]) {
            (true, _) => Chance::Sign,
            (false, true) => Chance::Order,
            (false, false) => Chance::Membership,
        };
        let nuisance = &rows - &rows * &unit * unit.transpose();
        Ok(Self { people, chance, strata, weights, model, nuisance, degrees, is_effect, doubt })
    }

    /// Each person's row of `values` (recording, any).
    pub fn reduce(&self, values: &DMatrix<f64>) -> DMatrix<f64> {
        DMatrix::from_fn(self.people.len(), values.ncols(), |row, k| {
            self.people[row].weights.iter().map(|&(at, weight)| weight * values[(at, k)]).sum()
        })
    }

    /// As in an interval, an effect has no more degrees of freedom than if all scattered alike.
    pub fn most_degrees(&self) -> f64 {
        let share =
            |own| self.weights.select_rows(own).norm_squared() / self.weights.norm_squared();
        let doubts = self.strata.iter().zip(&self.degrees).map(|(own, n)| share(own).powi(2) / n);
        if self.is_effect { doubts.sum::<f64>().recip() } else { f64::INFINITY }
    }

    /// Unit weights for testing a slope. The largest are drawn in, since signs show little where a
    /// few people carry the estimate. Like the weights themselves, they ignore the nuisance.
    pub fn tempered(&self) -> DVector<f64> {
        let typical = self.weights.norm() / (self.people.len() as f64).sqrt();
        let (drawn, unit) = (self.weights.map(|w| w / w.hypot(typical)), self.weights.normalize());
        (&drawn - &self.model * self.model.tr_mul(&drawn) + &unit * unit.dot(&drawn)).normalize()
    }

    /// Whether this is the paired t test's design, in which each person's sign can be flipped.
    pub fn is_paired(&self) -> bool {
        self.chance == Chance::Order
            && self.model.ncols() == 1
            && self.weights.max() - self.weights.min() <= TINY * self.weights.amax()
    }
}
