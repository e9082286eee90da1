//! Running summaries of many spectra as their draws pass: means, R-hats and covariances.

use crate::error::Result;
use crate::math::kernel::Kernel;
use crate::math::linalg::{add_scaled, packed};
use crate::math::memory::{take, zeros};
use crate::math::parallel::{Workers, chunk_size};

/// Draws are added to the covariances this many at a time, so that those stay out of the cache
/// in between.
const BATCH: usize = 8;

/// One chain's sums for each spectrum, of its coefficients less a fixed `start`.
pub struct Tracker {
    p: usize,
    /// For each spectrum: sums, then sums of squares, of the first half, then of the second.
    halves: Vec<f64>,
    counts: [usize; 2],
    /// For each spectrum: the packed outer products, then the chain's first draw and the draws
    /// that wait to join the products. Empty if covariances are not wanted. Draws are counted from
    /// that first one, so little cancels, and single precision keeps about six digits.
    products: Vec<f32>,
    waiting: Vec<f32>,
}

/// What all chains' trackers show, for each spectrum in turn.
pub struct Moments {
    pub means: Vec<f64>,
    pub rhats: Vec<f64>,
}

/// Adds the outer products of the `waiting` draws, and clears them.
#[inline(always)]
fn absorb(mut products: &mut [f32], waiting: &mut [f32]) {
    let p = waiting.len() / BATCH;
    for a in 0..p {
        let row = take(&mut products, a + 1);
        let draws: [&[f32]; BATCH] = std::array::from_fn(|k| &waiting[k * p..][..=a]);
        let sizes = draws.map(|draw| draw[a]);
        for (b, sum) in row.iter_mut().enumerate() {
            *sum += (0..BATCH).fold(0.0, |sum, k| sum + sizes[k] * draws[k][b]);
        }
    }
    waiting.fill(0.0);
}

impl Tracker {
    pub fn new(count: usize, p: usize, covariances: bool) -> Result<Self> {
        let kept = count * usize::from(covariances);
        let (products, waiting) = (zeros(kept * packed(p, 0))?, zeros(kept * (1 + BATCH) * p)?);
        Ok(Self { p, halves: zeros(4 * count * p)?, counts: [0; 2], products, waiting })
    }

    /// The doubles that one spectrum's summaries take up.
    pub fn size(p: usize, covariances: bool) -> usize {
        4 * p + usize::from(covariances) * (packed(p, 0) + (1 + BATCH) * p).div_ceil(2)
    }

    /// Adds one draw of every spectrum to this `half`. `at` gives a spectrum's draw and its start.
    pub fn add<'t>(
        &mut self,
        half: usize,
        at: impl Fn(usize) -> [&'t [f64]; 2] + Sync,
        workers: Workers,
    ) -> Result<()> {
        let (p, count) = (self.p, self.halves.len() / (4 * self.p));
        let seen = self.counts[0] + self.counts[1];
        self.counts[half] += 1;
        let size = if workers.parallel { chunk_size(count) } else { count };
        let (mut products, mut waiting) = (&mut self.products[..], &mut self.waiting[..]);
        let parts: Vec<_> = (self.halves.chunks_mut(4 * size * p).enumerate())
            .map(|(chunk, sums)| {
                let n = sums.len() / (4 * p);
                let own = (
                    take(&mut products, n * packed(p, 0)),
                    take(&mut waiting, n * (1 + BATCH) * p),
                );
                (chunk * size, sums, own)
            })
            .collect();
        workers.map(parts, |(first, sums, (mut products, mut waiting))| {
            Kernel::best().enable(
                #[inline(always)]
                || {
                    for (index, sums) in sums.chunks_exact_mut(4 * p).enumerate() {
                        let [theta, start] = at(first + index).map(|x| &x[..p]);
                        let (sums, squares) = sums[2 * half * p..][..2 * p].split_at_mut(p);
                        for b in 0..p {
                            let deviation = theta[b] - start[b];
                            sums[b] += deviation;
                            squares[b] += deviation * deviation;
                        }
                        if products.is_empty() {
                            continue;
                        }
                        let (anchor, waiting) = take(&mut waiting, (1 + BATCH) * p).split_at_mut(p);
                        let (own, row) = (take(&mut products, packed(p, 0)), seen % BATCH * p);
                        if seen == 0 {
                            (0..p).for_each(|b| anchor[b] = (theta[b] - start[b]) as f32);
                        }
                        for (b, out) in waiting[row..][..p].iter_mut().enumerate() {
                            *out = (theta[b] - start[b] - f64::from(anchor[b])) as f32;
                        }
                        if (seen + 1).is_multiple_of(BATCH) {
                            absorb(own, waiting);
                        }
                    }
                },
            );
            Ok(())
        })?;
        Ok(())
    }

