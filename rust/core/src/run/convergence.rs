//! Did the chains mix? Split R-hat and the effective sample size (ESS), which cost little beside
//! a fit.

use crate::math::kernel::Kernel;
use crate::math::linalg::dot;
use std::f64::consts::PI;

/// The thresholds for the population's spectra and the covariates' effects.
pub const MAX_RHAT: f64 = 1.01;
/// See [`MAX_RHAT`].
pub const MIN_ESS: f64 = 400.0;
/// The largest of many series' R-hats exceeds 1.01 by chance alone.
pub const MAX_INDIVIDUAL_RHAT: f64 = 1.05;
/// A series or a population that accepts fewer of its proposals is stuck.
pub const MIN_ACCEPTANCE: f64 = 0.1;
/// The most that the variational sampler's misfit may be, in posterior SDs: for one series, and as a
/// root mean square over the others.
pub const MAX_MISFIT: [f64; 2] = [0.75, 0.3];
/// The same for its sampling error. The first also holds for the spread between the series.
pub const MAX_SAMPLING_ERROR: [f64; 2] = [0.3, 0.2];
/// One series, and one more in this many, may fail without making the whole run longer.
const ODD: usize = 200;
/// The autocorrelation is followed no further, which bounds the cost.
const LAGS: usize = 2000;

/// Whether so few of `count` series have `failed` that they are to be named, and not waited for.
pub(crate) fn are_few(failed: usize, count: usize) -> bool {
    failed <= usize::from(count > 1) + count / ODD
}

/// Whether the variational sampler can be trusted for the cohort, and for each series.
pub(crate) fn judge(
    misfits: &[f64],
    errors: &[f64],
    spread_error: f64,
    draws: usize,
) -> (bool, Vec<bool>) {
    let is_sound =
        |(misfit, error): (&f64, &f64)| *misfit <= MAX_MISFIT[0] && *error <= MAX_SAMPLING_ERROR[0];
    let sound: Vec<bool> = misfits.iter().zip(errors).map(is_sound).collect();
    let count = sound.iter().filter(|sound| **sound).count();
    let typical = |all: &[f64]| {
        let own = all.iter().zip(&sound).filter(|own| *own.1);
        (own.map(|own| own.0 * own.0).sum::<f64>() / count as f64).sqrt()
    };
    let is_close = typical(misfits) <= MAX_MISFIT[1] && typical(errors) <= MAX_SAMPLING_ERROR[1];
    let is_enough = spread_error <= MAX_SAMPLING_ERROR[0] && draws as f64 >= MIN_ESS;
    (is_close && is_enough && are_few(sound.len() - count, sound.len()), sound)
}

/// The worst R-hat and ESS seen so far.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Mixing {
    pub rhat: f64,
    pub ess: f64,
}

impl Mixing {
    pub const PERFECT: Self = Self { rhat: 0.0, ess: f64::INFINITY };
    const STUCK: Self = Self { rhat: f64::INFINITY, ess: 0.0 };

    pub fn worst(self, other: Self) -> Self {
        Self { rhat: self.rhat.max(other.rhat), ess: self.ess.min(other.ess) }
    }

    pub fn suffices(self) -> bool {
        self.rhat <= MAX_RHAT && self.ess >= MIN_ESS
    }

    /// Over `p` frequencies of each curve. Each chain holds `draws` rows of whole curves.
    pub fn of_curves(chains: &[&[f64]], draws: usize, p: usize) -> Self {
        let (width, half) = (chains[0].len() / draws, draws / 2);
        if half < 2 {
            return Self::STUCK;
        }
        let cos: Vec<f64> = (0..p).map(|j| (PI * j as f64 / (p - 1) as f64).cos()).collect();
        let (kernel, total) = (Kernel::best(), 2 * half * chains.len());
        let (mut traces, mut worst) = (vec![0.0; p * total], Self::PERFECT);
        for first in (0..width).step_by(p) {
            let rows = chains.iter().flat_map(|chain| chain.chunks(width).skip(draws % 2));
            for (draw, row) in rows.enumerate() {
                for (j, value) in kernel.curve(&cos, &row[first..][..p]).into_iter().enumerate() {
                    traces[j * total + draw] = value;
                }
            }
            worst = traces.chunks_mut(total).map(|x| Self::of(x, half)).fold(worst, Self::worst);
        }
        worst
    }

    /// Of one quantity, whose half chains of `n` draws lie end to end. They are centred in place.
    fn of(trace: &mut [f64], n: usize) -> Self {
        let (size, halves) = (n as f64, (trace.len() / n) as f64);
        let mut means = vec![];
        for half in trace.chunks_mut(n) {
            let mean = half.iter().sum::<f64>() / size;
            half.iter_mut().for_each(|x| *x -= mean);
            means.push(mean);
        }
        let covariance =
            |lag: usize| trace.chunks(n).map(|x| dot(&x[lag..], x)).sum::<f64>() / (halves * size);
        let (centre, within) =
            (means.iter().sum::<f64>() / halves, covariance(0) * size / (size - 1.0));
        let between = means.iter().map(|m| (m - centre).powi(2)).sum::<f64>() / (halves - 1.0);
        let pooled = covariance(0) + between;
        if !(within > 0.0 && pooled.is_finite()) {
            return Self::STUCK;
        }
        // Geyer's sum of pairs, while they stay positive and fall.
        let correlation = |lag| 1.0 - (within - covariance(lag)) / pooled;
        let (mut pair, mut time) = (f64::INFINITY, -1.0);
        for lag in (0..n.min(LAGS) - 1).step_by(2) {
            pair = pair.min(correlation(lag) + correlation(lag + 1));
            if pair <= 0.0 {
                // Draws that alternate would otherwise be given too much credit.
                time += correlation(lag).max(0.0);
                break;
            }
            time += 2.0 * pair;
        }
        Self {
            rhat: (pooled / within).sqrt(),
            ess: halves * size / f64::max(time, (halves * size).log10().recip()),
        }
    }
}
