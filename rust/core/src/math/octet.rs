//! Eight numbers that are worked on together.
//!
//! Inlined into [`Kernel::enable`], each operation becomes the widest
//! instructions at hand. None is fused, so every instruction set gives the same bits.

use super::kernel::Kernel;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2, LOG2_E};
use std::ops::{Add, AddAssign, Div, Mul, Sub};

pub const LANES: usize = 8;
/// The bits of a number under those of its exponent.
const FRACTION: u32 = 52;
/// Adding this leaves the nearest integer in a number's lowest bits.
const ROUND: f64 = 1.5 * (1u64 << FRACTION) as f64;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[repr(align(64))]
pub struct Octet(pub [f64; LANES]);

impl From<f64> for Octet {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; LANES])
    }
}

macro_rules! each {
    ($lane:ident => $value:expr) => {{
        let mut result = [0.0; LANES];
        for $lane in 0..LANES {
            result[$lane] = $value;
        }
        Octet(result)
    }};
}

macro_rules! operators {
    ($($name:ident $method:ident $sign:tt),*) => {$(
        impl<T: Into<Octet>> $name<T> for Octet {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: T) -> Self {
                let other = other.into();
                each!(i => self.0[i] $sign other.0[i])
            }
        }
    )*};
}
operators!(Add add +, Sub sub -, Mul mul *, Div div /);

impl AddAssign for Octet {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Octet {
    pub const ZERO: Self = Self([0.0; LANES]);
    pub const ONE: Self = Self([1.0; LANES]);

    /// The `values` in eights, the last of which is filled up with `padding`.
    pub fn pack(values: &[f64], padding: f64) -> Vec<Self> {
        let own = |part: &[f64]| each!(i => part.get(i).copied().unwrap_or(padding));
        values.chunks(LANES).map(own).collect()
    }

    /// `f` of the `values`, eight at a time. It must be inlined.
    #[inline(always)]
    pub fn map(values: &[f64], f: impl Fn(Self) -> Self) -> Vec<f64> {
        let mut found = Vec::with_capacity(values.len().next_multiple_of(LANES));
        found.extend_from_slice(values);
        found.resize(values.len().next_multiple_of(LANES), 1.0);
        Kernel::best().enable(
            #[inline(always)]
            || {
                for own in found.as_chunks_mut().0 {
                    // Or the compiler would take each lane from another octet.
                    *own = f(Self(*std::hint::black_box(&*own))).0;
                }
            },
        );
        found.truncate(values.len());
        found
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        // Seen through, this sum would have the loop that feeds it work on pairs.
        let x = std::hint::black_box(self).0;
        ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))
    }

    /// NaN stays, here and in [`Self::at_least`].
    #[inline(always)]
    pub fn at_most(self, limit: f64) -> Self {
        each!(i => if self.0[i] > limit { limit } else { self.0[i] })
    }

    #[inline(always)]
    pub fn at_least(self, limit: f64) -> Self {
        each!(i => if self.0[i] < limit { limit } else { self.0[i] })
    }

    /// `then` where it is under `limit`, and `otherwise` elsewhere.
    #[inline(always)]
    pub fn if_under(self, limit: Self, then: Self, otherwise: Self) -> Self {
        each!(i => if self.0[i] < limit.0[i] { then.0[i] } else { otherwise.0[i] })
    }

    /// With a relative error under 1e-12. Arguments are clamped to ±600.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.at_most(600.0).at_least(-600.0);
        let whole = x * LOG2_E + (ROUND + 1023.0);
        let r = x - (whole - (ROUND + 1023.0)) * LN_2;
        // Taylor's terms in pairs, so that few operations wait for each other.
        let (r2, r4) = (r * r, (r * r) * (r * r));
        let low = (r + 1.0) + r2 * (r * (1.0 / 6.0) + 0.5);
        let middle = (r * (1.0 / 120.0) + 1.0 / 24.0) + r2 * (r * (1.0 / 5040.0) + 1.0 / 720.0);
        let high = (r * (1.0 / 362_880.0) + 1.0 / 40_320.0) + r2 * (1.0 / 3_628_800.0);
        let power = each!(i => f64::from_bits(whole.0[i].to_bits() << FRACTION));
        (low + r4 * (middle + r4 * high)) * power
    }

    /// Of angles from 0 to π, with an error under 1e-15.
    #[inline(always)]
    pub fn cos(self) -> Self {
        // Taylor's series for the sine of what they lack of a right angle, from its last term.
        let x = Self::from(FRAC_PI_2) - self;
        let mut sum = Self::ONE;
        for k in (1..=10).rev() {
            sum = sum * (x * x * f64::from(-2 * k * (2 * k + 1)).recip()) + 1.0;
        }
        sum * x
    }

    /// Of positive normal numbers, with a relative error under 1e-15.
    #[inline(always)]
    pub fn ln(self) -> Self {
        // Each is 2ⁿ m, for an m within √2 of 1.
        const SHIFT: u64 = 1f64.to_bits() - FRAC_1_SQRT_2.to_bits();
        let (mut n, mut m) = (self, self);
        for i in 0..LANES {
            let bits = self.0[i].to_bits().wrapping_add(SHIFT);
            n.0[i] = f64::from_bits(ROUND.to_bits() | (bits >> FRACTION));
            m.0[i] = f64::from_bits((bits & ((1 << FRACTION) - 1)) + FRAC_1_SQRT_2.to_bits());
        }
        // log m = 2 atanh s.
        let s = (m - 1.0) / (m + 1.0);
        let (s2, s4) = (s * s, (s * s) * (s * s));
        let low = (s2 * (2.0 / 3.0) + 2.0) + s4 * (s2 * (2.0 / 7.0) + 2.0 / 5.0);
        let high = (s2 * (2.0 / 11.0) + 2.0 / 9.0) + s4 * (s2 * (2.0 / 15.0) + 2.0 / 13.0);
        let (last, s8) = (s2 * (2.0 / 19.0) + 2.0 / 17.0, s4 * s4);
        (n - (ROUND + 1023.0)) * LN_2 + s * (low + s8 * (high + s8 * last))
    }
}