    /// Makes all draws so far the first half, as the chain is about to double.
    pub fn double(&mut self) {
        for sums in self.halves.chunks_exact_mut(4 * self.p) {
            let (first, second) = sums.split_at_mut(2 * self.p);
            add_scaled(first, 1.0, second);
            second.fill(0.0);
        }
        self.counts = [self.counts[0] + self.counts[1], 0];
    }

    /// Each spectrum's mean less its start, and the split R-hat of its log spectrum. The basis is
    /// orthonormal, so sums over coefficients are means over frequency.
    pub fn moments(chains: &[&Self]) -> Moments {
        let (p, sizes) = (chains[0].p, chains[0].counts.map(|n| n as f64));
        let (mut means, mut rhats) = (vec![], vec![]);
        for first in (0..chains[0].halves.len()).step_by(4 * p) {
            let (mut within, mut between) = (0.0, 0.0);
            for at in first..first + p {
                let halves = chains.iter().flat_map(|Self { halves, .. }| {
                    [0, 1].map(|k| [sizes[k], halves[at + 2 * k * p], halves[at + (2 * k + 1) * p]])
                });
                let [mean, inside, across] = analyse_variance(halves);
                means.push(mean);
                (within, between) = (within + inside, between + across);
            }
            rhats.push((1.0 - sizes[0].recip() + between / within).sqrt());
        }
        Moments { means, rhats }
    }

    /// Each spectrum's packed covariance, or nothing if they were not wanted. `shifts` are the
    /// means less the starts.
    pub fn covariances(chains: Vec<Self>, shifts: &[f64]) -> Result<Vec<f64>> {
        let (p, share) = (chains[0].p, (chains.len() as f64).recip());
        let mut all: Vec<f64> = zeros(chains[0].products.len())?;
        for Self { halves, counts, mut products, mut waiting, .. } in chains {
            let draws = (counts[0] + counts[1]) as f64;
            let parts = products.chunks_mut(packed(p, 0)).zip(waiting.chunks_mut((1 + BATCH) * p));
            for (at, (mut out, (products, waiting))) in
                all.chunks_mut(packed(p, 0)).zip(parts).enumerate()
            {
                let (anchor, waiting) = waiting.split_at_mut(p);
                absorb(products, waiting);
                // The chain's mean, from its first draw and from the mean of all chains.
                let offsets = |b: usize| {
                    let mean = (halves[4 * at * p + b] + halves[(4 * at + 2) * p + b]) / draws;
                    [mean - f64::from(anchor[b]), mean - shifts[at * p + b]]
                };
                let offsets: Vec<_> = (0..p).map(offsets).collect();
                for (a, x) in offsets.iter().enumerate() {
                    let row = take(&mut out, a + 1).iter_mut().zip(&products[packed(a, 0)..]);
                    for ((out, &sum), y) in row.zip(&offsets) {
                        *out += share * (f64::from(sum) / draws - x[0] * y[0] + x[1] * y[1]);
                    }
                }
            }
        }
        Ok(all)
    }
}

/// One coefficient's mean, and its variance within and between half chains, from each half's
/// count, sum and sum of squares. The variances are not finite if the draws are too few.
fn analyse_variance(halves: impl Iterator<Item = [f64; 3]> + Clone) -> [f64; 3] {
    let total = |f: &dyn Fn([f64; 3]) -> f64| halves.clone().map(f).sum::<f64>();
    let (k, mean) = (total(&|_| 1.0), total(&|[_, sum, _]| sum) / total(&|[n, ..]| n));
    let within = total(&|[n, sum, squares]| (squares - sum * sum / n) / (n - 1.0)) / k;
    [mean, within.abs(), total(&|[n, sum, _]| (sum / n - mean).powi(2)) / (k - 1.0)]
}
