//! A periodogram in parts: an aperiodic one, with or without a knee, and Gaussian peaks above it.
//!
//! log S(f) = offset − log(knee^χ + f^χ) + Σ height · exp(−(f − centre)² / 2 sd²)
//!
//! Either account may also sink into a floor of white noise.
//!
//! `bins` averages the ordinates, `curve` holds given parts with their priors, and `scoring` fits
//! them by the Whittle likelihood. `search` chooses among the `candidates` for peaks by their
//! evidence and the cohort's `habits`, `floors` weighs a floor beside a knee, and `tops` measures
//! the tallest peaks.

mod bins;
mod candidates;
mod curve;
mod floors;
mod habits;
mod scoring;
mod search;
mod tops;

use crate::error::{Result, ensure};
use crate::input::data::Data;
use crate::math::parallel::on_threads;
use bins::Bins;
use curve::{Fitted, KNEE};
use habits::Habits;
use search::Accounts;
pub use tops::Top;

/// How often the series learn from each other where peaks lie.
const ROUNDS: usize = 2;

/// Which frequencies to describe, in Hz.
#[derive(Debug, Clone)]
pub struct Spans {
    /// The frequencies at angles 0 and π.
    pub fitted: (f64, f64),
    /// The range that the parts describe, above 0.
    pub range: (f64, f64),
    /// Spans within it to pass over.
    pub skipped: Vec<(f64, f64)>,
    /// Where the main peak may lie.
    pub peak: (f64, f64),
}

/// A value, and its standard error.
pub type Figure = (f64, f64);

/// One account of a periodogram.
#[derive(Debug, Clone)]
pub struct Parts {
    /// The log of its marginal likelihood, up to a constant of the periodogram's.
    pub evidence: f64,
    /// The log of the ordinates' scale.
    pub offset: f64,
    /// χ, or with a floor and no knee the mean slope over the range.
    pub exponent: Figure,
    /// By how much a floor has lowered that mean slope.
    pub flattening: f64,
    /// The log of the knee's frequency, if this account has one.
    pub knee: Option<Figure>,
    /// By how many standard errors the periodogram rises above it towards the lowest frequency.
    pub rise: f64,
    /// Each peak's centre, height and SD.
    pub peaks: Vec<[f64; 3]>,
    /// The two tallest tops of their sum within [`Spans::peak`].
    pub tops: Vec<Top>,
}

impl Parts {
    /// The aperiodic figures are means over all `accounts`, by their evidence and the cohort's
    /// `favour` for a floor. The peaks are the first one's, or its twin's, which is last.
    fn of(accounts: &[Fitted], favour: f64, bins: &Bins, span: (f64, f64)) -> Self {
        let weighed = |own: &Fitted, by: f64| own.evidence + by * f64::from(own.curve.shape.floor);
        let sum = |by| {
            let most = accounts.iter().fold(f64::MIN, |most, own| most.max(weighed(own, by)));
            most + accounts.iter().map(|own| (weighed(own, by) - most).exp()).sum::<f64>().ln()
        };
        let total = sum(favour);
        let log_share = |own: &Fitted| weighed(own, favour) - total;
        let mean = |f: &dyn Fn(&Fitted) -> f64| {
            let sound = accounts.iter().filter(|own| log_share(own) > -20.0);
            sound.map(|own| log_share(own).exp() * f(own)).sum::<f64>()
        };
        let (first, twin) = (&accounts[0], &accounts[accounts.len() - 1]);
        let fitted = if log_share(twin) > log_share(first) { twin } else { first };
        let curve = &fitted.curve;
        let figure = |f: &dyn Fn(&Fitted) -> Figure| {
            let value = mean(&|own| f(own).0);
            (value, mean(&|own| f(own).1.hypot(f(own).0 - value).powi(2)).sqrt())
        };
        let exponent = figure(&|own| own.line(bins).1);
        let knee = |own: &Fitted| (own.curve.values[KNEE] + bins.pivot, own.error(&[(KNEE, 1.0)]));
        Self {
            evidence: sum(0.0),
            offset: mean(&|own| own.line(bins).0) + exponent.0 * bins.pivot + bins.level,
            exponent,
            flattening: mean(&|own| own.curve.flattening(bins)),
            knee: curve.shape.knee.then(|| figure(&knee)),
            rise: curve.rise(bins),
            peaks: curve.peaks().collect(),
            tops: tops::tallest(fitted, span),
        }
    }
}

