//! The nearest mode of given parts, by Fisher scoring on the Whittle likelihood.
//!
//! A search makes hundreds of these fits for each periodogram. So the bins go eight at a time, each
//! peak touches only those under it, and a step's score reuses what its line search computed.

// The sums are fixed arrays that stay in registers, and iterators over them might not be inlined.
#![allow(clippy::needless_range_loop)]

use super::bins::Bins;
use super::curve::{Curve, EXPONENT, GIVE, KNEE, MOST_VALUES, Mode, Peaks, Prior, ROOM};
use crate::math::kernel::Kernel;
use crate::math::linalg::{cholesky, dot, packed, solve_lower, solve_upper};
use crate::math::octet::Octet;
use std::ops::Range;

const STEPS: usize = 40;
const TRIANGLE: usize = packed(MOST_VALUES, 0);

/// A curve at the bins. It is made once and filled again for each curve.
pub struct Trace {
    /// The log of each bin's mean over the curve, and that ratio itself.
    pub residuals: Vec<Octet>,
    ratios: Vec<Octet>,
    /// The derivatives of the log spectrum in the aperiodic values.
    slopes: Vec<[Octet; 4]>,
    /// For each peak, the octets that it reaches, and the derivatives in its three values there.
    bumps: [(Range<usize>, Vec<[Octet; 3]>); ROOM],
    peaks: Peaks,
}

impl Trace {
    pub fn new(bins: &Bins) -> Self {
        let count = bins.octets.len();
        Self {
            residuals: vec![Octet::ZERO; count],
            ratios: vec![Octet::ZERO; count],
            slopes: vec![[Octet::ZERO; 4]; count],
            bumps: std::array::from_fn(|_| (0..0, vec![[Octet::ZERO; 3]; count])),
            peaks: Peaks::default(),
        }
    }

    /// Follows a curve, and gives its log posterior.
    pub fn follow(&mut self, curve: &Curve, bins: &Bins) -> f64 {
        Kernel::best().enable(
            #[inline(always)]
            || {
                match (curve.shape.knee, curve.shape.floor) {
                    (false, false) => self.aperiodic::<false, false>(curve, bins),
                    (false, true) => self.aperiodic::<false, true>(curve, bins),
                    (true, false) => self.aperiodic::<true, false>(curve, bins),
                    (true, true) => self.aperiodic::<true, true>(curve, bins),
                }
                self.peaks = Peaks::of(curve, bins);
                self.add_peaks(bins);
                let mut likelihood = Octet::ZERO;
                for ((ratio, &r), own) in
                    self.ratios.iter_mut().zip(&self.residuals).zip(&bins.octets)
                {
                    *ratio = r.exp();
                    likelihood += own.counts * (r + 1.0 - *ratio);
                }
                likelihood.sum() + self.peaks.log_prior(curve, bins)
            },
        )
    }

    #[inline(always)]
    fn aperiodic<const BENT: bool, const FLOORED: bool>(&mut self, curve: &Curve, bins: &Bins) {
        for ((left, slopes), own) in
            self.residuals.iter_mut().zip(&mut self.slopes).zip(&bins.octets)
        {
            *left = own.powers - aperiodic::<BENT, FLOORED>(&curve.values, own.logs, slopes);
        }
    }

    #[inline(always)]
    fn add_peaks(&mut self, bins: &Bins) {
        for (k, (under, slopes)) in self.bumps[..self.peaks.count].iter_mut().enumerate() {
            let [centre, height, sd] = self.peaks.one(k);
            let scale = sd.recip();
            *under = bins.under(centre, sd);
            for at in under.clone() {
                let z = (bins.octets[at].freqs - centre) * scale;
                let bump = bell(z) * height;
                self.residuals[at] = self.residuals[at] - bump;
                slopes[at] = [bump * z * scale, bump, bump * z * z];
            }
        }
    }

