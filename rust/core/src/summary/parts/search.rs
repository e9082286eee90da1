//! Which peaks a periodogram has: they are added and dropped while the evidence rises.

use super::bins::Bins;
use super::curve::{Curve, EXPONENT, Fitted, KNEE, Shape};
use super::habits::Habits;
use crate::math::linalg::dot;
use std::ops::Range;

const MOST_PEAKS: usize = 6;
/// Misfit is judged over this many bins at a time, and a candidate needs this squared score.
const STRETCH: usize = 5;
const LEAST_SCORE: f64 = 5.0;

/// A peak to try: its centre, SD and bins, its shape times their counts, and the sum of those
/// times its shape.
struct Candidate(f64, f64, Range<usize>, Vec<f64>, f64);

fn candidates(bins: &Bins) -> Vec<Candidate> {
    let [least, most] = bins.sds;
    let sds = std::iter::successors(Some(1.5 * least), |sd| (sd * 1.8 < most).then_some(sd * 1.8));
    let mut found = vec![];
    for sd in sds {
        let mut last = f64::MIN;
        for &centre in &bins.freqs {
            let room = (centre - bins.range.0).min(bins.range.1 - centre);
            if centre - last > 0.6 * sd && room > 1.5 * sd {
                let under = bins.under(centre, sd);
                let shape = |f: &f64| (-0.5 * ((f - centre) / sd).powi(2)).exp();
                let shape: Vec<_> = bins.freqs[under.clone()].iter().map(shape).collect();
                let counts = &bins.counts[under.clone()];
                let weighted: Vec<_> = shape.iter().zip(counts).map(|(x, n)| x * n).collect();
                let information = dot(&weighted, &shape);
                found.push(Candidate(centre, sd, under, weighted, information));
                last = centre;
            }
        }
    }
    found
}

struct Search<'a> {
    bins: &'a Bins,
    candidates: Vec<Candidate>,
}

impl<'a> Search<'a> {
    fn new(bins: &'a Bins) -> Self {
        Self { bins, candidates: candidates(bins) }
    }

    /// A bend and a broad peak can stand in for each other, so each shape tries the other's peaks.
    fn crossed(&self, [plain, bent]: [Fitted; 2]) -> [Fitted; 2] {
        let other = |own: &Fitted, knee| self.shaped(&own.curve, Shape { knee, floor: false });
        let bent = better(self.from(other(&plain, true)), bent);
        [better(self.from(other(&bent, false)), plain), bent]
    }

    /// The same peaks on another aperiodic part.
    fn shaped(&self, curve: &Curve, shape: Shape) -> Curve {
        let (mut values, old) = (curve.values[..KNEE].to_vec(), curve.shape);
        // Roughly what each bend adds to the offset and to the exponent.
        let knee = f64::from(shape.knee) - f64::from(old.knee);
        let floor = f64::from(shape.floor) - f64::from(old.floor);
        values[0] += 0.7 * knee - 0.3 * floor;
        values[EXPONENT] += 0.7 * (knee + floor);
        values.extend(shape.knee.then(|| if old.knee { curve.values[KNEE] } else { -0.3 }));
        values.extend(shape.floor.then_some(self.bins.top - 0.5));
        values.extend(&curve.values[curve.first()..]);
        Curve { shape, values }
    }

    /// With a floor if it has none, and else without.
    fn twin(&self, curve: &Curve) -> Fitted {
        self.shaped(curve, Shape { floor: !curve.shape.floor, ..curve.shape }).fitted(self.bins)
    }

    /// Searched again from itself, or from its twin.
    fn again(&self, curve: &Curve) -> Fitted {
        let best = self.from(curve.clone());
        let twin = self.twin(&best.curve);
        if twin.evidence > best.evidence { self.from(twin.curve) } else { best }
    }

    /// With the peak that best matches what is left, in logs, which a tall one does not sway.
    fn with_another(&self, curve: &Curve) -> Option<Fitted> {
        let mut left = curve.residuals(self.bins);
        let (level, slope) = self.bins.line(&left);
        left.iter_mut().zip(&self.bins.logs).for_each(|(r, x)| *r -= level + slope * x);
        let scored = self.candidates.iter().map(|Candidate(centre, sd, under, weighted, size)| {
            let height = dot(weighted, &left[under.clone()]).max(0.0) / size;
            let odds = 2.0 * self.bins.habits.at(*centre);
            (height * height * size + odds, [*centre, height.max(0.2).ln(), sd.ln()])
        });
        let (score, peak) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut more = curve.clone();
        more.values.extend(peak);
        (score > LEAST_SCORE).then(|| more.fitted(self.bins))
    }

