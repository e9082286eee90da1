//! One recording's figures, centiles and flags.

use super::detail::Detail;
use super::file::{Content, Reference};
use super::flags::brief;
use super::grid::{EXTRAS, Measured};
use super::law::Law;
use super::rung::{Rung, quadratic, times};
use super::terms::Person;
use crate::error::{Error, Result, ensure};
use crate::math::linalg::{add_scaled, cholesky, dot, solve_lower};
use std::sync::Arc;

/// Someone further from the cohort than all but this share of it is not taken for one of them.
const STRANGE: f64 = 0.005;
/// A stranger's intervals are at most this many times as wide: a plain measurement errs by less.
const MOST_DOUBT: f64 = 2.0;
/// What the shapes leave of a span counts only beyond this many of its SDs.
const MISFIT: f64 = 4.0;
/// An extra counts as no further than this many SDs from its mean.
const FARTHEST_EXTRA: f64 = 4.0;
/// A band's log power may differ by this much from what its cells suggest, before that is flagged.
const UNEVEN: f64 = 0.25;
/// Power this many times the cohort's, or as many times less, is taken for a mistake.
const OTHER_UNIT: f64 = 3e4;

/// Power between two frequencies in Hz, or that over the power between two others.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Band {
    /// The lowest and the highest frequency.
    pub edges: [f64; 2],
    /// Those of the band that it is divided by.
    pub over: Option<[f64; 2]>,
}

/// What a recording says of one band.
#[derive(Debug, Clone, PartialEq)]
pub struct BandScore {
    /// The power to expect if the recording went on for as long as the cohort's did.
    pub estimate: f64,
    /// The lower end of its interval.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
    /// The percentage of like people in the cohort whose estimate, from a recording of this length,
    /// would be lower. It is NaN if a covariate is far outside the cohort's range.
    pub centile: f64,
    /// Why the figures should be read with care, or empty.
    pub flag: String,
}

/// One recording, held against a reference.
#[derive(Debug, Clone)]
pub struct Score {
    reference: Arc<Reference>,
    person: Person,
    /// The estimated scores.
    scores: Vec<f64>,
    /// What the shapes leave of each span, beyond the usual.
    excess: Vec<f64>,
    detail: Detail,
    /// Multiplies the width of intervals.
    doubt: f64,
    piece: f64,
    /// The mean value, which for heartbeats is the mean interval.
    mean: f64,
    /// The seconds that were used.
    pub seconds: f64,
    /// The spectrum's squared distance from the cohort's mean, over that of a typical member.
    pub statistic: f64,
    /// The share of like people in the cohort whose spectrum, over this length, would be as far.
    pub p_value: f64,
    /// What the user should know of all its figures.
    pub flags: Vec<String>,
}

/// A band's log power, as a constant and a weighted sum of the scores.
struct Linear {
    constant: f64,
    weights: Vec<f64>,
    corners: Vec<(usize, f64)>,
}

fn unusable() -> Error {
    Error::Numerical("the reference's figures cannot be used; build it anew".into())
}

impl Content {
    fn linear(&self, band: Band) -> Result<Linear> {
        let (edges, count) = (&self.grid.edges, self.shape_count());
        let (first, last) = (edges[0], edges[edges.len() - 1]);
        let mut found = Linear { constant: 0.0, weights: vec![0.0; count], corners: vec![] };
        for (sign, [low, high]) in
            [(1.0, band.edges)].into_iter().chain(band.over.map(|x| (-1.0, x)))
        {
            ensure!(
                low < high && low >= first - 1e-9 * last && high <= last * (1.0 + 1e-9),
                Setting,
                "the band {low} to {high} Hz must rise within the reference's {first} to {last} Hz"
            );
            found.constant += sign * (high - low).ln();
            found.corners.extend(self.grid.corners([low, high]).map(|(at, w)| (at, sign * w)));
        }
        for &(at, weight) in &found.corners {
            found.constant += weight * self.shapes.centre[at];
            add_scaled(&mut found.weights, weight, &self.shapes.loadings[at * count..]);
        }
        ensure!(
            found.weights.iter().any(|weight| weight.abs() > 1e-9),
            Setting,
            "a band over itself is always 1, so it has no centile; leave it out"
        );
        Ok(found)
    }

