//! One periodogram's power in a band: summed directly, from its smooth spectrum, or between them.
//!
//! The Whittle fit matches the mean of periodogram / spectrum, not the spectrum's integral. So it
//! loses power from a line, and spills power across a steep edge. The direct sum has no such bias,
//! but borrows no strength.

use crate::error::{Result, ensure};
use crate::input::data::{Periodogram, PowerLaw};
use crate::math::kernel::Kernel;
use crate::math::linalg::{dot, packed};
use crate::math::octet::{Octet, cosines, logs};
use crate::math::order::running_median;
use nalgebra::DMatrix;
use statrs::consts::EULER_MASCHERONI;
use statrs::function::gamma::digamma;
use std::f64::consts::{FRAC_1_SQRT_2, PI};

/// The lowest and the highest angle.
pub type Band = [f64; 2];

/// The squared z score at which the smooth and the direct estimate count equally.
const EVEN_ODDS: f64 = 6.0;
/// The variance of x − log x for a standard exponential x.
const DEVIANCE_VARIANCE: f64 = PI * PI / 6.0 - 1.0;

pub fn check(bands: &[Band]) -> Result<()> {
    for [low, high] in bands {
        ensure!(
            0.0 <= *low && low < high && *high <= PI + 1e-9,
            Setting,
            "the band {low} to {high} must rise within 0 to pi; give radians per sample"
        );
    }
    Ok(())
}

/// What a run of `plain` ordinates is worth, under a taper that gives them this `weight`. A taper
/// correlates neighbouring ordinates, and those at the run's edges have but one.
pub fn effective_count(plain: f64, weight: f64) -> f64 {
    let inflation = weight.recip();
    plain / (inflation - (inflation - 1.0).max(0.0) / plain)
}

/// The step by which three or more `angles` rise, if they do so evenly.
fn even_step(angles: &[f64]) -> Option<f64> {
    let step = (angles.get(2..)?.last()? - angles[0]) / (angles.len() - 1) as f64;
    let is_even = |(a, b): (&f64, &f64)| (b - a - step).abs() < 1e-3 * step;
    let count = Kernel::best().enable(
        #[inline(always)]
        || angles.iter().zip(&angles[1..]).map(|pair| usize::from(is_even(pair))).sum::<usize>(),
    );
    (count + 1 == angles.len()).then_some(step)
}

/// The ordinates in one band.
pub struct Direct<'a> {
    series: &'a Periodogram,
    /// Each one's position, and the share of its frequency step that lies in the band.
    inside: Vec<(usize, f64)>,
    /// Their effective number.
    count: f64,
    /// The log of their sum, less the bias that taking the log brings.
    pub log_power: f64,
}

impl<'a> Direct<'a> {
    /// `None` if the band holds no ordinate, or only zeros.
    pub fn new(series: &'a Periodogram, [low, high]: Band) -> Option<Self> {
        let (angles, mut inside, mut first) = (&series.angles, vec![], 0);
        // Each segment's angles rise in even steps. Angles in any other order count whole or not.
        let mut add = |run: &[f64], step: Option<f64>| {
            let half = step.map_or(1e-12, |step| step / 2.0);
            let span =
                run.partition_point(|w| w + half <= low)..run.partition_point(|w| w - half < high);
            let share = |w: f64| ((w + half).min(high) - (w - half).max(low)) / (2.0 * half);
            inside.extend(span.map(|j| (first + j, share(run[j]))));
            first += run.len();
        };
        match even_step(angles) {
            None => angles.chunk_by(|a, b| a < b).for_each(|run| add(run, even_step(run))),
            step => add(angles, step),
        }
        let (mut shares, mut squares, mut sum) = (0.0, 0.0, 0.0);
        for &(j, c) in &inside {
            (shares, squares, sum) = (shares + c, squares + c * c, sum + c * series.ordinates[j]);
        }
        let count = effective_count(shares * shares / squares, series.weight);
        let log_power = (sum / shares * (high - low) / PI).ln() + count.ln() - digamma(count);
        log_power.is_finite().then_some(Self { series, inside, count, log_power })
    }

