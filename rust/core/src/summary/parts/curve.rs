//! Given parts, their weak priors, and Laplace's estimate of their evidence.

use super::bins::Bins;
use super::scoring::{Trace, aperiodic};
use crate::math::linalg::{dot, solve_lower};
use crate::math::octet::Octet;
use std::f64::consts::TAU;

pub const MOST_PEAKS: usize = 6;
/// An account's neighbour may have one peak more.
pub const ROOM: usize = MOST_PEAKS + 1;
pub const MOST_VALUES: usize = 4 + 3 * ROOM;
/// The places of the exponent and of the knee's log among a curve's values. The offset is first, and
/// the floor's log follows these.
pub const EXPONENT: usize = 1;
pub const KNEE: usize = 2;
/// The log evidence that a floor must gain.
pub const FLOOR_TOLL: f64 = 3.0;
/// A peak's usual SD, as a share of its frequency.
const WIDTH: f64 = 0.1;
/// A peak lies this many SDs inside the range, give or take this share.
const INSIDE: f64 = 2.5;
pub const GIVE: f64 = 0.05;
/// The prior SDs of a peak's log height and of its log SD.
const HEIGHT_SD: f64 = 0.8;
const WIDTH_SD: f64 = 0.65;

/// How the aperiodic part departs from a line on log axes.
#[derive(Clone, Copy, PartialEq)]
pub struct Shape {
    /// It is level at first.
    pub knee: bool,
    /// It sinks into white noise. Without this, broad peaks would take up that bend, and leave the
    /// line to either limb.
    pub floor: bool,
}

impl Shape {
    pub const LINE: Self = Self { knee: false, floor: false };

    pub fn floor_at(self) -> usize {
        KNEE + usize::from(self.knee)
    }
}

/// The aperiodic values, then each peak's centre, log height and log SD.
#[derive(Clone, PartialEq)]
pub struct Curve {
    pub shape: Shape,
    pub values: Vec<f64>,
}

/// A normal prior, within bounds.
pub struct Prior {
    pub mean: f64,
    pub sd: f64,
    pub bounds: (f64, f64),
}

/// A curve's peaks, one in each lane.
#[derive(Default)]
pub struct Peaks {
    pub count: usize,
    centres: Octet,
    heights: Octet,
    sds: Octet,
    /// The prior mean of the log SD. A faster rhythm is a broader one.
    pub usual: Octet,
    /// The standardised excess of width of a peak that does not fall away within the range, and the
    /// slope of that in its centre. Such a peak would only bend the aperiodic part.
    pub overhang: Octet,
    pub leaning: Octet,
    /// Each peak's share of the prior's sum of squares.
    squares: Octet,
}

impl Peaks {
    #[inline(always)]
    pub fn of(curve: &Curve, bins: &Bins) -> Self {
        let ((low, high), [least, most]) = (bins.range, bins.sds);
        let own = curve.values[curve.first()..].as_chunks::<3>().0;
        let [mut centres, mut log_heights, mut log_sds, mut signs] = [Octet::ZERO; 4];
        let mut rooms = Octet::ONE;
        for (k, &[centre, height, sd]) in own.iter().enumerate() {
            (centres.0[k], log_heights.0[k], log_sds.0[k]) = (centre, height, sd);
            rooms.0[k] = (centre - low).min(high - centre) + least;
            signs.0[k] = if centre - low < high - centre { -1.0 } else { 1.0 };
        }
        let usual = (centres.at_least(low) * WIDTH).at_least(least).at_most(most).ln();
        let overhang = ((log_sds - (rooms * INSIDE.recip()).ln()) * GIVE.recip()).at_least(0.0);
        // The same priors as in `Curve::prior`.
        let place = (centres - 0.5 * (low + high)) * (high - low).recip();
        let (height, width) =
            (log_heights * HEIGHT_SD.recip(), (log_sds - usual) * WIDTH_SD.recip());
        Self {
            count: own.len(),
            centres,
            heights: log_heights.exp(),
            sds: log_sds.exp(),
            usual,
            overhang,
            leaning: signs / (rooms * GIVE),
            squares: place * place + height * height + width * width + overhang * overhang,
        }
    }

    /// One's centre, height and SD.
    #[inline(always)]
    pub fn one(&self, k: usize) -> [f64; 3] {
        [self.centres.0[k], self.heights.0[k], self.sds.0[k]]
    }

    /// That of the whole `curve` whose peaks these are.
    #[inline(always)]
    pub fn log_prior(&self, curve: &Curve, bins: &Bins) -> f64 {
        let aperiodic = (0..curve.first()).map(|at| {
            let Prior { mean, sd, .. } = curve.prior(bins, at);
            ((curve.values[at] - mean) / sd).powi(2)
        });
        -0.5 * (aperiodic.sum::<f64>() + self.squares.0[..self.count].iter().sum::<f64>())
    }
}

impl Curve {
    /// Where the peaks' values start.
    pub fn first(&self) -> usize {
        self.shape.floor_at() + usize::from(self.shape.floor)
    }

    /// Each peak's centre, height and SD.
    pub fn peaks(&self) -> impl Iterator<Item = [f64; 3]> {
        self.values[self.first()..].chunks_exact(3).map(|x| [x[0], x[1].exp(), x[2].exp()])
    }

    pub fn count(&self) -> usize {
        (self.values.len() - self.first()) / 3
    }

