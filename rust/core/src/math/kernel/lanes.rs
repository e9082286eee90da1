//! Eight independent numbers, side by side in SIMD registers, with the arithmetic of one.
//!
//! A series' coefficients make a short vector, whose sums and small matrices leave most lanes idle.
//! With one series in each lane, scalar algebra runs at full width. It must be inlined into
//! a [`vectorised`] block, or each operation becomes a call.

use crate::math::linalg::Real;
use pulp::Simd;
use std::f64::consts::{LN_2, SQRT_2};
use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, MulAssign, Neg, Sub, SubAssign};

/// The same for every instruction set, so that a seed means the same on each.
pub const WIDTH: usize = 8;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Lanes<S> {
    values: [f64; WIDTH],
    simd: S,
}

/// A yes or no for each lane.
#[derive(Clone, Copy)]
pub struct Mask<S>(Lanes<S>);

/// Runs `work` with this instruction set enabled. Its bound keeps the closure from hiding behind a
/// shim that is not inlined.
#[inline(always)]
pub fn enabled<S: Simd, R>(simd: S, work: impl FnOnce() -> R) -> R {
    simd.vectorize(work)
}

/// Runs a block with the instruction set of a `simd` token enabled.
macro_rules! vectorised {
    ($simd:expr, $work:block) => {
        $crate::math::kernel::lanes::enabled(
            $simd,
            #[inline(always)]
            || $work,
        )
    };
}
pub(crate) use vectorised;

/// Applies an instruction to each register of some [`Lanes`], and gives the result.
macro_rules! each {
    ($first:expr $(, $other:ident)*; |$s:ident, $x:ident| $body:expr) => {{
        let mut out: Lanes<S> = $first;
        let $s = out.simd;
        #[allow(unused_variables)]
        for (at, register) in bytemuck::cast_slice_mut::<_, S::f64s>(&mut out.values).iter_mut().enumerate() {
            $(let $other = bytemuck::cast_slice::<_, S::f64s>(&$other.values)[at];)*
            let $x = *register;
            *register = $body;
        }
        out
    }};
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { values: [value; WIDTH], simd }
    }

    /// `f` of each item. Spare lanes repeat the last, so that they hold numbers that are safe.
    #[inline(always)]
    pub fn gather<T>(simd: S, items: &[T], f: impl Fn(&T) -> f64) -> Self {
        let mut out = Self::splat(simd, 0.0);
        for lane in 0..WIDTH {
            out.values[lane] = f(&items[lane.min(items.len() - 1)]);
        }
        out
    }

    /// The first [`WIDTH`] of these `values`.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        let mut out = Self::splat(simd, 0.0);
        out.values.copy_from_slice(&values[..WIDTH]);
        out
    }

    #[inline(always)]
    pub fn simd(&self) -> S {
        self.simd
    }

    /// `value` in every lane.
    #[inline(always)]
    pub fn all(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64; WIDTH] {
        &self.values
    }

    /// self + a · b.
    #[inline(always)]
    pub fn plus_product(self, a: Self, b: Self) -> Self {
        each!(self, a, b; |s, x| s.mul_add_e_f64s(a, b, x))
    }

    /// self + a · `scale`.
    #[inline(always)]
    pub fn plus_scaled(self, a: Self, scale: f64) -> Self {
        self.plus_product(a, self.all(scale))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each!(self; |s, x| s.sqrt_f64s(x))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        each!(self; |s, x| s.abs_f64s(x))
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        self.all(1.0) / self
    }

    #[inline(always)]
    pub fn at_least(self, floor: f64) -> Self {
        each!(self; |s, x| s.max_f64s(x, s.splat_f64s(floor)))
    }

    /// The logarithm of positive, normal numbers, to 1e-15. NaN stays NaN.
    #[inline(always)]
    pub fn ln(self) -> Self {
        // x = 2ⁿ m with m within √2 of 1, and ln m = 2 artanh((m − 1) / (m + 1)).
        const ROUND: f64 = 4_503_599_627_370_496.0;
        let (mut n, mut m) = (self, self);
        for lane in 0..WIDTH {
            let bits = self.values[lane].to_bits();
            let power = bits.wrapping_add(2f64.to_bits() - SQRT_2.to_bits()) >> 52;
            n.values[lane] = f64::from_bits(ROUND.to_bits() | power);
            m.values[lane] = f64::from_bits(bits.wrapping_sub(power.wrapping_sub(1023) << 52));
        }
        let t = (m - 1.0) / (m + 1.0);
        let (square, mut sum) = (t * t, self.all(0.0));
        for k in (0..10).rev() {
            sum = self.all(2.0 / f64::from(2 * k + 1)).plus_product(sum, square);
        }
        (t * sum).plus_scaled(n - (ROUND + 1023.0), LN_2).plus_scaled(self, 0.0)
    }

    /// The sum of the first `count` lanes.
    #[inline(always)]
    pub fn sum(&self, count: usize) -> f64 {
        self.values[..count].iter().sum()
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn none(simd: S) -> Self {
        Self(Lanes::splat(simd, 0.0))
    }

    /// Marks the lanes of the `items` that pass a `test`.
    #[inline(always)]
    pub fn of<T>(
        simd: S,
        items: impl IntoIterator<Item = T>,
        mut test: impl FnMut(T) -> bool,
    ) -> Self {
        let mut mask = Self::none(simd);
        (0..WIDTH).zip(items).for_each(|(lane, item)| mask.set(lane, test(item)));
        mask
    }

    #[inline(always)]
    pub fn cleared(self) -> Self {
        Self(self.0.all(0.0))
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: bool) {
        self.0[lane] = f64::from(value);
    }

    #[inline(always)]
    pub fn has(&self, lane: usize) -> bool {
        self.0[lane] > 0.0
    }

    #[inline(always)]
    pub fn any(&self) -> bool {
        self.0.values != [0.0; WIDTH]
    }

    /// Replaces the marked lanes of `old` with those of `new`.
    #[inline(always)]
    pub fn take(self, old: &mut Lanes<S>, new: Lanes<S>) {
        let flags = self.0;
        *old = each!(*old, flags, new; |s, x| {
            s.select_f64s(s.greater_than_f64s(flags, s.splat_f64s(0.0)), new, x)
        });
    }

    #[inline(always)]
    pub fn take_all(self, old: &mut [Lanes<S>], new: &[Lanes<S>]) {
        for (old, &new) in old.iter_mut().zip(new) {
            self.take(old, new);
        }
    }
}

