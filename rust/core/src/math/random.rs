//! Random streams: one for each chain and series, so that threads cannot reorder draws.

use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{ChiSquared, Exp1, StandardNormal};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// The stream index of a chain's population steps. Series use their own index, or that of the
/// first in their block.
pub const POPULATION: usize = u32::MAX as usize;

/// The stream index of the draws that [`Members`](crate::members::Members) makes.
pub const MEMBERS: usize = POPULATION - 1;

/// The chain number of resamples, each of which has a stream of its own.
pub const RESAMPLES: usize = u32::MAX as usize;

pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    pub fn new(seed: u64, chain: usize, index: usize) -> Self {
        let mix = |key: u64| SplitMix64::seed_from_u64(key).next_u64();
        let key = mix(mix(mix(seed) ^ chain as u64) ^ index as u64);
        Self(Xoshiro256PlusPlus::seed_from_u64(key))
    }

    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A whole number under `count`, each alike.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((self.uniform() * count as f64) as usize).min(count - 1)
    }

    #[inline(always)]
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    #[inline]
    pub fn exponential(&mut self) -> f64 {
        self.0.sample(Exp1)
    }

    pub fn chi_squared(&mut self, degrees: f64) -> f64 {
        ChiSquared::new(degrees).map_or(0.0, |law| self.0.sample(law))
    }

    /// The Metropolis test. A ratio that is not a number is rejected.
    #[inline]
    pub fn accepts(&mut self, log_ratio: f64) -> bool {
        log_ratio > -self.exponential()
    }
}
