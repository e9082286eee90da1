//! Standard normal deviates in bulk.
//!
//! Sixteen xoshiro128++ generators feed Box and Muller's transform, in one loop without branches,
//! which the compiler vectorises. Single precision leaves each deviate within about 1e-6 of an exact one,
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;
    use statrs::distribution::{ContinuousCDF, Normal};
    use std::f64::consts::FRAC_PI_2;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_transform_is_box_and_mullers(size in prop_oneof![0..1000_u32, 0..u32::MAX - (1 << 26)], turn: u32) {
            let radius = (-2.0 * ((f64::from(size >> 1) + 0.5) * f64::from(UNIT)).ln()).sqrt();
            let (sin, cos) = (f64::from(turn as i32) * f64::from(UNIT) * FRAC_PI_2).sin_cos();
            let wanted = [radius * sin, radius * if turn % 2 == 1 { -cos } else { cos }];
            for (got, wanted) in pair(size, turn).into_iter().zip(wanted) {
                prop_assert!((f64::from(got) - wanted).abs() < 3e-6, "{got} {wanted}");
            }
        }
    }

    #[test]
    fn deviates_are_normal_and_unrelated() {
        let (mut values, law) = (vec![0.0; 1 << 18], Normal::standard());
        Normals::new(&mut Stream::new(1, 0, 0)).fill_row(&mut values);
        let count = values.len() as f64;
        for lag in [1, GENERATORS, 2 * GENERATORS] {
            let pairs = || values.iter().zip(&values[lag..]);
            assert!(pairs().map(|(a, b)| a * b).sum::<f64>().abs() < 4.0 * count.sqrt());
            let squares: f64 = pairs().map(|(a, b)| (a * a - 1.0) * (b * b - 1.0)).sum();
            assert!(squares.abs() < 8.0 * count.sqrt());
        }
        values.sort_by(f64::total_cmp);
        let gaps = values.iter().enumerate().map(|(at, &x)| (law.cdf(x) - at as f64 / count).abs());
        // Kolmogorov's bound, which chance passes once in a thousand.
        assert!(gaps.fold(0.0, f64::max) < 1.95 / count.sqrt());
    }
}
