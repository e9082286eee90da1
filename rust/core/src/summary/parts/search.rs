//! Which peaks a periodogram has: they are added and dropped while the evidence rises.

use super::bins::Bins;
use super::candidates::Candidates;
use super::curve::{Curve, EXPONENT, Fitted, KNEE, MOST_PEAKS, Mode, Shape};
use super::habits::Habits;
use super::scoring::{Trace, mode};
use std::cell::RefCell;

/// Misfit is judged over this many bins at a time.
const STRETCH: usize = 5;

/// Curves from which fits started, and their modes. The cohort's habits move no mode, so a later
/// round mostly asks again for what an earlier one has found.
type Known = Vec<(Curve, Mode)>;

struct Search<'a> {
    bins: &'a Bins,
    candidates: Candidates,
    trace: RefCell<Trace>,
    earlier: &'a [(Curve, Mode)],
    known: RefCell<Known>,
}

impl<'a> Search<'a> {
    fn new(bins: &'a Bins, earlier: &'a [(Curve, Mode)]) -> Self {
        let (candidates, trace) = (Candidates::new(bins), Trace::new(bins).into());
        Self { bins, candidates, trace, earlier, known: RefCell::default() }
    }

    /// At the nearest mode.
    fn fitted(&self, start: Curve) -> Fitted {
        let among = |all: &[(Curve, Mode)]| Some(all.iter().find(|own| own.0 == start)?.1.clone());
        let known = &mut *self.known.borrow_mut();
        if let Some(found) = among(known) {
            return found.weighed(self.bins);
        }
        let found = among(self.earlier)
            .unwrap_or_else(|| mode(&start, self.bins, &mut self.trace.borrow_mut()));
        known.push((start, found.clone()));
        found.weighed(self.bins)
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
        self.fitted(self.shaped(curve, Shape { floor: !curve.shape.floor, ..curve.shape }))
    }

    /// Searched again from itself, or from its twin.
    fn again(&self, curve: &Curve) -> Fitted {
        let best = self.from(curve.clone());
        let twin = self.twin(&best.curve);
        if twin.evidence > best.evidence { self.from(twin.curve) } else { best }
    }

    /// With the peak that best matches what is left.
    fn with_another(&self, curve: &Curve) -> Option<Fitted> {
        let peak = {
            let mut trace = self.trace.borrow_mut();
            trace.follow(curve, self.bins);
            self.candidates.best(self.bins, &mut trace.residuals)?
        };
        Some(self.fitted(Curve { shape: curve.shape, values: [&curve.values[..], &peak].concat() }))
    }

    /// Without one peak, unless its height is sure.
    fn without(&self, own: &Fitted, peak: usize) -> Option<Fitted> {
        let (at, mut fewer) = (own.curve.first() + 3 * peak, own.curve.clone());
        fewer.values.drain(at..at + 3);
        (own.error(&[(at + 1, 1.0)]) > 0.14).then(|| self.fitted(fewer))
    }

    /// Drops each peak that the evidence is against.
    fn pruned(&self, mut best: Fitted) -> Fitted {
        for peak in (0..best.curve.count()).rev() {
            if let Some(fewer) = self.without(&best, peak) {
                best = better(fewer, best);
            }
        }
        best
    }

    /// An account, then those with a peak or a floor more or fewer.
    fn with_neighbours(&self, best: Fitted) -> Vec<Fitted> {
        let fewer = (0..best.curve.count()).filter_map(|peak| self.without(&best, peak));
        let others = [self.with_another(&best.curve), Some(self.pruned(self.twin(&best.curve)))];
        let mut all: Vec<_> = fewer.chain(others.into_iter().flatten()).collect();
        all.insert(0, best);
        all
    }

    fn from(&self, start: Curve) -> Fitted {
        let mut best = self.pruned(self.fitted(start));
        for _ in 0..MOST_PEAKS + 2 {
            let has_room = best.curve.count() < MOST_PEAKS;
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
    known: Known,
}

impl Accounts {
    /// From the periodogram alone. The bins' counts are then scaled down by the misfit.
    pub fn new(mut bins: Bins) -> Option<Self> {
        let search = Search::new(&bins, &[]);
        let (level, slope) = bins.line(&bins.powers);
        let start = Curve { shape: Shape::LINE, values: vec![level, -slope] };
        let [plain, bent, floored] = [(false, false), (true, false), (false, true)]
            .map(|(knee, floor)| search.from(search.shaped(&start, Shape { knee, floor })));
        let [plain, bent] = search.crossed([plain, bent]);
        let best = [better(floored, plain), bent];
        let excess = excess(&bins, &likelier(&best).curve);
        let known = if excess > 1.0 { vec![] } else { search.known.into_inner() };
        bins.discount(excess);
        best.iter().all(|own| own.evidence > f64::MIN).then_some(Self { bins, best, known })
    }

    /// The centres of the likelier account's peaks.
    pub fn centres(&self) -> Vec<f64> {
        likelier(&self.best).curve.peaks().map(|peak| peak[0]).collect()
    }

    /// Searched again, knowing where the others' peaks lie.
    pub fn knowing(&self, habits: &Habits) -> Self {
        let mut bins = self.bins.clone();
        bins.habits = habits.clone();
        let search = Search::new(&bins, &self.known);
        let best = self.best.each_ref().map(|own| search.again(&own.curve));
        Self { best, known: search.known.into_inner(), bins }
    }

    /// Each account, before its neighbours.
    pub fn with_neighbours(&self) -> [Vec<Fitted>; 2] {
        let search = Search::new(&self.bins, &self.known);
        self.best.each_ref().map(|own| search.with_neighbours(own.clone()))
    }
}

fn likelier(pair: &[Fitted; 2]) -> &Fitted {
    &pair[usize::from(pair[1].evidence > pair[0].evidence)]
}
