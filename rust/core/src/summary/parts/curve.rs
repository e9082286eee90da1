//! Given parts, fitted by Fisher scoring under weak priors, with Laplace's estimate of the evidence.

use super::bins::Bins;
use crate::math::linalg::{cholesky, dot, packed, solve_lower, solve_upper};
use std::f64::consts::TAU;
use std::ops::Range;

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
const GIVE: f64 = 0.05;
const STEPS: usize = 40;

/// How the aperiodic part departs from a line on log axes.
#[derive(Clone, Copy)]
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
#[derive(Clone)]
pub struct Curve {
    pub shape: Shape,
    pub values: Vec<f64>,
}

/// A normal prior, within bounds.
struct Prior {
    mean: f64,
    sd: f64,
    bounds: (f64, f64),
}

/// The derivative of the log spectrum in one value, over the bins where it is not nothing.
struct Column(Range<usize>, Vec<f64>);

impl Curve {
    /// Where the peaks' values start.
    pub fn first(&self) -> usize {
        self.shape.floor_at() + usize::from(self.shape.floor)
    }

    /// Each peak's centre, height and SD.
    pub fn peaks(&self) -> impl Iterator<Item = [f64; 3]> {
        self.values[self.first()..].chunks_exact(3).map(|x| [x[0], x[1].exp(), x[2].exp()])
    }

