//! The loops over heartbeats that turn them into an evenly sampled series.

use crate::error::{Result, ensure};
use crate::limits;
use crate::math::order;
use serde::Deserialize;

/// An interval counts as at least this many milliseconds when a hole is divided into beats.
const SHORTEST: f64 = 100.0;
/// The most beats that one hole is filled with.
const MOST_FILLED: f64 = 1000.0;
/// An interval is abnormal if it is this much shorter or longer than the median of those around it
/// (after Kamath and Fallen, 1995). The median keeps a run of premature beats from dragging it along.
const SHORTER: f64 = 0.245;
const LONGER: f64 = 0.325;
const REACH: usize = 5;
/// The longest time between usable beats that is interpolated: in seconds, and in beats.
pub const MAX_GAP: [f64; 2] = [5.0, 15.0];
/// The seconds of the shortest stretch between gaps that is kept.
pub const MIN_SEGMENT: f64 = 30.0;
/// Where those hold under [`MOSTLY`] of the usable time, bursts of so many seconds are pooled too.
pub const MIN_BURST: f64 = 12.0;
/// See [`MIN_BURST`].
pub const MOSTLY: f64 = 0.9;
/// So many equal intervals in a row are flagged, as is a loss of this share of the time.
const STUCK: usize = 12;
const PATCHED: f64 = 0.05;
/// A longer pause counts as this many seconds, so that the clock keeps its digits.
const LONGEST_PAUSE: f64 = 1e6;

/// What an interval is taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// One beat to the next.
    Normal,
    /// Two intervals, whose middle beat was not seen.
    Missed,
    /// Either side of a false beat.
    Extra,
    /// Either side of a premature beat.
    Ectopic,
    /// Too long in another way.
    Long,
}

/// Judges intervals in ms, none of them NaN. `limits` are the believable beats a minute.
pub fn classify(intervals: &[f64], [slowest, fastest]: [f64; 2]) -> Vec<Kind> {
    let (mut after_extra, mut after_ectopic) = (false, false);
    let kind = |(at, (&interval, median)): (usize, (&f64, f64))| {
        let is_normal = |x: f64| x >= (1.0 - SHORTER) * median && x <= (1.0 + LONGER) * median;
        let is_odd = !is_normal(interval) || interval < 6e4 / fastest || interval > 6e4 / slowest;
        let is_early = is_odd && interval < median;
        let is_extra = is_early && intervals.get(at + 1).is_some_and(|x| is_normal(interval + x));
        // An early beat spoils the interval after it too, unless it only ends an extra beat's pair.
        let is_ectopic = is_early && !is_extra && !after_extra;
        let kind = match () {
            () if is_odd && is_normal(interval / 2.0) => Kind::Missed,
            () if is_extra || after_extra => Kind::Extra,
            () if is_ectopic || after_ectopic => Kind::Ectopic,
            () if is_odd => Kind::Long,
            () => Kind::Normal,
        };
        (after_extra, after_ectopic) = (is_extra, is_ectopic);
        kind
    };
    intervals.iter().zip(running_median(intervals, REACH)).enumerate().map(kind).collect()
}

/// How a bare list of intervals becomes a series.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Cleaning {
    /// Whether abnormal intervals are set aside.
    pub correct: bool,
    /// The slowest and the fastest believable rate, in beats a minute.
    pub limits: [f64; 2],
}

