//! How common a floor is in a cohort. Beside a knee it looks much like a gentler slope, so that one
//! periodogram seldom tells.

use super::curve::{FLOOR_TOLL, Fitted};

/// The prior chance that nobody has one. Any other share is as likely as the next.
const NOBODY: f64 = 0.9;
const SHARES: usize = 21;

/// The log Bayes factor for a floor, from one periodogram's accounts.
fn gain(accounts: &[Fitted]) -> f64 {
    let best = |floor| {
        let own = accounts.iter().filter(|own| own.curve.shape.floor == floor);
        own.fold(f64::MIN, |most, own| most.max(own.evidence))
    };
    (best(true) - best(false) + FLOOR_TOLL).clamp(-20.0, 20.0)
}

/// What the cohort adds to the log evidence of each account that has a floor.
pub fn favour<'a>(cohort: impl Iterator<Item = &'a [Fitted]>) -> f64 {
    let factors: Vec<_> = cohort.map(|accounts| gain(accounts).exp()).collect();
    let shares: [f64; SHARES] = std::array::from_fn(|k| k as f64 / (SHARES - 1) as f64);
    let logs = shares.map(|share| {
        let prior = if share > 0.0 { (1.0 - NOBODY) / (SHARES - 1) as f64 } else { NOBODY };
        prior.ln() + factors.iter().map(|x| (1.0 - share + share * x).ln()).sum::<f64>()
    });
    let most = logs.iter().fold(f64::MIN, |most, &log| most.max(log));
    let weights = logs.map(|log| (log - most).exp());
    let share = crate::math::linalg::dot(&weights, &shares) / weights.iter().sum::<f64>();
    (share / (1.0 - share)).ln().clamp(-2.0 * FLOOR_TOLL, FLOOR_TOLL) + FLOOR_TOLL
}
