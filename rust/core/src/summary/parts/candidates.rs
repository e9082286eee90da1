//! The peaks that a search may add, and which of them best matches what a curve leaves.

use super::bins::Bins;
use super::scoring::bell;
use crate::math::kernel::Kernel;
use crate::math::octet::Octet;
use std::ops::Range;

/// A candidate needs this squared score.
const LEAST_SCORE: f64 = 5.0;

struct Candidate {
    centre: f64,
    sd: f64,
    /// The octets that it reaches.
    under: Range<usize>,
    /// The sum of the counts times its shape's square.
    information: f64,
    odds: f64,
}

pub struct Candidates {
    all: Vec<Candidate>,
    /// Each one's shape times the counts, end to end.
    weighted: Vec<Octet>,
}

impl Candidates {
    pub fn new(bins: &Bins) -> Self {
        let [least, most] = bins.sds;
        let wider = |sd: &f64| (sd * 1.8 < most).then_some(sd * 1.8);
        let mut all = vec![];
        Kernel::best().enable(
            #[inline(always)]
            || {
                for sd in std::iter::successors(Some(1.5 * least), wider) {
                    let mut last = f64::MIN;
                    for (&centre, &log) in bins.freqs.iter().zip(&bins.logs) {
                        let room = (centre - bins.range.0).min(bins.range.1 - centre);
                        if centre - last > 0.6 * sd && room > 1.5 * sd {
                            let (under, odds) = (bins.under(centre, sd), bins.odds(log));
                            all.push(Candidate { centre, sd, under, information: 0.0, odds });
                            last = centre;
                        }
                    }
                }
                let mut weighted = Vec::with_capacity(all.iter().map(|own| own.under.len()).sum());
                for own in &mut all {
                    let (mut information, scale) = (Octet::ZERO, own.sd.recip());
                    for octets in &bins.octets[own.under.clone()] {
                        let shape = bell((octets.freqs - own.centre) * scale);
                        weighted.push(shape * octets.counts);
                        information += shape * shape * octets.counts;
                    }
                    own.information = information.sum();
                }
                Self { all, weighted }
            },
        )
    }

    /// The centre, log height and log SD of the one that best matches what is `left` above a
    /// straight line, in logs, which a tall peak does not sway.
    pub fn best(&self, bins: &Bins, left: &mut [Octet]) -> Option<[f64; 3]> {
        let (level, slope) = bins.line(&left.iter().flat_map(|own| own.0).collect::<Vec<_>>());
        Kernel::best().enable(
            #[inline(always)]
            || {
                for (own, octets) in left.iter_mut().zip(&bins.octets) {
                    *own = *own - (octets.logs * slope + level);
                }
                let (mut most, mut best, mut rest) = (LEAST_SCORE, None, &self.weighted[..]);
                for own in &self.all {
                    let mut sum = Octet::ZERO;
                    for (&weight, &value) in rest.iter().zip(&left[own.under.clone()]) {
                        sum += weight * value;
                    }
                    rest = &rest[own.under.len()..];
                    let height = sum.sum().max(0.0) / own.information;
                    let score = height * height * own.information + 2.0 * own.odds;
                    if score > most {
                        (most, best) = (score, Some((own, height)));
                    }
                }
                best.map(|(own, height)| [own.centre, height.max(0.2).ln(), own.sd.ln()])
            },
        )
    }
}
