//! Standard normal deviates in bulk.
//!
//! Sixteen xoshiro128++ generators feed Box and Muller's transform, in one loop without branches,
//! which the compiler vectorises. Single precision leaves each deviate within 1e-6 of an exact one,
//! out to 6.6 SDs.

use super::lanes::{Lanes, WIDTH, vectorised};
use crate::math::random::Stream;
use pulp::Simd;
use std::f32::consts::{FRAC_PI_4, LN_2, SQRT_2};

const GENERATORS: usize = 2 * WIDTH;
/// Turns a signed word into a number from −1 to 1.
const UNIT: f32 = 1.0 / 2_147_483_648.0;

#[repr(align(64))]
pub struct Normals([[u32; GENERATORS]; 4]);

#[inline(always)]
fn advance([a, b, c, d]: &mut [u32; 4]) -> u32 {
    let (word, shifted) = (a.wrapping_add(*d).rotate_left(7).wrapping_add(*a), *b << 9);
    *c ^= *a;
    *d ^= *b;
    *b ^= *c;
    *a ^= *d;
    *c ^= shifted;
    *d = d.rotate_left(11);
    word
}

/// Two independent deviates, from two random words.
#[inline(always)]
fn pair(size: u32, turn: u32) -> [f32; 2] {
    let bits = (((size >> 1) as i32 as f32 + 0.5) * UNIT).to_bits();
    let power = (bits.wrapping_add(2f32.to_bits() - SQRT_2.to_bits()) >> 23) as i32 - 127;
    let m = f32::from_bits(bits.wrapping_sub((power << 23) as u32));
    let t = (m - 1.0) / (m + 1.0);
    let u = t * t;
    let log = t * (2.0 + u * (2.0 / 3.0 + u * (0.4 + u * (2.0 / 7.0 + u * (2.0 / 9.0)))));
    let radius = (-2.0 * (log + power as f32 * LN_2)).abs().sqrt();
    // Half of an angle within a right angle of 0. The word's last bit gives the other half plane.
    let x = turn as i32 as f32 * (UNIT * FRAC_PI_4);
    let v = x * x;
    let sin =
        x + x * v * (v * (1.0 / 120.0 + v * (v * (1.0 / 362_880.0) - 1.0 / 5040.0)) - 1.0 / 6.0);
    let cos = 1.0 + v * (v * (1.0 / 24.0 + v * (v * (1.0 / 40_320.0) - 1.0 / 720.0)) - 0.5);
    let across = radius * (1.0 - 2.0 * sin * sin);
    [radius * 2.0 * sin * cos, f32::from_bits(across.to_bits() ^ (turn << 31))]
}

impl Normals {
    pub fn new(seeds: &mut Stream) -> Self {
        Self([(); 4].map(|()| [(); GENERATORS].map(|()| seeds.word() as u32)))
    }

    #[inline(always)]
    fn batch(&mut self) -> [[f32; GENERATORS]; 2] {
        let ([a, b, c, d], mut out) = (&mut self.0, [[0.0; GENERATORS]; 2]);
        for at in 0..GENERATORS {
            let mut state = [a[at], b[at], c[at], d[at]];
            [out[0][at], out[1][at]] = pair(advance(&mut state), advance(&mut state));
            [a[at], b[at], c[at], d[at]] = state;
        }
        out
    }

    #[inline(never)]
    pub fn fill<S: Simd>(&mut self, out: &mut [Lanes<S>]) {
        let Some(first) = out.first() else { return };
        vectorised!(first.simd(), {
            for part in out.chunks_mut(2 * GENERATORS / WIDTH) {
                let batch = self.batch();
                for (out, values) in
                    part.iter_mut().zip(batch.as_flattened().as_chunks::<WIDTH>().0)
                {
                    for (lane, &value) in values.iter().enumerate() {
                        out[lane] = f64::from(value);
                    }
                }
            }
        });
    }

    #[inline(always)]
    pub fn fill_row(&mut self, out: &mut [f64]) {
        for part in out.chunks_mut(2 * GENERATORS) {
            let batch = self.batch();
            part.iter_mut().zip(batch.as_flattened()).for_each(|(out, &x)| *out = f64::from(x));
        }
    }
}