impl Cleaning {
    /// Intervals in ms as a series at `fs` Hz, with what is amiss. NaN marks a gap in both. Errors
    /// call it `what`.
    pub fn resampled(
        self,
        intervals: &[f64],
        fs: f64,
        what: &str,
    ) -> Result<(Vec<f64>, Vec<String>)> {
        let mut known: Vec<_> = intervals.iter().copied().filter(|x| !x.is_nan()).collect();
        ensure!(
            known.len() >= 4 && known.iter().all(|x| *x > 0.0 && x.is_finite()),
            Data,
            "{what} needs four intervals or more, all above 0; mark a gap with NaN"
        );
        let (mut kinds, mut flags) = (classify(&known, self.limits).into_iter(), vec![]);
        let ties = known.chunk_by(|a, b| a == b).map(<[f64]>::len);
        if ties.clone().max() >= Some(STUCK) || 5 * ties.count() < 3 * known.len() {
            flags.push(
                "many intervals repeat the one before, as when a device is stuck or logs each beat \
                 twice, so the figures may be wrong; mark those with NaN"
                    .into(),
            );
        }
        let middle = known.len() / 2;
        let median = *known.select_nth_unstable_by(middle, f64::total_cmp).1;
        ensure!(
            (self.limits[0]..=self.limits[1]).contains(&(6e4 / median)),
            Data,
            "{what} has a median interval of {median}, which is no heartbeat in ms; convert it"
        );
        let longest = MAX_GAP[0].min(MAX_GAP[1] * median / 1000.0);
        let (mut runs, mut time) = (Vec::<[Vec<f64>; 2]>::new(), 0.0);
        for &interval in intervals {
            time +=
                if interval.is_nan() { longest } else { (interval / 1000.0).min(LONGEST_PAUSE) };
            if interval.is_nan() || (kinds.next() != Some(Kind::Normal) && self.correct) {
                continue;
            }
            match runs.last_mut() {
                Some([times, own]) if time - times[times.len() - 1] <= longest => {
                    times.push(time);
                    own.push(interval);
                }
                _ => runs.push([vec![time], vec![interval]]),
            }
        }
        let seconds =
            |[t, x]: &[Vec<f64>; 2]| t[t.len() - 1] - t[0] + x[0].min(1e3 * longest) / 1e3;
        runs.retain(|run| run[0].len() >= 4 && seconds(run) >= MIN_BURST);
        let total = |least: f64| runs.iter().map(seconds).filter(|x| *x >= least).sum::<f64>();
        if total(MIN_SEGMENT) >= MOSTLY * total(MIN_BURST) {
            runs.retain(|run| seconds(run) >= MIN_SEGMENT);
        }
        let samples = runs.iter().map(seconds).sum::<f64>() * fs;
        ensure!(
            samples <= limits::ORDINATES as f64,
            Data,
            "{what} is too long; score a part of it"
        );
        let kept = || runs.iter().flat_map(|run| &run[1]);
        let used = kept().sum::<f64>() / known.iter().sum::<f64>();
        if used < 1.0 - PATCHED {
            flags.push(format!(
                "{:.0}% of it was interpolated or left out, which lowers HF power. If the rhythm is \
                 irregular, its centiles do not hold",
                100.0 * (1.0 - used)
            ));
        }
        // All stretches lie on the first one's clock, and at one level.
        let (mut series, level) = (vec![], kept().sum::<f64>() / kept().count() as f64);
        for [times, own] in &runs {
            let origin = runs[0][0][0];
            let [first, last] = [times[0], times[times.len() - 1]].map(|time| (time - origin) * fs);
            let places = first.ceil() as u64..=last as u64;
            let clock: Vec<_> = places.map(|at| origin + at as f64 / fs).collect();
            let values = interpolated(times, own, &clock)?;
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            let shift = if runs.len() > 1 { level - mean } else { 0.0 };
            series.extend(values.iter().map(|value| value + shift).chain([f64::NAN]));
        }
        Ok((series, flags))
    }
}

/// The median of the values within `reach` of each, mirrored about the first and the last.
pub fn running_median(values: &[f64], reach: usize) -> Vec<f64> {
    if values.len() < 2 {
        return values.to_vec();
    }
    let period = 2 * (values.len() - 1);
    let mirrored = |at: usize| match at.abs_diff(reach) {
        at if at < values.len() => values[at],
        at => values[(at % period).min(period - at % period)],
    };
    let padded: Vec<f64> = (0..values.len() + 2 * reach).map(mirrored).collect();
    order::running_median(&padded, 2 * reach + 1)
}

/// A cubic between each two knots, given by its values and slopes there.
struct Cubics<'a> {
    knots: &'a [f64],
    values: &'a [f64],
    slopes: Vec<f64>,
}

/// The width of each piece, and the slope of its chord.
fn chords(knots: &[f64], values: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let chord = |(x, y): (&[f64], &[f64])| (x[1] - x[0], (y[1] - y[0]) / (x[1] - x[0]));
    knots.windows(2).zip(values.windows(2)).map(chord).unzip()
}