    /// The variance of `log_power`, from the periodogram alone. An ordinate far above its
    /// neighbours is a line, which varies only by beating with the noise around it.
    fn variance(&self) -> f64 {
        /// The mean of the median of 11 standard exponentials.
        const MEDIAN: f64 = 0.7365;
        let ordinates = &self.series.ordinates;
        let sum: f64 = self.inside.iter().map(|&(j, c)| c * ordinates[j]).sum();
        let around =
            |first: usize, last: usize| first.saturating_sub(5)..ordinates.len().min(last + 6);
        let span = around(self.inside[0].0, self.inside[self.inside.len() - 1].0);
        let medians =
            if span.len() < 11 { vec![] } else { running_median(&ordinates[span.clone()], 11) };
        let at_an_end = |j: usize| {
            let mut near = ordinates[around(j, j)].to_vec();
            let middle = near.len() / 2;
            *near.select_nth_unstable_by(middle, f64::total_cmp).1
        };
        let of = |&(j, c): &(usize, f64)| {
            let known = j.checked_sub(span.start + 5).and_then(|at| medians.get(at).copied());
            let level = known.unwrap_or_else(|| at_an_end(j)) / MEDIAN;
            let beats = if ordinates[j] > 8.0 * level { 2.0 } else { 1.0 };
            beats * c * c * (level / sum) * (ordinates[j] / sum)
        };
        (self.inside.iter().map(of).sum::<f64>() / self.series.weight).max(self.count.recip())
    }

    /// Under the log spectrum `theta`: the variance of `log_power`, and a z score for ordinates
    /// that scatter around the spectrum more than they should, as they do at a line.
    fn against(&self, theta: &[f64], law: PowerLaw) -> (f64, f64) {
        let angles: Vec<f64> = self.inside.iter().map(|&(j, _)| self.series.angles[j]).collect();
        let (_, curve) = log_spectrum(theta, law, &angles);
        let top = curve.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let ordinates: Vec<_> =
            self.inside.iter().map(|own| self.series.ordinates[own.0]).collect();
        let mut logs = logs(&ordinates);
        logs.iter_mut().zip(&curve).for_each(|(log, g)| *log = (*log - g).clamp(-12.0, 12.0));
        let ratios = Octet::map(
            &logs,
            #[inline(always)]
            |x| x.exp(),
        );
        let sizes = Octet::map(
            &curve,
            #[inline(always)]
            |g| (g - top).exp(),
        );
        let (mut total, mut squares, mut excess) = (0.0, 0.0, 0.0);
        for (((&(_, c), size), ratio), log) in self.inside.iter().zip(sizes).zip(ratios).zip(logs) {
            let size = c * size;
            (total, squares) = (total + size, squares + size * size);
            excess += size * (ratio - log - 1.0 - EULER_MASCHERONI);
        }
        let squares = squares / self.series.weight;
        (squares / (total * total), excess / (DEVIANCE_VARIANCE * squares).sqrt())
    }
}

/// The cosine of each angle, and the log spectrum there.
fn log_spectrum(theta: &[f64], law: PowerLaw, angles: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let cos = cosines(angles);
    let mut curve = Kernel::best().curve(&cos, theta);
    law.add_to(&mut curve, 1.0, angles);
    (cos, curve)
}

/// `theta` after one Fisher step on the periodogram's likelihood.
pub fn stepped(series: &Periodogram, law: PowerLaw, theta: &[f64]) -> Vec<f64> {
    /// A line that the curve misses counts for no more than this many times the curve.
    const LARGEST_RATIO: f64 = 20.0;
    let (cos, mut ratios) = log_spectrum(theta, law, &series.angles);
    ratios.iter_mut().for_each(|g| *g = -*g);
    Kernel::best().exp(&mut ratios);
    for (ratio, y) in ratios.iter_mut().zip(&series.ordinates) {
        *ratio = ((*ratio * y).min(LARGEST_RATIO) - 1.0) / cos.len() as f64;
    }
    let steps = Kernel::best().moments(&cos, &ratios, theta.len());
    theta.iter().zip(steps).map(|(theta, step)| theta + step).collect()
}