    fn prior(&self, bins: &Bins, at: usize) -> Prior {
        let ((low, high), [least, most]) = (bins.range, bins.sds);
        let reach = high.ln() - bins.pivot;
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
            (Some(1), _) => (0.0, 0.8, (-2.0, 3.0)),
            // A faster rhythm is a broader one.
            _ => {
                let usual = (WIDTH * self.values[at - 2].max(low)).clamp(least, most);
                (usual.ln(), 0.65, (least.ln(), most.ln()))
            }
        };
        Prior { mean, sd, bounds }
    }

    /// The aperiodic part at a bin's log `x`, and its derivatives in its values.
    fn aperiodic(&self, x: f64) -> (f64, [f64; 4]) {
        let exponent = self.values[EXPONENT];
        let line = self.values[0] - exponent * x;
        // log(1 + r) and r / (1 + r), from the log of r.
        let blend = |log: f64| {
            let ratio = log.min(300.0).exp();
            (ratio.ln_1p(), ratio / (1.0 + ratio))
        };
        let (mut log, mut slopes) = (line, [1.0, -x, 0.0, 0.0]);
        if self.shape.knee {
            let gap = self.values[KNEE] - x;
            let (loss, share) = blend(exponent * gap);
            (log, slopes) = (line - loss, [1.0, -share * gap - x, -exponent * share, 0.0]);
        }
        if self.shape.floor {
            let at = self.shape.floor_at();
            let (gain, share) = blend(self.values[at] - log);
            (log, slopes) = (log + gain, slopes.map(|slope| slope * (1.0 - share)));
            slopes[at] = share;
        }
        (log, slopes)
    }

    /// By how much the floor lowers the slope of the straight line nearest to the aperiodic part.
    pub fn flattening(&self, bins: &Bins) -> f64 {
        let bare = Self { shape: Shape { floor: false, ..self.shape }, ..self.clone() };
        let gains = bins.logs.iter().map(|&x| self.aperiodic(x).0 - bare.aperiodic(x).0);
        if self.shape.floor { bins.line(&gains.collect::<Vec<_>>()).1 } else { 0.0 }
    }

    /// The log spectrum at each bin, and perhaps its derivatives.
    fn logs(&self, bins: &Bins, mut columns: Option<&mut Vec<Column>>) -> Vec<f64> {
        let (mut logs, slopes): (Vec<_>, Vec<_>) =
            bins.logs.iter().map(|&x| self.aperiodic(x)).unzip();
        if let Some(columns) = columns.as_deref_mut() {
            let column = |at| Column(0..logs.len(), slopes.iter().map(|own| own[at]).collect());
            columns.extend((0..self.first()).map(column));
        }
        for [centre, height, sd] in self.peaks() {
            let under = bins.under(centre, sd);
            let z: Vec<_> = bins.freqs[under.clone()].iter().map(|f| (f - centre) / sd).collect();
            let bump: Vec<_> = z.iter().map(|z| height * (-0.5 * z * z).exp()).collect();
            logs[under.clone()].iter_mut().zip(&bump).for_each(|(log, x)| *log += x);
            if let Some(columns) = columns.as_deref_mut() {
                let times = |f: &dyn Fn(f64) -> f64| {
                    Column(under.clone(), bump.iter().zip(&z).map(|(x, &z)| x * f(z)).collect())
                };
                columns.extend([times(&|z| z / sd), times(&|_| 1.0), times(&|z| z * z)]);
            }
        }
        logs
    }

    /// The log of each bin's mean over the curve.
    pub fn residuals(&self, bins: &Bins) -> Vec<f64> {
        self.logs(bins, None).iter().zip(&bins.powers).map(|(log, power)| power - log).collect()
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

    fn log_posterior(&self, bins: &Bins) -> f64 {
        let terms = self.residuals(bins).into_iter().zip(&bins.counts);
        let likelihood: f64 = terms.map(|(r, n)| n * (r + 1.0 - r.exp())).sum();
        let prior = self.values.iter().enumerate().map(|(at, value)| {
            let Prior { mean, sd, .. } = self.prior(bins, at);
            ((value - mean) / sd).powi(2)
        });
        let overhang: f64 = self.overhangs(bins).map(|(_, over, _)| over * over).sum();
        likelihood - 0.5 * (prior.sum::<f64>() + overhang)
    }

    /// For each peak that does not fall away within the range: its place, its standardised excess
    /// of width, and the slope of that in its centre. Such a peak would only bend the aperiodic part.
    fn overhangs(&self, bins: &Bins) -> impl Iterator<Item = (usize, f64, f64)> {
        let ((low, high), least) = (bins.range, bins.sds[0]);
        (self.first()..).step_by(3).zip(self.peaks()).filter_map(move |(at, [centre, _, sd])| {
            let (room, sign) = if centre - low < high - centre {
                (centre - low, 1.0)
            } else {
                (high - centre, -1.0)
            };
            let over = (INSIDE * sd / (room + least)).ln() / GIVE;
            (over > 0.0).then(|| (at, over, -sign / (room + least) / GIVE))
        })
    }

    /// The gradient of the log posterior, and the Cholesky factor of its information. A value that
    /// presses on its bound is `held` there.
    fn score(&self, bins: &Bins, held: bool) -> (Vec<f64>, Vec<f64>) {
        let (mut columns, size) = (vec![], self.values.len());
        let logs = self.logs(bins, Some(&mut columns));
        // Far above the curve, the log of the ratio is a better step than the ratio.
        let misses = logs.iter().zip(&bins.powers).map(|(log, power)| power - log);
        let misses: Vec<_> = misses.map(|r| r.min(4.0).exp_m1() + (r - 4.0).max(0.0)).collect();
        let (mut gradient, mut factor) = (vec![], vec![0.0; packed(size, 0)]);
        for (i, Column(own, values)) in columns.iter().enumerate() {
            let weighted: Vec<_> =
                values.iter().zip(&bins.counts[own.clone()]).map(|(x, n)| x * n).collect();
            for (j, Column(other, theirs)) in columns[..=i].iter().enumerate() {
                let (a, b) = (own.start.max(other.start), own.end.min(other.end));
                if a < b {
                    factor[packed(i, j)] = dot(
                        &weighted[a - own.start..b - own.start],
                        &theirs[a - other.start..b - other.start],
                    );
                }
            }
            let (Prior { mean, sd, bounds }, value) = (self.prior(bins, i), self.values[i]);
            let slope = dot(&weighted, &misses[own.clone()]) - (value - mean) / (sd * sd);
            let presses = value <= bounds.0 && slope < 0.0 || value >= bounds.1 && slope > 0.0;
            factor[packed(i, i)] += if held && presses { 1e12 } else { (sd * sd).recip() };
            gradient.push(slope);
        }
        for (at, over, slope) in self.overhangs(bins) {
            gradient[at] -= over * slope;
            gradient[at + 2] -= over / GIVE;
            factor[packed(at, at)] += slope * slope;
            factor[packed(at + 2, at)] += slope / GIVE;
            factor[packed(at + 2, at + 2)] += (GIVE * GIVE).recip();
        }
        cholesky(&mut factor, size);
        (gradient, factor)
    }

    fn moved(&self, bins: &Bins, step: &[f64], length: f64) -> Self {
        let values = self.values.iter().zip(step).enumerate().map(|(at, (value, by))| {
            let (low, high) = self.prior(bins, at).bounds;
            (value + length * by).clamp(low, high)
        });
        Self { shape: self.shape, values: values.collect() }
    }

    /// The nearest mode.
    pub fn fitted(self, bins: &Bins) -> Fitted {
        let mut curve = self.moved(bins, &self.values, 0.0);
        let mut best = curve.log_posterior(bins);
        for _ in 0..STEPS {
            let (mut step, factor) = curve.score(bins, true);
            solve_lower(&factor, &mut step);
            if dot(&step, &step) < 0.01 {
                break;
            }
            solve_upper(&factor, &mut step);
            let longest = step.iter().fold(1.0, |most: f64, x| most.max(x.abs()));
            let tries = (0..8).map(|k| curve.moved(bins, &step, 0.5f64.powi(k) / longest.sqrt()));
            let scored = tries.map(|own| (own.log_posterior(bins), own)).find(|own| own.0 > best);
            let Some(better) = scored else { break };
            (best, curve) = better;
        }
        let factor = curve.score(bins, false).1;
        // The factor holds the reciprocals of its diagonal.
        let occam = (0..curve.values.len())
            .map(|at| (factor[packed(at, at)] / curve.prior(bins, at).sd).ln())
            .sum::<f64>();
        let odds = curve.peaks().map(|[centre, height, sd]| {
            // Where everyone has one peak, that is no reason to have two.
            let hides = |x: [f64; 3]| x[1] > height && (x[0] - centre).abs() < 1.2 * (x[2] + sd);
            let own = bins.habits.at(centre);
            0.5 * TAU.ln() + if curve.peaks().any(hides) { own.min(0.0) } else { own }
        });
        let peaks: f64 = odds.sum();
        let evidence = best + occam + peaks - FLOOR_TOLL * f64::from(curve.shape.floor);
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
        let (logs, slopes): (Vec<_>, Vec<_>) =
            bins.logs.iter().map(|&x| curve.aperiodic(x)).unzip();
        let (level, slope) = bins.line(&logs);
        let sway = |at| (at, bins.line(&slopes.iter().map(|x| x[at]).collect::<Vec<f64>>()).1);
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