/// Of `angles` from 0 to π.
pub fn cosines(angles: &[f64]) -> Vec<f64> {
    Octet::map(
        angles,
        #[inline(always)]
        |x| x.cos(),
    )
}

/// The logarithms of finite `values` that are not negative.
pub fn logs(values: &[f64]) -> Vec<f64> {
    let mut logs = Octet::map(
        values,
        #[inline(always)]
        |x| x.ln(),
    );
    let tiny = logs.iter_mut().zip(values).filter(|own| *own.1 < f64::MIN_POSITIVE);
    tiny.for_each(|(log, x)| *log = x.ln());
    logs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::{array::uniform8, collection::vec, prelude::*};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn exp_and_ln_match_the_library_on_every_instruction_set(x in uniform8(-600.0..600.0_f64)) {
            let (powers, logs) = (Octet(x).exp(), Octet(x.map(f64::exp)).ln());
            for ((x, power), log) in x.into_iter().zip(powers.0).zip(logs.0) {
                prop_assert!((power / x.exp() - 1.0).abs() < 1e-12 && (log - x).abs() < 1e-12);
            }
            for kernel in Kernel::all() {
                prop_assert_eq!(kernel.enable(#[inline(always)] || Octet(x).exp()), powers);
            }
        }

        #[test]
        fn logs_match_the_library_down_to_zero(powers in vec(-760.0..700.0_f64, 0..30)) {
            let values: Vec<f64> = powers.into_iter().map(f64::exp).chain([0.0, 1.41]).collect();
            for (x, log) in values.iter().zip(logs(&values)) {
                prop_assert!(log == x.ln() || (log / x.ln() - 1.0).abs() < 1e-15, "{x}");
            }
        }

        #[test]
        fn cosines_match_the_library(angles in vec(0.0..=std::f64::consts::PI, 0..30)) {
            let found = cosines(&angles);
            prop_assert_eq!(found.len(), angles.len());
            prop_assert!(angles.iter().zip(found).all(|(x, cos)| (x.cos() - cos).abs() < 1e-15));
        }
    }
}