/// The log of the integral of exp(curve) over a band, and its gradient in the coefficients.
pub fn smooth(theta: &[f64], law: PowerLaw, [low, high]: Band) -> (f64, Vec<f64>) {
    let (kernel, width) = (Kernel::best(), high - low);
    // Midpoints, eight for each period of the fastest cosine.
    let count = 32 + (4.0 * theta.len() as f64 * width / PI) as usize;
    let angles: Vec<f64> =
        (0..count).map(|k| low + width * (k as f64 + 0.5) / count as f64).collect();
    let (cos, mut shares) = log_spectrum(theta, law, &angles);
    let top = shares.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    shares.iter_mut().for_each(|g| *g -= top);
    kernel.exp(&mut shares);
    let total: f64 = shares.iter().sum();
    shares.iter_mut().for_each(|share| *share /= total);
    (top + (total / count as f64 * width / PI).ln(), kernel.moments(&cos, &shares, theta.len()))
}

/// The coefficients of the log of the posterior mean spectrum: the mean log spectrum plus half its
/// variance, which is a curve of twice the order.
fn log_mean_spectrum(mean: &[f64], covariance: &[f64]) -> Vec<f64> {
    let mut theta = mean.to_vec();
    theta.resize(2 * mean.len() - 1, 0.0);
    let cosine = |k: usize| if k == 0 { 1.0 } else { FRAC_1_SQRT_2 };
    for a in 0..mean.len() {
        for (b, entry) in covariance[packed(a, 0)..][..=a].iter().enumerate() {
            let half = if a == b { 0.5 * entry } else { *entry };
            if b == 0 {
                theta[a] += half;
            } else {
                theta[a - b] += half * cosine(a - b);
                theta[a + b] += half * cosine(a + b);
            }
        }
    }
    theta
}

/// One periodogram's band powers, before they are reconciled with its group's.
pub struct Own {
    pub logs: Vec<f64>,
    pub covariance: DMatrix<f64>,
    /// How freely each may still be shifted: the noise in the part that is smooth.
    pub give: Vec<f64>,
}

impl Own {
    pub fn new(
        series: &Periodogram,
        law: PowerLaw,
        mean: &[f64],
        covariance: &[f64],
        bands: &[Band],
    ) -> Self {
        let (p, theta) = (mean.len(), log_mean_spectrum(mean, covariance));
        let (mut logs, slopes): (Vec<_>, Vec<_>) =
            bands.iter().map(|&b| smooth(&theta, law, b)).unzip();
        let entry = |a: usize, b: usize| {
            let (x, y) = (&slopes[a], &slopes[b]);
            let row = |i: usize| {
                let row = &covariance[packed(i, 0)..][..=i];
                x[i] * dot(row, y) + y[i] * dot(&row[..i], x)
            };
            (0..p).map(row).sum::<f64>()
        };
        let mut covariance = DMatrix::from_fn(bands.len(), bands.len(), entry);
        let (mut give, mut growth) = (vec![], vec![]);
        for (k, (log, &band)) in logs.iter_mut().zip(bands).enumerate() {
            let variance = covariance[(k, k)].max(1e-12);
            *log -= 0.5 * variance;
            let Some(direct) = Direct::new(series, band) else {
                give.push(variance);
                growth.push(1.0);
                continue;
            };
            let ((noise, scatter), gap) = (direct.against(mean, law), direct.log_power - *log);
            // The smooth estimate is made from the same ordinates, so the gap is less noisy than
            // the sum. Where smoothing gains little, a small gap is enough to give it up.
            let score =
                (gap * gap / (noise - variance).max(0.1 * noise)).max(scatter * scatter.abs());
            let moved = 1.0 / (1.0 + (0.7 * (EVEN_ODDS - score)).exp());
            let own = if moved > 0.05 { direct.variance() } else { noise };
            *log += moved * gap;
            let blended = (1.0 - moved) * (variance + moved * gap * gap) + moved * own;
            growth.push((blended / variance).sqrt());
            give.push((1.001 - moved) * noise);
        }
        for a in 0..bands.len() {
            (0..bands.len()).for_each(|b| covariance[(a, b)] *= growth[a] * growth[b]);
        }
        Self { logs, covariance, give }
    }
}
