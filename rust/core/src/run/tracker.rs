//! Running summaries of many spectra as their draws pass: means, R-hats and covariances.

use crate::error::Result;
use crate::math::kernel::Kernel;
use crate::math::linalg::{add_scaled, dot, packed};
use crate::math::memory::{take, zeros};
use crate::math::parallel::{Workers, chunk_size};

/// Draws join the sums this many at a time, so that those stay out of the cache in between.
const BATCH: usize = 32;
/// The products are summed this many at a time.
const ACROSS: usize = 16;

/// One chain's sums for each spectrum. Draws are counted from its first one, so little cancels, and
/// single precision keeps about six digits.
pub struct Tracker {
    p: usize,
    first: Vec<f32>,
    /// The draws that wait, as (draw, spectrum, basis), how many they are, and their half.
    waiting: Vec<f32>,
    held: usize,
    half: usize,
    /// For each spectrum: sums, then sums of squares, of the first half, then of the second.
    halves: Vec<f64>,
    counts: [usize; 2],
    /// For each spectrum, the packed outer products. Empty if covariances are not wanted.
    products: Vec<f32>,
}

/// What all chains' trackers show, for each spectrum in turn.
pub struct Moments {
    pub means: Vec<f64>,
    pub rhats: Vec<f64>,
}

/// Adds the outer products of some draws, which are the padded `rows`.
#[inline(always)]
fn absorb(mut products: &mut [f32], rows: &[f32], p: usize) {
    let width = p.next_multiple_of(ACROSS);
    for a in (0..p).step_by(4) {
        let mut outputs = [0, 1, 2, 3].map(|k| take(&mut products, a + k + 1));
        for first in (0..=a).step_by(ACROSS) {
            let mut sums = [[0.0; ACROSS]; 4];
            for row in rows.chunks_exact(width) {
                let (sizes, part) = (&row[a..][..4], &row[first..][..ACROSS]);
                for k in 0..4 {
                    for b in 0..ACROSS {
                        sums[k][b] += sizes[k] * part[b];
                    }
                }
            }
            for (out, sums) in outputs.iter_mut().zip(&sums).filter(|own| !own.0.is_empty()) {
                out[first..].iter_mut().zip(sums).for_each(|(out, sum)| *out += sum);
            }
        }
    }
}

impl Tracker {
    pub fn new(count: usize, p: usize, covariances: bool) -> Result<Self> {
        Ok(Self {
            p,
            first: zeros(count * p)?,
            waiting: zeros(BATCH * count * p)?,
            held: 0,
            half: 0,
            halves: zeros(4 * count * p)?,
            counts: [0; 2],
            products: zeros(count * usize::from(covariances) * packed(p, 0))?,
        })
    }

    /// The doubles that one spectrum's summaries take up.
    pub fn size(p: usize, covariances: bool) -> usize {
        4 * p + (usize::from(covariances) * packed(p, 0) + (1 + BATCH) * p).div_ceil(2)
    }

    /// Adds one draw of every spectrum to this `half`.
    pub fn add(&mut self, half: usize, thetas: &[f64], workers: Workers) -> Result<()> {
        if half != self.half || self.held == BATCH {
            self.flush(workers)?;
        }
        if self.counts == [0; 2] {
            self.first.iter_mut().zip(thetas).for_each(|(first, theta)| *first = *theta as f32);
        }
        let row = self.waiting[self.held * thetas.len()..].iter_mut().zip(thetas).zip(&self.first);
        Kernel::best().enable(
            #[inline(always)]
            || {
                for ((out, theta), &first) in row {
                    *out = (theta - f64::from(first)) as f32;
                }
            },
        );
        (self.half, self.held) = (half, self.held + 1);
        self.counts[half] += 1;
        Ok(())
    }

