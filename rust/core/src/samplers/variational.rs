//! The variational approximation: the model's own prior, times a Gaussian stand-in for each series'
//! likelihood.
//!
//! The stand-ins that bring this closest to the posterior match the likelihood's mean gradient, which
//! is the conjugate-computation scheme of Khan and Lin (2017). The prior is left whole, so modes,
//! lines and nested levels keep their uncertainty, which a mean field would drop. Its means are taken
//! over a few sweeps of the [fast](super::fast) chain without its tests, with θ integrated out.

use super::chain::Chain;
use super::fast;
use crate::error::Result;
use crate::math::kernel::{Kernel, Normals};
use crate::math::linalg::add_scaled;
use crate::math::memory::zeros;
use crate::math::parallel::Workers;
use crate::math::random::{POPULATION, Stream};
use crate::model::problem::Problem;

/// The states of the prior's parameters that are kept.
pub const STATES: usize = 128;
/// The stand-ins are still refined for this many of those sweeps. The rest weigh them.
pub const REFINED: usize = 96;
/// The sweeps double while a typical series' sampling error is over this many posterior SDs, or that
/// of the spread between the series is over twice as many.
const PRECISION: f64 = 0.1;
const DOUBLINGS: usize = 3;

/// The doubles that one series takes up.
pub fn size(p: usize) -> usize {
    STATES * (p / 2 + 2) + 4 * p
}

/// The prior's parameters at one sweep.
struct State {
    /// The mean of each θ given them, and each series' own scale.
    means: Vec<f32>,
    scales: Vec<f64>,
    /// The variance of each coefficient about those means, summed over the series.
    variances: Vec<f64>,
    shared: Vec<Vec<f64>>,
}

pub struct Solution {
    names: Vec<&'static str>,
    states: Vec<State>,
    /// The SD of each coefficient about its mean in a state.
    sds: Vec<f64>,
    /// For each series, in posterior SDs: how far its likelihood departs from the stand-in, and the
    /// error from averaging over few sweeps.
    pub misfits: Vec<f64>,
    pub errors: Vec<f64>,
    /// The sampling error in the spread between the series.
    pub spread_error: f64,
}

/// Each series' mean over some `states`.
fn mean(states: &[State]) -> Vec<f64> {
    let mut sums = vec![0.0; states[0].means.len()];
    for state in states {
        sums.iter_mut().zip(&state.means).for_each(|(sum, &x)| *sum += f64::from(x));
    }
    sums.into_iter().map(|sum| sum / states.len() as f64).collect()
}

/// Each series' posterior variance, summed over its coefficients, and its mean's sampling error in
/// those units. That comes from the spread between four stretches of the run.
fn spreads(states: &[State], centre: &[f64], variances: &[f64], p: usize) -> (Vec<f64>, Vec<f64>) {
    let mut totals = variances.to_vec();
    for state in states {
        for ((total, &x), centre) in totals.iter_mut().zip(&state.means).zip(centre) {
            *total += (f64::from(x) - centre).powi(2) / STATES as f64;
        }
    }
    let mut errors = vec![0.0; centre.len()];
    for part in states.chunks(STATES / 4).map(mean) {
        errors
            .iter_mut()
            .zip(part)
            .zip(centre)
            .for_each(|((sum, x), c)| *sum += (x - c).powi(2) / 12.0);
    }
    let sums =
        totals.chunks(p).zip(errors.chunks(p)).map(|(x, y)| (x.iter().sum(), y.iter().sum()));
    sums.map(|(total, error): (f64, f64)| (total, (error / total).sqrt())).unzip()
}

/// The same error for the variance of each coefficient between the series. The scales move slowly, and
/// no one series shows that.
fn spread_error(states: &[State], centre: &[f64], variances: &[f64], p: usize) -> f64 {
    let count = (variances.len() / p) as f64;
    let mut middle = vec![0.0; p];
    centre.chunks(p).for_each(|row| add_scaled(&mut middle, count.recip(), row));
    let scatter = |state: &State| {
        let [mut sums, mut squares] = [vec![0.0; p], vec![0.0; p]];
        for row in state.means.chunks(p) {
            for b in 0..p {
                let own = f64::from(row[b]) - middle[b];
                (sums[b], squares[b]) = (sums[b] + own, squares[b] + own * own);
            }
        }
        (0..p).map(|b| squares[b] - sums[b] * sums[b] / count + state.variances[b]).collect()
    };
    let scatters: Vec<Vec<f64>> = states.iter().map(scatter).collect();
    // Fresh noise in θ adds to the posterior variance of a scatter, and nothing to its error.
    let rows = centre.chunks(p).zip(variances.chunks(p));
    let noise = rows
        .flat_map(|(x, v)| (0..p).map(|b| v[b] * (4.0 * (x[b] - middle[b]).powi(2) + 2.0 * v[b])));
    let (mut total, mut error) = (noise.sum::<f64>(), 0.0);
    for b in 0..p {
        let mean = |part: &[Vec<f64>]| part.iter().map(|x| x[b]).sum::<f64>() / part.len() as f64;
        let overall = mean(&scatters);
        total += scatters.iter().map(|x| (x[b] - overall).powi(2)).sum::<f64>() / STATES as f64;
        error +=
            scatters.chunks(STATES / 4).map(|x| (mean(x) - overall).powi(2)).sum::<f64>() / 12.0;
    }
    (error / total.max(f64::MIN_POSITIVE)).sqrt()
}