    /// The law of a band's log power in people like this one: as it is estimated from recordings of
    /// the `rung`'s length, or else as it is measured in them.
    fn law(&self, rung: &Rung, row: &[f64], band: &Linear, is_estimated: bool) -> Result<Law> {
        let (weights, means): (Vec<_>, _) = if is_estimated {
            let gains = rung.gain.chunks_exact(band.weights.len());
            (gains.map(|own| dot(own, &band.weights)).collect(), &rung.target)
        } else {
            ([&band.weights[..], &[0.0; EXTRAS]].concat(), &rung.mean)
        };
        let mean = band.constant + dot(&band.weights, &times(row, means));
        let (sd, skew) = rung.moments(&weights, row);
        let widening = (1.0 + quadratic(row, &self.leverage)).sqrt();
        Law::new(mean, sd * widening, skew, self.degrees).ok_or_else(unusable)
    }

    fn check_length(&self, seconds: f64, what: &str) -> Result<()> {
        let least = self.rungs[0].seconds;
        ensure!(
            seconds >= 0.85 * least,
            Data,
            "{what} has only {} s that can be used, and the reference needs {} s; record for longer",
            brief(seconds),
            brief(least)
        );
        Ok(())
    }

    /// The squared distance of a recording's scores from their mean, which `away` has had taken off.
    fn distance(&self, rung: &Rung, row: &[f64], away: &[f64]) -> f64 {
        let (count, width) = (self.shape_count(), away.len());
        let entry = |i, j| rung.covariance[i * width + j] + if i == j { rung.ridge } else { 0.0 };
        let mut factor: Vec<f64> =
            (0..count).flat_map(|i| (0..=i).map(move |j| entry(i, j))).collect();
        let mut scaled: Vec<_> =
            away[..count].iter().zip(rung.spreads(row).0).map(|(x, s)| x / s).collect();
        cholesky(&mut factor, count);
        solve_lower(&factor, &mut scaled);
        dot(&scaled, &scaled) / (1.0 + quadratic(row, &self.leverage))
    }

    /// A recording's scores and extras, and what the shapes leave of each span beyond the usual.
    fn features(&self, measured: &Measured) -> (Vec<f64>, Vec<f64>) {
        let (shapes, mut left) = (&self.shapes, self.grid.spans(&measured.cells));
        add_scaled(&mut left, -1.0, &shapes.centre);
        let weighted: Vec<_> = left.iter().zip(&shapes.weights).map(|(x, w)| x * w).collect();
        let mut features = times(&weighted, &shapes.loadings);
        let loadings = shapes.loadings.chunks_exact(features.len());
        for ((left, own), misfit) in left.iter_mut().zip(loadings).zip(&shapes.misfit) {
            *left -= dot(own, &features);
            *left = (left.abs() - MISFIT * misfit).max(0.0).copysign(*left);
        }
        features.extend(measured.extras);
        (features, left)
    }

    /// Refuses a recording whose power is so far from the cohort's that its unit must differ.
    fn check_level(&self, rung: &Rung, row: &[f64], away: &[f64], what: &str) -> Result<()> {
        let edges = [self.grid.edges[0], self.grid.edges[self.grid.cells()]];
        let mut weights = self.linear(Band { edges, over: None })?.weights;
        weights.extend([0.0; EXTRAS]);
        let log = dot(&weights, away);
        ensure!(
            log.abs() < OTHER_UNIT.ln().max(5.0 * rung.moments(&weights, row).0),
            Data,
            "{what} swings about {:.0e} times as widely as the cohort, as if it were in another unit \
             or all but flat; state its unit, or convert it",
            (0.5 * log).exp()
        );
        Ok(())
    }
}