    /// The gradient of the likelihood and its information, for the curve that was last followed.
    #[inline(always)]
    fn score<const FIRST: usize>(&mut self, bins: &Bins, gradient: &mut [f64], matrix: &mut [f64]) {
        let (mut own, mut pairs) = ([Octet::ZERO; FIRST], [[Octet::ZERO; FIRST]; FIRST]);
        for (at, octets) in bins.octets.iter().enumerate() {
            let (slopes, miss) = (&self.slopes[at], self.miss(at));
            for i in 0..FIRST {
                let weighted = slopes[i] * octets.counts;
                own[i] += weighted * miss;
                for j in 0..i + 1 {
                    pairs[i][j] += weighted * slopes[j];
                }
            }
        }
        for i in 0..FIRST {
            gradient[i] = own[i].sum();
            for j in 0..i + 1 {
                matrix[packed(i, j)] = pairs[i][j].sum();
            }
        }
        for (k, (under, bump)) in self.bumps[..self.peaks.count].iter().enumerate() {
            let row = FIRST + 3 * k;
            let (mut own, mut pairs) = ([Octet::ZERO; 3], [[Octet::ZERO; FIRST]; 3]);
            for at in under.clone() {
                let (slopes, miss) = (&self.slopes[at], self.miss(at));
                for i in 0..3 {
                    let weighted = bump[at][i] * bins.octets[at].counts;
                    own[i] += weighted * miss;
                    for j in 0..FIRST {
                        pairs[i][j] += weighted * slopes[j];
                    }
                }
            }
            for i in 0..3 {
                gradient[row + i] = own[i].sum();
                for j in 0..FIRST {
                    matrix[packed(row + i, j)] = pairs[i][j].sum();
                }
            }
            for (l, (beside, other)) in self.bumps[..=k].iter().enumerate() {
                let both = under.start.max(beside.start)..under.end.min(beside.end);
                let sums = products(bins, bump, other, both);
                for i in 0..3 {
                    for j in 0..if l < k { 3 } else { i + 1 } {
                        matrix[packed(row + i, FIRST + 3 * l + j)] = sums[i][j];
                    }
                }
            }
        }
    }

    /// Far above the curve, the log of the ratio is a better step than the ratio.
    #[inline(always)]
    fn miss(&self, at: usize) -> Octet {
        const EXP_4: f64 = 54.598_150_033_144_236;
        self.ratios[at].at_most(EXP_4) - 1.0 + (self.residuals[at] - 4.0).at_least(0.0)
    }
}

/// A Gaussian of height 1, which ends at four SDs.
#[inline(always)]
pub fn bell(z: Octet) -> Octet {
    (z * z).if_under(16.0.into(), (z * z * -0.5).exp(), Octet::ZERO)
}

/// The aperiodic part at the logs `x`. Its derivatives in the `values` go into `slopes`.
#[inline(always)]
pub fn aperiodic<const BENT: bool, const FLOORED: bool>(
    values: &[f64],
    x: Octet,
    slopes: &mut [Octet; 4],
) -> Octet {
    let (exponent, floor_at) = (values[EXPONENT], KNEE + usize::from(BENT));
    let line = x * -exponent + values[0];
    // The knee divides the line by `loss`, and the floor then multiplies it by `gain`.
    let (mut loss, mut kept) = (Octet::ONE, Octet::ONE);
    let mut own = [Octet::ONE, x * -1.0, Octet::ZERO, Octet::ZERO];
    if BENT {
        let gap = x * -1.0 + values[KNEE];
        loss = (gap * exponent).at_most(300.0).exp() + 1.0;
        kept = Octet::ONE / loss;
        (own[EXPONENT], own[KNEE]) = ((kept - 1.0) * gap - x, (kept - 1.0) * exponent);
    }
    if FLOORED {
        let gain = (line * -1.0 + values[floor_at]).at_most(300.0).exp() * loss + 1.0;
        let rest = Octet::ONE / gain;
        own = [rest, own[EXPONENT] * rest, own[KNEE] * rest, Octet::ZERO];
        own[floor_at] = Octet::ONE - rest;
        kept = kept * gain;
    }
    *slopes = own;
    if BENT || FLOORED { line + kept.ln() } else { line }
}

/// The weighted sums of the products of two peaks' derivatives.
#[inline(always)]
fn products(bins: &Bins, a: &[[Octet; 3]], b: &[[Octet; 3]], both: Range<usize>) -> [[f64; 3]; 3] {
    let (mut pairs, mut sums) = ([[Octet::ZERO; 3]; 3], [[0.0; 3]; 3]);
    if both.is_empty() {
        return sums;
    }
    for at in both {
        for i in 0..3 {
            let weighted = a[at][i] * bins.octets[at].counts;
            for j in 0..3 {
                pairs[i][j] += weighted * b[at][j];
            }
        }
    }
    for i in 0..3 {
        for j in 0..3 {
            sums[i][j] = pairs[i][j].sum();
        }
    }
    sums
}