macro_rules! operator {
    ($($name:ident $method:ident $instruction:ident $($assign:ident $assigning:ident)?),*) => {$(
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each!(self, other; |s, x| s.$instruction(x, other))
            }
        }

        impl<S: Simd> $name<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.all(other))
            }
        }

        $(impl<S: Simd> $assign for Lanes<S> {
            #[inline(always)]
            fn $assigning(&mut self, other: Self) {
                *self = self.$method(other);
            }
        })?
    )*};
}

operator!(
    Add add add_f64s AddAssign add_assign,
    Sub sub sub_f64s SubAssign sub_assign,
    Mul mul mul_f64s MulAssign mul_assign,
    Div div div_f64s
);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        each!(self; |s, x| s.neg_f64s(x))
    }
}

impl<S> Index<usize> for Lanes<S> {
    type Output = f64;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.values[lane]
    }
}

impl<S> IndexMut<usize> for Lanes<S> {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.values[lane]
    }
}

impl<S: Simd> Real for Lanes<S> {
    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        each!(self, a, b; |s, x| s.negate_mul_add_e_f64s(a, b, x))
    }

    #[inline(always)]
    fn inverse_root(self) -> Self {
        self.sqrt().recip()
    }
}

/// Copies one lane of a vector out.
#[inline(always)]
pub fn read_lane<S>(from: &[Lanes<S>], lane: usize, row: &mut [f64]) {
    for (out, x) in row.iter_mut().zip(from) {
        *out = x[lane % WIDTH];
    }
}

/// Copies a row into one lane of a vector.
#[inline(always)]
pub fn write_lane<S>(row: &[f64], lane: usize, to: &mut [Lanes<S>]) {
    for (out, x) in to.iter_mut().zip(row) {
        out[lane % WIDTH] = *x;
    }
}

/// Swaps the rows of a square with its columns.
#[inline(always)]
fn transposed(square: [[f64; WIDTH]; WIDTH]) -> [[f64; WIDTH]; WIDTH] {
    let mut out = square;
    for (i, out) in out.iter_mut().enumerate() {
        for (out, row) in out.iter_mut().zip(&square) {
            *out = row[i];
        }
    }
    out
}

/// Copies each of [`WIDTH`] `rows`, which are padded to whole lanes, into its lane of a vector.
#[inline(always)]
pub fn write_lanes<S>(rows: &[f64], to: &mut [Lanes<S>]) {
    let (parts, across) = (rows.as_chunks::<WIDTH>().0, rows.len() / WIDTH / WIDTH);
    let (whole, rest) = to.as_chunks_mut::<WIDTH>();
    for (at, to) in whole.iter_mut().enumerate() {
        let mut square = [[0.0; WIDTH]; WIDTH];
        for (lane, row) in square.iter_mut().enumerate() {
            *row = parts[lane * across + at];
        }
        for (to, values) in to.iter_mut().zip(transposed(square)) {
            to.values = values;
        }
    }
    for lane in 0..WIDTH {
        write_lane(&rows[(lane * across + whole.len()) * WIDTH..], lane, rest);
    }
}