    /// Adds the draws that wait to the sums. It must come before any summary.
    pub fn flush(&mut self, workers: Workers) -> Result<()> {
        let (p, total, held) = (self.p, self.first.len(), std::mem::take(&mut self.held));
        let (size, width) = (chunk_size(total / p), p.next_multiple_of(ACROSS));
        let mut products = &mut self.products[..];
        let chunks = self.halves.chunks_mut(4 * size * p).enumerate();
        let parts: Vec<_> = chunks
            .map(|(at, x)| (at * size, take(&mut products, x.len() / (4 * p) * packed(p, 0)), x))
            .collect();
        let (waiting, half) = (&self.waiting[..held * total], self.half);
        let add = |(first, mut products, sums): (usize, &mut [f32], &mut [f64])| {
            let mut rows = vec![0.0; held * width];
            Kernel::best().enable(
                #[inline(always)]
                || {
                    for (at, sums) in (first..).zip(sums.chunks_exact_mut(4 * p)) {
                        for (row, draw) in
                            rows.chunks_exact_mut(width).zip(waiting.chunks_exact(total))
                        {
                            row[..p].copy_from_slice(&draw[at * p..][..p]);
                        }
                        let (sums, squares) = sums[2 * half * p..][..2 * p].split_at_mut(p);
                        for row in rows.chunks_exact(width) {
                            for ((sum, square), &x) in sums.iter_mut().zip(&mut *squares).zip(row) {
                                *sum += f64::from(x);
                                *square += f64::from(x) * f64::from(x);
                            }
                        }
                        if !products.is_empty() {
                            absorb(take(&mut products, packed(p, 0)), &rows, p);
                        }
                    }
                },
            );
            Ok(())
        };
        workers.map(parts, add).map(drop)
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

    /// Each spectrum's mean, and the split R-hat of its log spectrum. The basis is orthonormal, so
    /// sums over coefficients are means over frequency.
    pub fn moments(chains: &[&Self]) -> Moments {
        let (p, sizes) = (chains[0].p, chains[0].counts.map(|n| n as f64));
        let (count, halves) = (chains[0].first.len() / p, 2.0 * chains.len() as f64);
        let (mut means, mut rhats) = (vec![0.0; count * p], vec![]);
        let share = (chains.len() as f64 * (sizes[0] + sizes[1])).recip();
        for (at, means) in means.chunks_mut(p).enumerate() {
            // Each half chain's size, origin, sums and sums of squares.
            let parts = chains.iter().flat_map(|chain| {
                let own = chain.halves[4 * at * p..][..4 * p].chunks(2 * p).zip(sizes);
                own.map(|(own, n)| (n, &chain.first[at * p..][..p], &own[..p], &own[p..]))
            });
            for (n, first, sums, _) in parts.clone() {
                (0..p).for_each(|b| means[b] += share * (n * f64::from(first[b]) + sums[b]));
            }
            // These are not finite if the draws are too few.
            let (mut within, mut between) = (0.0, 0.0);
            for (n, first, sums, squares) in parts {
                within +=
                    (squares.iter().sum::<f64>() - dot(sums, sums) / n).abs() / (n - 1.0) / halves;
                let apart = |b: usize| (f64::from(first[b]) + sums[b] / n - means[b]).powi(2);
                between += (0..p).map(apart).sum::<f64>() / (halves - 1.0);
            }
            rhats.push((1.0 - sizes[0].recip() + between / within).sqrt());
        }
        Moments { means, rhats }
    }

    /// Each spectrum's packed covariance about these `means`, or nothing if they were not wanted.
    pub fn covariances(chains: Vec<Self>, means: &[f64]) -> Result<Vec<f64>> {
        let (p, share) = (chains[0].p, (chains.len() as f64).recip());
        let mut all: Vec<f64> = zeros(chains[0].products.len())?;
        for Self { first, halves, counts, products, .. } in chains {
            let draws = (counts[0] + counts[1]) as f64;
            let parts = all.chunks_mut(packed(p, 0)).zip(products.chunks(packed(p, 0)));
            for (at, (mut out, products)) in parts.enumerate() {
                // The chain's mean, from its first draw and from the mean of all chains.
                let own =
                    |b: usize| (halves[4 * at * p + b] + halves[(4 * at + 2) * p + b]) / draws;
                let apart = |b: usize| own(b) + f64::from(first[at * p + b]) - means[at * p + b];
                let (own, apart): (Vec<_>, Vec<_>) = (0..p).map(|b| (own(b), apart(b))).unzip();
                for a in 0..p {
                    let row = take(&mut out, a + 1).iter_mut().zip(&products[packed(a, 0)..]);
                    for ((out, &sum), (x, y)) in row.zip(own.iter().zip(&apart)) {
                        *out +=
                            share * (f64::from(sum) * draws.recip() - own[a] * x + apart[a] * y);
                    }
                }
            }
        }
        Ok(all)
    }
}
