//! Shared by the unit tests.

use crate::input::data::Periodogram;
use crate::math::random::Stream;
use proptest::test_runner::{Config, RngSeed};
use std::f64::consts::{PI, SQRT_2};

pub fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn psi(b: usize, angle: f64) -> f64 {
    if b == 0 { 1.0 } else { SQRT_2 * (b as f64 * angle).cos() }
}

/// The curve, straight from its definition.
pub fn curve(theta: &[f64], angle: f64) -> f64 {
    theta.iter().enumerate().map(|(b, t)| t * psi(b, angle)).sum()
}

/// `m` exponential ordinates around the log spectrum `theta`.
pub fn simulate(theta: &[f64], m: usize, seed: u64) -> Periodogram {
    let mut rng = Stream::new(seed, 0, 0);
    let angles: Vec<f64> = (1..=m).map(|j| PI * j as f64 / m as f64).collect();
    let ordinates = angles.iter().map(|&w| curve(theta, w).exp() * rng.exponential()).collect();
    Periodogram::new(angles, ordinates)
}