/// Each periodogram's best account without a knee and with one, or `None` if it has too few
/// frequencies in the range.
pub fn parts(data: &Data, spans: &Spans, threads: usize) -> Result<Vec<Option<[Parts; 2]>>> {
    let rises = |(low, high): (f64, f64)| low < high && (high - low).is_finite();
    ensure!(
        rises(spans.fitted) && rises(spans.range) && rises(spans.peak) && spans.range.0 > 0.0,
        Setting,
        "the spans of a slope and a peak must each rise, from above 0 Hz"
    );
    let count = data.series.len();
    let mut found =
        on_threads(threads, count, |at| Accounts::new(Bins::new(&data.series[at], spans)?))?;
    for _ in 0..ROUNDS {
        let centres: Vec<_> =
            found.iter().map(|own| own.as_ref().map_or(vec![], Accounts::centres)).collect();
        let habits = Habits::of_others(spans.range, &centres);
        found = on_threads(threads, count, |at| Some(found[at].as_ref()?.knowing(&habits[at])))?;
    }
    let all = on_threads(threads, count, |at| found[at].as_ref().map(Accounts::with_neighbours))?;
    let favour = floors::favour(all.iter().flatten().map(|[_, bent]| bent.as_slice()));
    on_threads(threads, count, |at| {
        let ([plain, bent], bins) = (all[at].as_ref()?, &found[at].as_ref()?.bins);
        Some([Parts::of(plain, 0.0, bins, spans.peak), Parts::of(bent, favour, bins, spans.peak)])
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::data::Periodogram;
    use std::f64::consts::PI;

    /// The accounts of ordinates that lie exactly on a log spectrum.
    fn of(log_spectrum: impl Fn(f64) -> f64, count: usize) -> Option<[Parts; 2]> {
        let angles: Vec<_> = (1..=count).map(|j| PI * j as f64 / count as f64).collect();
        let ordinates = angles.iter().map(|a| log_spectrum(50.0 * a / PI).exp()).collect();
        let spans =
            Spans { fitted: (0.0, 50.0), range: (2.0, 40.0), skipped: vec![], peak: (7.0, 13.0) };
        let data = Data::new(vec![Periodogram::new(angles, ordinates)]);
        parts(&data, &spans, 1).unwrap().remove(0)
    }

    fn bump(f: f64, centre: f64, height: f64, sd: f64) -> f64 {
        height * (-0.5 * ((f - centre) / sd).powi(2)).exp()
    }

    #[test]
    fn a_knee_is_no_peak() {
        let [plain, bent] = of(|f| 9.0 - (13f64.powi(3) + f.powi(3)).ln(), 6000).unwrap();
        assert!(bent.evidence > plain.evidence + 5.0 && bent.peaks.is_empty());
        assert!((bent.exponent.0 - 3.0).abs() < 0.02 && (bent.offset - 9.0).abs() < 0.1);
        assert!((bent.knee.unwrap().0.exp() - 13.0).abs() < 0.2);
    }

    #[test]
    fn the_taller_of_two_peaks_is_the_main_one() {
        let truth = |f: f64| bump(f, 8.5, 1.5, 0.5) + bump(f, 11.5, 2.0, 0.5) - 1.2 * f.ln();
        let [plain, bent] = of(truth, 6000).unwrap();
        let main = &plain.tops[0];
        assert!(plain.evidence > bent.evidence && plain.peaks.len() == 2);
        assert!((main.frequency.0 - 11.5).abs() < 0.02 && (plain.exponent.0 - 1.2).abs() < 0.01);
        assert!((main.height.0 - 2.0).abs() < 0.05 && (main.width.0 - 1.177).abs() < 0.05);
    }

    #[test]
    fn a_floor_is_no_peak_and_the_slope_follows_it_smoothly() {
        let slope_at = |floor: f64| {
            let [plain, bent] = of(|f| (600.0 * f.powf(-2.6) + floor).ln(), 6000).unwrap();
            assert!(plain.evidence > bent.evidence && plain.peaks.is_empty());
            assert!((plain.exponent.0 + plain.flattening - 2.6).abs() < 0.05);
            plain.exponent.0
        };
        let slopes = [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2].map(slope_at);
        assert!(slopes.windows(2).all(|pair| (0.1..0.35).contains(&(pair[0] - pair[1]))));
    }

    #[test]
    fn a_floor_moves_neither_a_knee_nor_the_slope_beyond_it() {
        for floor in [1e-4, 3e-4] {
            let truth = |f: f64| ((8f64.powf(2.5) + f.powf(2.5)).recip() + floor).ln();
            let [plain, bent] = of(truth, 60000).unwrap();
            assert!(bent.evidence > plain.evidence && bent.peaks.is_empty());
            assert!((bent.exponent.0 - 2.5).abs() < 0.05 && bent.flattening > 0.1);
            assert!((bent.knee.unwrap().0.exp() - 8.0).abs() < 0.2);
        }
    }

    #[test]
    fn hopeless_periodograms_have_no_account() {
        assert!(of(|f| -f.ln(), 5).is_none());
        assert!(of(|_| f64::NEG_INFINITY, 500).is_none());
    }
}