/// The gradient of the log posterior at a curve, and its information.
struct Score {
    gradient: [f64; MOST_VALUES],
    information: [f64; TRIANGLE],
    /// The values that press on their bounds, as bits.
    pressing: u32,
}

impl Score {
    /// `trace` has just followed the `curve`.
    fn update(&mut self, curve: &Curve, bins: &Bins, priors: &[Prior], trace: &mut Trace) {
        let (gradient, matrix) = (&mut self.gradient, &mut self.information);
        Kernel::best().enable(
            #[inline(always)]
            || match curve.first() {
                2 => trace.score::<2>(bins, gradient, matrix),
                3 => trace.score::<3>(bins, gradient, matrix),
                _ => trace.score::<4>(bins, gradient, matrix),
            },
        );
        let (peaks, first) = (&trace.peaks, curve.first());
        self.pressing = 0;
        for (i, (&value, prior)) in curve.values.iter().zip(priors).enumerate() {
            let is_width = i >= first && (i - first) % 3 == 2;
            let mean = if is_width { peaks.usual.0[(i - first) / 3] } else { prior.mean };
            let precision = (prior.sd * prior.sd).recip();
            gradient[i] -= (value - mean) * precision;
            matrix[packed(i, i)] += precision;
            let (low, high) = prior.bounds;
            let presses = value <= low && gradient[i] < 0.0 || value >= high && gradient[i] > 0.0;
            self.pressing |= u32::from(presses) << i;
        }
        for k in (0..peaks.count).filter(|&k| peaks.overhang.0[k] > 0.0) {
            let (at, over, slope) = (first + 3 * k, peaks.overhang.0[k], peaks.leaning.0[k]);
            gradient[at] -= over * slope;
            gradient[at + 2] -= over / GIVE;
            matrix[packed(at, at)] += slope * slope;
            matrix[packed(at + 2, at)] += slope / GIVE;
            matrix[packed(at + 2, at + 2)] += (GIVE * GIVE).recip();
        }
    }

    /// The Cholesky factor of the information. The values in `held` cannot move.
    fn factor(&self, size: usize, held: u32, factor: &mut [f64]) {
        factor.copy_from_slice(&self.information[..factor.len()]);
        (0..size).filter(|i| held >> i & 1 == 1).for_each(|i| factor[packed(i, i)] += 1e12);
        cholesky(factor, size);
    }
}

/// The mode that is nearest to `start`.
pub fn mode(start: &Curve, bins: &Bins, trace: &mut Trace) -> Mode {
    let size = start.values.len();
    let priors: Vec<_> = (0..size).map(|at| start.prior(bins, at)).collect();
    let bounded = |at: usize, value: f64| value.clamp(priors[at].bounds.0, priors[at].bounds.1);
    let (mut curve, mut factor) = (start.clone(), vec![0.0; packed(size, 0)]);
    curve.values.iter_mut().enumerate().for_each(|(at, value)| *value = bounded(at, *value));
    let (mut best, mut tried) = (trace.follow(&curve, bins), curve.clone());
    let mut score =
        Score { gradient: [0.0; MOST_VALUES], information: [0.0; TRIANGLE], pressing: 0 };
    for taken in 0.. {
        score.update(&curve, bins, &priors, trace);
        score.factor(size, score.pressing, &mut factor);
        let step = &mut score.gradient[..size];
        solve_lower(&factor, step);
        if taken == STEPS || dot(step, step) < 0.01 {
            break;
        }
        solve_upper(&factor, step);
        let longest = step.iter().fold(1.0, |most: f64, x| most.max(x.abs()));
        let mut tries = (0..8).map(|halvings| {
            let length = (longest.sqrt() * f64::from(1 << halvings)).recip();
            for (at, value) in tried.values.iter_mut().enumerate() {
                *value = bounded(at, curve.values[at] + length * step[at]);
            }
            trace.follow(&tried, bins)
        });
        let Some(better) = tries.find(|&own| own > best) else { break };
        best = better;
        std::mem::swap(&mut curve, &mut tried);
    }
    if score.pressing != 0 {
        score.factor(size, 0, &mut factor);
    }
    // The factor holds the reciprocals of its diagonal.
    let narrowing: f64 = (0..size).map(|at| factor[packed(at, at)] / priors[at].sd).product();
    Mode { curve, factor, evidence: best + narrowing.ln() }
}
