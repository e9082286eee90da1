//! Where a cohort's peaks tend to lie. A faint peak is believed sooner where others have one.

const NODES: usize = 96;
/// Each peak is spread over this share of its frequency.
const SPREAD: f64 = 0.09;
/// An even spread of one peak counts as this many series, and keeps this share of the odds.
const PRIOR_SERIES: f64 = 2.0;
const LEAST: f64 = 0.15;

/// The log odds of a peak, over those of an even spread, at nodes that are even in log frequency.
#[derive(Clone)]
pub struct Habits([f64; NODES]);

impl Habits {
    pub fn even() -> Self {
        Self([0.0; NODES])
    }

    /// Each series' own, from the `centres` of all the others' peaks.
    pub fn of_others((low, high): (f64, f64), centres: &[Vec<f64>]) -> Vec<Self> {
        let freqs: [f64; NODES] =
            std::array::from_fn(|node| low * (high / low).powf(node as f64 / (NODES - 1) as f64));
        let density = |own: &Vec<f64>| {
            freqs.map(|f| {
                let kernel =
                    |c: &f64| (-0.5 * ((f - c) / (SPREAD * c)).powi(2)).exp() / (SPREAD * c);
                own.iter().map(kernel).sum::<f64>() * (high - low) / std::f64::consts::TAU.sqrt()
            })
        };
        let densities: Vec<_> = centres.iter().map(density).collect();
        let all: [f64; NODES] =
            std::array::from_fn(|node| densities.iter().map(|own| own[node]).sum());
        let count = centres.len() as f64 - 1.0 + PRIOR_SERIES;
        let one = |own: &[f64; NODES]| {
            let odds = |node: usize| ((all[node] - own[node] + PRIOR_SERIES) / count).max(LEAST);
            Self(std::array::from_fn(|node| odds(node).ln()))
        };
        densities.iter().map(one).collect()
    }

    /// At a `share` of the way through the range, in logs.
    #[inline(always)]
    pub fn at(&self, share: f64) -> f64 {
        self.0[((share * (NODES - 1) as f64 + 0.5) as usize).min(NODES - 1)]
    }
}