/// Σ a_i b_i in each lane, starting `from` a value.
#[inline(always)]
pub fn dot_lanes<S: Simd>(from: Lanes<S>, a: &[Lanes<S>], b: &[Lanes<S>]) -> Lanes<S> {
    let ((a, a_last), (b, b_last)) = (a.as_chunks::<2>(), b[..a.len()].as_chunks::<2>());
    let mut sums = [from, from.all(0.0)];
    for (a, b) in a.iter().zip(b) {
        sums = [sums[0].plus_product(a[0], b[0]), sums[1].plus_product(a[1], b[1])];
    }
    if let ([a], [b]) = (a_last, b_last) {
        sums[0] = sums[0].plus_product(*a, *b);
    }
    sums[0] + sums[1]
}

/// Σ ln x_i in each lane, with few logarithms. Factors must lie within 1e±37.
#[inline(always)]
pub fn log_product<S: Simd>(simd: S, factors: &[Lanes<S>]) -> Lanes<S> {
    let mut log = Lanes::splat(simd, 0.0);
    for part in factors.chunks(8) {
        let mut product = part[0];
        for &factor in &part[1..] {
            product *= factor;
        }
        log += product.ln();
    }
    log
}

/// The columns that [`project`] sums at once.
pub const ACROSS: usize = 6;

/// `out = Σ_r weights[r] · row r`, where all lanes share the `rows`. Each is as long as `out`, which
/// is a multiple of [`ACROSS`].
#[inline(always)]
pub fn project<S: Simd>(out: &mut [Lanes<S>], weights: &[Lanes<S>], rows: &[f64]) {
    let (out, rows) = (out.as_chunks_mut::<ACROSS>().0, rows.as_chunks::<ACROSS>().0);
    let count = out.len();
    for (at, out) in out.iter_mut().enumerate() {
        let mut sums = [out[0].all(0.0); ACROSS];
        for (&weight, row) in weights.iter().zip(rows.chunks_exact(count)) {
            for (sum, &entry) in sums.iter_mut().zip(&row[at]) {
                *sum = sum.plus_scaled(weight, entry);
            }
        }
        *out = sums;
    }
}

/// `target += scale · row`, where all lanes share the `row`.
#[inline(always)]
pub fn add_row<S: Simd>(target: &mut [Lanes<S>], scale: Lanes<S>, row: &[f64]) {
    for (target, &entry) in target.iter_mut().zip(row) {
        *target = target.plus_scaled(scale, entry);
    }
}

/// `target += scale · source`.
#[inline(always)]
pub fn add_lanes<S: Simd>(target: &mut [Lanes<S>], scale: Lanes<S>, source: &[Lanes<S>]) {
    for (target, &entry) in target.iter_mut().zip(source) {
        *target = target.plus_product(scale, entry);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::kernel::Kernel;
    use crate::testing::seeded;
    use proptest::{array::uniform8, prelude::*};
    use pulp::WithSimd;

    /// Every operation, on a positive `x` and any `y`, beside the same on single numbers.
    struct Errors([f64; WIDTH], [f64; WIDTH]);

    impl WithSimd for Errors {
        type Output = f64;
        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            let (x, y) = (Lanes::load(simd, &self.0), Lanes::load(simd, &self.1));
            let mut chosen = x;
            Mask::of(simd, self.1, |y| y > 0.0).take(&mut chosen, y);
            let mixed = (-y).abs().at_least(0.5).minus_product(y, y).plus_scaled(y, 3.0);
            let got = [x.ln(), x.inverse_root(), (x + y) / x, chosen, mixed];
            let mut worst: f64 = 0.0;
            for (lane, (x, y)) in self.0.into_iter().zip(self.1).enumerate() {
                let mixed = y.abs().max(0.5) - y * y + 3.0 * y;
                let wanted =
                    [x.ln(), x.sqrt().recip(), (x + y) / x, if y > 0.0 { y } else { x }, mixed];
                for (got, wanted) in got.iter().zip(wanted) {
                    worst += (got[lane] - wanted).abs() / wanted.abs().max(1.0);
                }
            }
            worst
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn lanes_match_single_numbers(
            logs in uniform8(prop_oneof![-1.0..1.0_f64, -690.0..690.0_f64]), y in uniform8(-2.0..2.0),
        ) {
            for kernel in Kernel::all() {
                prop_assert!(kernel.dispatch(Errors(logs.map(f64::exp), y)) < 1e-13, "{}", kernel.name());
            }
        }
    }
}