impl Reference {
    /// Checks someone's covariates: each one's name, and its value as text.
    pub fn person<S: AsRef<str>>(&self, covariates: &[(S, S)]) -> Result<Person> {
        self.0.terms.person(covariates)
    }

    fn check_person(&self, person: &Person) -> Result<()> {
        ensure!(
            person.row.len() == self.0.terms.columns(),
            Data,
            "the person is another reference's"
        );
        Ok(())
    }

    /// Scores a series that is sampled at `fs` Hz, in the cohort's unit. NaN marks a gap. Errors
    /// call it `what`.
    pub fn score(
        self: &Arc<Self>,
        samples: &[f64],
        fs: f64,
        person: &Person,
        what: &str,
    ) -> Result<Score> {
        let (own, row) = (&self.0, &person.row);
        self.check_person(person)?;
        ensure!(
            (fs / own.grid.fs - 1.0).abs() <= 1e-3,
            Data,
            "{what} is sampled at {fs} Hz but the reference at {} Hz; resample it to that",
            own.grid.fs
        );
        ensure!(
            samples.iter().all(|x| x.is_nan() || x.abs() < 1e100),
            Data,
            "{what} has an infinite or huge value; mark it as a gap, with NaN"
        );
        let segments = own.grid.pieces(&samples.split(|x| x.is_nan()).collect::<Vec<_>>());
        own.check_length(segments.iter().map(|x| x.len() as f64).sum::<f64>() / fs, what)?;
        let measured = own.grid.measure(&segments).ok_or_else(|| {
            Error::Data(format!("{what} is constant or straight, so it has no spectrum; remove it"))
        })?;
        let (rung, count) = (Rung::at(&own.rungs, measured.seconds), own.shape_count());
        let (mut away, excess) = own.features(&measured);
        add_scaled(&mut away, -1.0, &times(row, &rung.mean));
        own.check_level(&rung, row, &away, what)?;
        for (at, extra) in away.iter_mut().enumerate().skip(count) {
            let most = FARTHEST_EXTRA * rung.covariance[at * (count + EXTRAS + 1)].sqrt();
            *extra = extra.max(-most).min(most);
        }

        let ([mean, sd, skew], log) = (rung.distance, own.distance(&rung, row, &away).ln());
        let law = Law::new(mean, sd, skew, own.degrees).ok_or_else(unusable)?;
        let (p_value, mut flags) = (1.0 - law.below(log), own.flags(person, measured.seconds));
        // The further out a stranger is, the less the cohort draws them in.
        let doubt = (0.5 * (log - law.quantile(1.0 - STRANGE))).exp().max(1.0);
        if doubt > 1.0 && !person.is_beyond {
            flags.push(
                "its spectrum is unlike the cohort's, so the estimates are less sure; check the \
                 recording for artefacts, and that it was made as the cohort's were"
                    .into(),
            );
        }
        let mut scores = times(row, &rung.target);
        add_scaled(&mut scores, doubt.powi(-2), &times(&away, &rung.gain));
        add_scaled(&mut scores, 1.0 - doubt.powi(-2), &away);
        Ok(Score {
            reference: self.clone(),
            person: person.clone(),
            scores,
            excess,
            detail: Detail::new(&own.grid, &segments),
            doubt: doubt.min(MOST_DOUBT),
            piece: measured.piece,
            mean: measured.extras[EXTRAS - 1].exp(),
            seconds: measured.seconds,
            statistic: (log - law.quantile(0.5)).exp(),
            p_value: if person.is_beyond { f64::NAN } else { p_value },
            flags,
        })
    }

    /// Scores heartbeats, given as intervals in ms with NaN for a gap. They are cleaned and
    /// resampled as the cohort's were.
    pub fn score_beats(
        self: &Arc<Self>,
        intervals: &[f64],
        person: &Person,
        what: &str,
    ) -> Result<Score> {
        let cleaning = self.0.beats.ok_or_else(|| {
            Error::Data("the reference is of evenly sampled series; give one, with its rate".into())
        })?;
        let (samples, flags) = cleaning.resampled(intervals, self.0.grid.fs, what)?;
        let mut score = self.score(&samples, self.0.grid.fs, person, what)?;
        score.flags.extend(flags);
        Ok(score)
    }