    /// The mean of a peak's log SD moves with its centre, and is [`Peaks::usual`].
    #[inline(always)]
    pub fn prior(&self, bins: &Bins, at: usize) -> Prior {
        let ((low, high), reach) = (bins.range, bins.reach);
        let (mean, sd, bounds) = match (at.checked_sub(self.first()).map(|x| x % 3), at) {
            (None, 0) => (0.0, 30.0, (-600.0, 600.0)),
            (None, EXPONENT) if self.first() == KNEE => (1.5, 2.0, (-20.0, 20.0)),
            (None, EXPONENT) => (2.5, 1.5, (0.5, 10.0)),
            (None, _) if at == self.shape.floor_at() => {
                (bins.top - 0.5, 1.0, (bins.top - 5.0, bins.top + 1.0))
            }
            (None, _) => (0.0, 0.55 * reach, (-1.3 * reach, reach)),
            // As dense as a uniform law, and nearly as flat.
            (Some(0), _) => (0.5 * (low + high), high - low, (low, high)),
            (Some(1), _) => (0.0, HEIGHT_SD, (-2.0, 3.0)),
            _ => (f64::NAN, WIDTH_SD, bins.log_sds),
        };
        Prior { mean, sd, bounds }
    }

    /// The aperiodic part at each bin, and its derivatives in its values.
    fn aperiodic(&self, bins: &Bins) -> (Vec<f64>, [Vec<f64>; 4]) {
        let at = match (self.shape.knee, self.shape.floor) {
            (false, false) => aperiodic::<false, false>,
            (false, true) => aperiodic::<false, true>,
            (true, false) => aperiodic::<true, false>,
            (true, true) => aperiodic::<true, true>,
        };
        let (mut logs, mut slopes) = (vec![], [const { vec![] }; 4]);
        for octets in &bins.octets {
            let mut own = [Octet::ZERO; 4];
            logs.extend(at(&self.values, octets.logs, &mut own).0);
            slopes.iter_mut().zip(own).for_each(|(all, own)| all.extend(own.0));
        }
        (logs, slopes)
    }

    /// By how much the floor lowers the slope of the straight line nearest to the aperiodic part.
    pub fn flattening(&self, bins: &Bins) -> f64 {
        let bare = Self { shape: Shape { floor: false, ..self.shape }, ..self.clone() };
        let slope = |curve: &Self| bins.line(&curve.aperiodic(bins).0).1;
        if self.shape.floor { slope(self) - slope(&bare) } else { 0.0 }
    }

    /// The log of each bin's mean over the curve.
    pub fn residuals(&self, bins: &Bins) -> Vec<f64> {
        let mut trace = Trace::new(bins);
        trace.follow(self, bins);
        trace.residuals.iter().flat_map(|own| own.0).take(bins.freqs.len()).collect()
    }

    /// The z score of the residuals' fall over the lowest three halves of an octave.
    pub fn rise(&self, bins: &Bins) -> f64 {
        let top = bins.logs[0] + 1.5 * std::f64::consts::LN_2;
        let counts = &bins.counts[..bins.logs.partition_point(|&x| x < top)];
        let centre = dot(counts, &bins.logs[..counts.len()]) / counts.iter().sum::<f64>();
        let terms = counts.iter().zip(&bins.logs).zip(self.residuals(bins));
        let (score, information) = terms.fold((0.0, 1e-9), |(score, information), ((n, x), r)| {
            (score + n * (centre - x) * r.min(3.0).exp_m1(), information + n * (centre - x).powi(2))
        });
        score / information.sqrt()
    }
}

/// A curve at its mode.
#[derive(Clone)]
pub struct Mode {
    pub curve: Curve,
    /// The Cholesky factor of the information there.
    pub factor: Vec<f64>,
    /// Without the prior odds of its peaks and its floor.
    pub evidence: f64,
}

impl Mode {
    /// With those odds.
    pub fn weighed(self, bins: &Bins) -> Fitted {
        let Self { curve, factor, evidence } = self;
        let peaks: Vec<_> = curve.peaks().collect();
        let odds = peaks.iter().map(|&[centre, height, sd]| {
            // Where everyone has one peak, that is no reason to have two.
            let hides = |x: &[f64; 3]| x[1] > height && (x[0] - centre).abs() < 1.2 * (x[2] + sd);
            let own = bins.odds(centre.ln() - bins.pivot);
            0.5 * TAU.ln() + if peaks.iter().any(hides) { own.min(0.0) } else { own }
        });
        let evidence = evidence + odds.sum::<f64>() - FLOOR_TOLL * f64::from(curve.shape.floor);
        Fitted { curve, factor, evidence: if evidence.is_nan() { f64::MIN } else { evidence } }
    }
}

#[derive(Clone)]
pub struct Fitted {
    pub curve: Curve,
    pub evidence: f64,
    factor: Vec<f64>,
}

impl Fitted {
    /// The offset, the exponent and its error. With a floor and no knee they are those of the
    /// straight line nearest to the aperiodic part, so they do not jump when a floor is first seen.
    pub fn line(&self, bins: &Bins) -> (f64, (f64, f64)) {
        let curve = &self.curve;
        if curve.shape.knee || !curve.shape.floor {
            return (curve.values[0], (curve.values[EXPONENT], self.error(&[(EXPONENT, 1.0)])));
        }
        let (logs, slopes) = curve.aperiodic(bins);
        let (level, slope) = bins.line(&logs);
        let sway = |at: usize| (at, bins.line(&slopes[at]).1);
        (level, (-slope, self.error(&[0, EXPONENT, curve.shape.floor_at()].map(sway))))
    }

    /// The SD of a sum of the curve's values, each given by its place and its weight.
    pub fn error(&self, terms: &[(usize, f64)]) -> f64 {
        let mut weights = vec![0.0; self.curve.values.len()];
        terms.iter().for_each(|&(at, weight)| weights[at] += weight);
        solve_lower(&self.factor, &mut weights);
        dot(&weights, &weights).sqrt()
    }
}