    /// Without one peak, unless its height is sure.
    fn without(&self, own: &Fitted, peak: usize) -> Option<Fitted> {
        let (at, mut fewer) = (own.curve.first() + 3 * peak, own.curve.clone());
        fewer.values.drain(at..at + 3);
        (own.error(&[(at + 1, 1.0)]) > 0.14).then(|| fewer.fitted(self.bins))
    }

    /// Drops each peak that the evidence is against.
    fn pruned(&self, mut best: Fitted) -> Fitted {
        for peak in (0..best.curve.peaks().count()).rev() {
            if let Some(fewer) = self.without(&best, peak) {
                best = better(fewer, best);
            }
        }
        best
    }

    /// An account, then those with a peak or a floor more or fewer.
    fn with_neighbours(&self, best: Fitted) -> Vec<Fitted> {
        let fewer = (0..best.curve.peaks().count()).filter_map(|peak| self.without(&best, peak));
        let others = [self.with_another(&best.curve), Some(self.pruned(self.twin(&best.curve)))];
        let mut all: Vec<_> = fewer.chain(others.into_iter().flatten()).collect();
        all.insert(0, best);
        all
    }

    fn from(&self, start: Curve) -> Fitted {
        let mut best = self.pruned(start.fitted(self.bins));
        for _ in 0..MOST_PEAKS + 2 {
            let has_room = best.curve.peaks().count() < MOST_PEAKS;
            match has_room.then(|| self.with_another(&best.curve)).flatten() {
                Some(more) if more.evidence > best.evidence => best = self.pruned(more),
                _ => break,
            }
        }
        best
    }
}

fn better(one: Fitted, other: Fitted) -> Fitted {
    if one.evidence > other.evidence { one } else { other }
}

/// How many times noise the misfit is, less what chance allows. Real peaks are no Gaussians.
fn excess(bins: &Bins, curve: &Curve) -> f64 {
    let residuals = curve.residuals(bins);
    let stretches = residuals.chunks(STRETCH).zip(bins.counts.chunks(STRETCH));
    let deviance = stretches.map(|(own, counts)| {
        let total: f64 = counts.iter().sum();
        let ratio = own.iter().zip(counts).map(|(r, n)| n * r.exp()).sum::<f64>() / total;
        2.0 * total * (ratio - 1.0 - ratio.ln())
    });
    let count = residuals.len().div_ceil(STRETCH) as f64;
    let degrees = (count - 0.7 * curve.values.len() as f64).max(0.4 * count);
    (deviance.sum::<f64>() / degrees - (2.0 / degrees).sqrt()).max(1.0)
}

/// One periodogram's best accounts so far: without a knee, and with one.
pub struct Accounts {
    pub bins: Bins,
    best: [Fitted; 2],
}

impl Accounts {
    /// From the periodogram alone. The bins' counts are then scaled down by the misfit.
    pub fn new(mut bins: Bins) -> Option<Self> {
        let search = Search::new(&bins);
        let (level, slope) = bins.line(&bins.powers);
        let start = Curve { shape: Shape::LINE, values: vec![level, -slope] };
        let [plain, bent, floored] = [(false, false), (true, false), (false, true)]
            .map(|(knee, floor)| search.from(search.shaped(&start, Shape { knee, floor })));
        let [plain, bent] = search.crossed([plain, bent]);
        let best = [better(floored, plain), bent];
        let excess = excess(&bins, &likelier(&best).curve);
        bins.counts.iter_mut().for_each(|count| *count /= excess);
        best.iter().all(|own| own.evidence > f64::MIN).then_some(Self { bins, best })
    }

    /// The centres of the likelier account's peaks.
    pub fn centres(&self) -> Vec<f64> {
        likelier(&self.best).curve.peaks().map(|peak| peak[0]).collect()
    }

    /// Searched again, knowing where the others' peaks lie.
    pub fn knowing(&self, habits: &Habits) -> Self {
        let bins = Bins { habits: habits.clone(), ..self.bins.clone() };
        let search = Search::new(&bins);
        Self { best: self.best.each_ref().map(|own| search.again(&own.curve)), bins }
    }

    /// Each account, before its neighbours.
    pub fn with_neighbours(&self) -> [Vec<Fitted>; 2] {
        let search = Search::new(&self.bins);
        self.best.each_ref().map(|own| search.with_neighbours(own.clone()))
    }
}

fn likelier(pair: &[Fitted; 2]) -> &Fitted {
    &pair[usize::from(pair[1].evidence > pair[0].evidence)]
}