    /// Whether the cohort was of heartbeats.
    pub fn is_of_beats(&self) -> bool {
        self.0.beats.is_some()
    }

    /// The normal range: a band's power at each of the `centiles` (0 to 100), in people like this
    /// one. It is that of estimates from recordings of so many `seconds`, or else that of the
    /// cohort's whole recordings.
    pub fn centiles(
        &self,
        person: &Person,
        band: Band,
        seconds: Option<f64>,
        centiles: &[f64],
    ) -> Result<Vec<f64>> {
        let own = &self.0;
        self.check_person(person)?;
        for centile in centiles {
            let tail = centile.min(100.0 - centile);
            ensure!(tail > 0.0, Setting, "a centile must be between 0 and 100, not {centile}");
            ensure!(
                tail * f64::from(own.people) >= 100.0 - 1e-9,
                Unanswerable,
                "a cohort of {} is too small for centile {centile}, which needs {} people; ask for \
                 one nearer to 50",
                own.people,
                (100.0 / tail - 1e-9).ceil()
            );
        }
        seconds.map_or(Ok(()), |seconds| own.check_length(seconds, "such a recording"))?;
        let rung = Rung::at(&own.rungs, seconds.unwrap_or(f64::MAX));
        let law = own.law(&rung, &person.row, &own.linear(band)?, seconds.is_some())?;
        let power = |centile: &f64| law.quantile(centile / 100.0).exp();
        Ok(centiles.iter().map(|x| if person.is_beyond { f64::NAN } else { power(x) }).collect())
    }
}

impl Score {
    /// A band's figures, with an interval of probability `prob`.
    pub fn band(&self, band: Band, prob: f64) -> Result<BandScore> {
        ensure!(0.0 < prob && prob < 1.0, Setting, "prob must be between 0 and 1, not {prob}");
        let (own, row) = (&self.reference.0, &self.person.row);
        let (rung, linear) = (Rung::at(&own.rungs, self.seconds), own.linear(band)?);
        let over = |values: &[f64], of: fn(f64) -> f64| {
            linear.corners.iter().map(|&(at, w)| of(w * values[at])).sum::<f64>()
        };
        let log = linear.constant + dot(&linear.weights, &self.scores) + over(&self.excess, |x| x);
        // The cohort is known only by its cells, so the centile takes no detail.
        let share = own.law(&rung, row, &linear, true)?.below(log);
        let correction = |edges| self.detail.correction(&own.grid, edges, self.seconds);
        let (top, bottom) = (correction(band.edges), band.over.map_or((0.0, 0.0), correction));
        let error = rung.spreads(row).1.powi(2) * quadratic(&linear.weights, &rung.error);
        let variance = error + over(&own.shapes.misfit, |x| x * x) + top.1 + bottom.1;
        let log = log + top.0 - bottom.0;
        let law = Law::new(log, self.doubt * variance.sqrt(), 0.0, own.degrees);
        let lower = law.ok_or_else(unusable)?.quantile(0.5 * (1.0 - prob));
        let centile = if self.person.is_beyond { f64::NAN } else { 100.0 * share };
        let mut bands = [band.edges].into_iter().chain(band.over);
        let flag = match bands.find_map(|x| own.band_flag(&rung, x, self.piece, self.mean)) {
            Some(flag) => flag,
            None if (top.0 - bottom.0).abs() > UNEVEN => {
                "near a peak that the reference does not resolve, so its centile is of a wider band"
                    .into()
            }
            None if centile.min(100.0 - centile) * f64::from(own.people) < 100.0 => {
                format!("further out than a cohort of {} can show", own.people)
            }
            None => String::new(),
        };
        let [estimate, lower, upper] = [log, lower, 2.0 * log - lower].map(f64::exp);
        Ok(BandScore { estimate, lower, upper, centile, flag })
    }
}
