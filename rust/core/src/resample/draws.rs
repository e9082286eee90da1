//! The resampling loop. Each resample gives every person one random number, which all of that
//! person's channels and contrasts share, so their dependence is kept.

use super::Resampling;
use super::block::{Block, Outcome};
use super::people::{Chance, People};
use crate::error::Result;
use crate::math::parallel::on_threads;
use crate::math::random::{RESAMPLES, Stream};
use ndarray::Array2;
use statrs::function::factorial::ln_factorial;
use std::collections::{BTreeMap, BTreeSet};

/// Resamples whose outcomes are held at once: few enough to stay in the cache.
const BATCH: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scheme {
    /// Each person's sign, which is exact for paired data. All are tried if they are few.
    Flips,
    Rotations,
}

/// How many ways the design could have labelled these people, short of renaming the labels.
pub fn arrangements(contrasts: &[&People]) -> f64 {
    let mut classes: BTreeMap<usize, Vec<(usize, usize)>> = BTreeMap::new();
    for (row, people) in contrasts.iter().enumerate() {
        for person in &people.people {
            classes.entry(person.subject).or_default().push((row, person.class));
        }
    }
    let count = classes.len();
    if contrasts.iter().all(|people| people.chance == Chance::Sign) {
        return (count as f64 - 1.0).exp2();
    }
    if contrasts.iter().all(|people| people.chance == Chance::Order) {
        // Someone in several contrasts has at least three recordings to put in order.
        let orders = |own: &Vec<_>| if own.len() > 1 { 6.0 } else { 2.0 };
        let most = classes.values().map(orders).fold(1.0, f64::max);
        return classes.values().map(orders).product::<f64>() / most;
    }
    let mut sizes: BTreeMap<Vec<(usize, usize)>, u64> = BTreeMap::new();
    classes.into_values().for_each(|class| *sizes.entry(class).or_default() += 1);
    let mut alike: BTreeMap<u64, u64> = BTreeMap::new();
    sizes.values().filter(|&&size| size > 1).for_each(|&size| *alike.entry(size).or_default() += 1);
    let repeats: f64 = sizes.values().chain(alike.values()).map(|&n| ln_factorial(n)).sum();
    (ln_factorial(count as u64) - repeats).exp().round()
}

/// `statistic` of the blocks' outcomes: as observed, and then in each resample.
pub fn resample<T: Send>(
    blocks: &[Block],
    scheme: Scheme,
    settings: &Resampling,
    statistic: impl Fn(&[Outcome]) -> T + Sync,
) -> Result<Vec<T>> {
    let ids: BTreeSet<usize> = blocks.iter().flat_map(Block::ids).collect();
    // Flipping everyone changes nothing, so the last person keeps their sign.
    let all = (scheme == Scheme::Flips && ids.len() <= 24)
        .then(|| (1 << (ids.len() - 1)) - 1)
        .filter(|&all| all <= settings.resamples);
    let (count, width) = (all.unwrap_or(settings.resamples), ids.last().map_or(0, |id| id + 1));
    let batch = |at: usize| {
        let numbers = at * BATCH..count.min((at + 1) * BATCH);
        let mut draws = Array2::zeros((numbers.len(), width));
        for (number, mut row) in numbers.zip(draws.rows_mut()) {
            let mut rng = Stream::new(settings.seed, RESAMPLES, number);
            for (place, &id) in ids.iter().enumerate() {
                row[id] = match (all, scheme) {
                    (Some(_), _) => 1.0 - 2.0 * ((number + 1) >> place & 1) as f32,
                    (None, Scheme::Flips) => rng.normal().signum() as f32,
                    (None, Scheme::Rotations) => rng.normal() as f32,
                };
            }
        }
        let moments: Vec<_> = blocks.iter().map(|block| block.resampled(draws.view())).collect();
        (0..draws.nrows())
            .map(|row| statistic(&moments.iter().map(|all| all.row(row)).collect::<Vec<_>>()))
            .collect::<Vec<T>>()
    };
    let observed = statistic(&blocks.iter().map(|block| block.observed.row(0)).collect::<Vec<_>>());
    let batches = on_threads(settings.threads(), count.div_ceil(BATCH), batch)?;
    Ok(std::iter::once(observed).chain(batches.into_iter().flatten()).collect())
}

/// The values of a statistic as observed and in the resamples.
pub struct Law(Vec<f64>);

impl Law {
    pub fn new(values: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted: Vec<f64> = values.into_iter().collect();
        sorted.sort_unstable_by(f64::total_cmp);
        Self(sorted)
    }

    /// The share that are at least `value`, or that fall short of it only by rounding.
    pub fn tail(&self, value: f64) -> f64 {
        let below = self.0.partition_point(|x| *x < value - 1e-4 * value.abs());
        (self.0.len() - below) as f64 / self.0.len() as f64
    }

    /// What a statistic must exceed for its tail to be 1 − `prob` at most.
    pub fn critical(&self, prob: f64) -> f64 {
        let beyond = ((1.0 - prob) * self.0.len() as f64 + 1e-9) as usize;
        self.0[self.0.len().saturating_sub(beyond + 1)]
    }
}