impl<'a> Cubics<'a> {
    /// The curve that cannot overshoot (Fritsch and Butland, 1984), through three knots or more.
    fn monotone(knots: &'a [f64], values: &'a [f64]) -> Self {
        let ((h, m), last) = (chords(knots, values), knots.len() - 1);
        let end = |outer: usize, inner: usize| {
            let slope = m[outer] + (m[outer] - m[inner]) * h[outer] / (h[outer] + h[inner]);
            let most = 3.0 * m[outer];
            slope.max(most.min(0.0)).min(most.max(0.0))
        };
        let slope = |k: usize| match k {
            0 => end(0, 1),
            _ if k == last => end(last - 1, last - 2),
            _ if m[k - 1] * m[k] <= 0.0 => 0.0,
            _ => {
                let (before, after) = (2.0 * h[k] + h[k - 1], h[k] + 2.0 * h[k - 1]);
                (before + after) / (before / m[k - 1] + after / m[k])
            }
        };
        Self { knots, values, slopes: (0..=last).map(slope).collect() }
    }

    /// The spline whose first two pieces are one cubic, as are its last two ("not a knot"), through
    /// four knots or more.
    fn spline(knots: &'a [f64], values: &'a [f64]) -> Self {
        let ((h, m), last) = (chords(knots, values), knots.len() - 1);
        // The weights of an end's slope and of its neighbour's, and their sum.
        let end = |outer: usize, inner: usize| {
            let both = h[outer] + h[inner];
            let near = (h[outer] + 2.0 * both) * h[inner] * m[outer];
            (h[inner], both, (near + h[outer] * h[outer] * m[inner]) / both)
        };
        // Elimination leaves each slope as `slopes[k]` less `uppers[k]` times the next.
        let (own, next, sum) = end(0, 1);
        let (mut uppers, mut slopes) = (vec![next / own; last], vec![sum / own; last + 1]);
        for k in 1..last {
            let pivot = (2.0 * (h[k - 1] + h[k]) - h[k] * uppers[k - 1]).recip();
            let sum = 3.0 * (h[k] * m[k - 1] + h[k - 1] * m[k]);
            (uppers[k], slopes[k]) = (h[k - 1] * pivot, (sum - h[k] * slopes[k - 1]) * pivot);
        }
        let (own, next, sum) = end(last - 1, last - 2);
        slopes[last] = (sum - next * slopes[last - 1]) / (own - next * uppers[last - 1]);
        (0..last).rev().for_each(|k| slopes[k] -= uppers[k] * slopes[k + 1]);
        Self { knots, values, slopes }
    }

    /// The curve at times that rise. The end pieces go on past their knots.
    fn at(&self, times: &[f64]) -> Vec<f64> {
        let (x, y, s, mut k) = (self.knots, self.values, &self.slopes, 0);
        let value = |&time: &f64| {
            while k + 2 < x.len() && time >= x[k + 1] {
                k += 1;
            }
            let (past, per_width) = (time - x[k], (x[k + 1] - x[k]).recip());
            let (share, chord) = (past * per_width, (y[k + 1] - y[k]) * per_width);
            let bend = s[k] + s[k + 1] - 2.0 * chord;
            y[k] + past * (s[k] + share * (chord - s[k] - bend + share * bend))
        };
        times.iter().map(value).collect()
    }
}

/// A cubic spline through `intervals` in ms, which end at `times` in seconds, at each time of a
/// rising `clock`. It would swing across a hole, so holes are first filled with beats from a curve
/// that cannot overshoot.
pub fn interpolated(times: &[f64], intervals: &[f64], clock: &[f64]) -> Result<Vec<f64>> {
    ensure!(
        times.len() >= 4 && times.len() == intervals.len(),
        Data,
        "a spline needs four beats or more, each with its time"
    );
    let mut knots = Vec::with_capacity(times.len());
    for (pair, interval) in times.windows(2).zip(&intervals[1..]) {
        let step = pair[1] - pair[0];
        ensure!(step > 0.0, Data, "two beats fall together at {} s; remove one", pair[0]);
        let count = (1000.0 * step / interval.max(SHORTEST)).round_ties_even();
        let count = count.clamp(1.0, MOST_FILLED);
        knots.extend((0..count as u32).map(|beat| pair[0] + step / count * f64::from(beat)));
    }
    knots.push(times[times.len() - 1]);
    if knots.len() == times.len() {
        return Ok(Cubics::spline(times, intervals).at(clock));
    }
    let filled = Cubics::monotone(times, intervals).at(&knots);
    Ok(Cubics::spline(&knots, &filled).at(clock))
}