impl Solution {
    /// `shared` names the variables to keep, with their sizes. `count` hears of each sweep, and
    /// whether it is one of the first plan.
    pub fn new(
        problem: &Problem,
        shared: &[(&'static str, usize)],
        workers: Workers,
        count: impl Fn(bool),
    ) -> Result<Self> {
        let (tune, series, p) = (problem.settings.tune, problem.units.len(), problem.shape.p);
        let mut chain = fast::chain(problem, 0, workers)?;
        let (mut states, mut variances) = (vec![], vec![0.0; series * p]);
        let (mut log_weights, mut stride, mut seen) = (vec![], 1, 0.0);
        let mut sweeps = 0..;
        let (totals, errors, spread_error) = loop {
            let sweep = sweeps.next().unwrap_or_default();
            workers.check()?;
            chain.sweep(sweep)?;
            count(sweep < tune + STATES);
            let Some(age) = sweep.checked_sub(tune).filter(|age| (age + 1) % stride == 0) else {
                continue;
            };
            let weighs = (REFINED..STATES).contains(&age);
            let (rows, mut means) = (chain.conditionals(weighs)?, zeros(series * p)?);
            let mut sums = vec![0.0; p];
            rows.chunks(2 * p + 1).for_each(|row| add_scaled(&mut sums, 1.0, &row[p..]));
            seen += 1.0;
            let outputs = means.chunks_mut(p).zip(variances.chunks_mut(p));
            for (row, (means, variances)) in rows.chunks(2 * p + 1).zip(outputs) {
                means.iter_mut().zip(row).for_each(|(out, &x)| *out = x as f32);
                variances
                    .iter_mut()
                    .zip(&row[p..])
                    .for_each(|(mean, x)| *mean += (x - *mean) * (1.0 / seen));
                log_weights.extend(weighs.then_some(row[2 * p]));
            }
            let write = |&(name, width): &(&str, usize)| {
                let mut values = vec![0.0; width];
                chain.write_shared(name, &mut values);
                values
            };
            states.push(State {
                means,
                scales: chain.scales(),
                variances: sums,
                shared: shared.iter().map(write).collect(),
            });
            if states.len() < STATES {
                continue;
            }
            let centre = mean(&states);
            let (totals, errors) = spreads(&states, &centre, &variances, p);
            let between = spread_error(&states, &centre, &variances, p);
            let typical = (errors.iter().map(|x| x * x).sum::<f64>() / series as f64).sqrt();
            if typical <= PRECISION && between <= 2.0 * PRECISION || stride == 1 << DOUBLINGS {
                break (totals, errors, between);
            }
            (states, stride) = (states.into_iter().skip(1).step_by(2).collect(), 2 * stride);
        };
        Ok(Self {
            names: shared.iter().map(|variable| variable.0).collect(),
            misfits: misfits(problem, &log_weights, &totals),
            spread_error,
            sds: variances.into_iter().map(f64::sqrt).collect(),
            states,
            errors,
        })
    }

    /// Draws from the approximation, in the place of chain number `index`.
    pub fn draws(&self, problem: &Problem, index: usize) -> Picks<'_> {
        let mut rng = Stream::new(problem.settings.seed, index, POPULATION - 2);
        let (normals, order) = (Normals::new(&mut rng), (0..STATES).collect());
        Picks { solution: self, rng, normals, order, state: &self.states[0] }
    }
}

/// The SD of log w for each dimension that a series' data pin down. A mean that is off by e SDs in
/// each of them gives e, and widths that are off by a share e give √2 e. `log_weights` is (sweep,
/// series), and `totals` are the summed posterior variances.
fn misfits(problem: &Problem, log_weights: &[f64], totals: &[f64]) -> Vec<f64> {
    let count = (log_weights.len() / totals.len()) as f64;
    let (mut means, mut squares) = (vec![0.0; totals.len()], vec![0.0; totals.len()]);
    log_weights.chunks(totals.len()).for_each(|row| add_scaled(&mut means, count.recip(), row));
    for row in log_weights.chunks(totals.len()) {
        squares
            .iter_mut()
            .zip(row)
            .zip(&means)
            .for_each(|((sum, x), mean)| *sum += (x - mean).powi(2));
    }
    let dimensions =
        problem.units.iter().zip(totals).map(|(x, total)| x.whittle.information() * total);
    squares
        .iter()
        .zip(dimensions)
        .map(|(sum, n)| (sum / (count - 1.0) / n.max(1.0)).sqrt())
        .collect()
}

/// Draws that take the states in shuffled turns, each with fresh noise in θ.
pub struct Picks<'a> {
    solution: &'a Solution,
    rng: Stream,
    normals: Normals,
    order: Vec<usize>,
    state: &'a State,
}

impl Chain for Picks<'_> {
    fn sweep(&mut self, sweep: usize) -> Result<()> {
        let at = sweep % STATES;
        self.order.swap(at, at + self.rng.below(STATES - at));
        self.state = &self.solution.states[self.order[at]];
        Ok(())
    }

    fn write_thetas(&mut self, out: &mut [f64]) -> Result<()> {
        Kernel::best().enable(
            #[inline(always)]
            || {
                let laws = self.state.means.chunks(512).zip(self.solution.sds.chunks(512));
                for (out, (means, sds)) in out.chunks_mut(512).zip(laws) {
                    self.normals.fill_row(out);
                    for ((out, &mean), sd) in out.iter_mut().zip(means).zip(sds) {
                        *out = f64::from(mean) + sd * *out;
                    }
                }
            },
        );
        Ok(())
    }

    fn scales(&self) -> Vec<f64> {
        self.state.scales.clone()
    }

    fn write_shared(&self, name: &str, out: &mut [f64]) {
        let mut kept = self.solution.names.iter().zip(&self.state.shared);
        if let Some((_, values)) = kept.find(|own| *own.0 == name) {
            out.copy_from_slice(values);
        }
    }

    fn acceptance(&self, _: Option<usize>) -> f64 {
        1.0
    }
}
