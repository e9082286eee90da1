//! Short dot products and tiny Cholesky factors for the inner loop. At these sizes, allocating
//! would cost more than the arithmetic.

use std::ops::{Div, Mul, Neg};

/// Σ f(a_i, b_i) in four running sums, which the compiler can vectorise.
#[inline(always)]
pub fn sum_pairs(a: &[f64], b: &[f64], f: impl Fn(f64, f64) -> f64) -> f64 {
    let (a4, a_rest) = a.as_chunks::<4>();
    let (b4, b_rest) = b[..a.len()].as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (x, y) in a4.iter().zip(b4) {
        for i in 0..4 {
            sums[i] += f(x[i], y[i]);
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&x, &y)| f(x, y)).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_pairs(a, b, |x, y| x * y)
}

/// [`dot`] in eight running sums, which is quicker from a few dozen values on.
#[inline(always)]
pub fn wide_dot(a: &[f64], b: &[f64]) -> f64 {
    let (a8, a_rest) = a.as_chunks::<8>();
    let (b8, b_rest) = b[..a.len()].as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (x, y) in a8.iter().zip(b8) {
        for i in 0..8 {
            sums[i] += x[i] * y[i];
        }
    }
    let sums = [sums[0] + sums[4], sums[1] + sums[5], sums[2] + sums[6], sums[3] + sums[7]];
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(x, y)| x * y).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// `target += scale * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], scale: f64, source: &[f64]) {
    let (source, source_rest) = source[..target.len()].as_chunks::<4>();
    let (target, target_rest) = target.as_chunks_mut::<4>();
    for (t, s) in target.iter_mut().zip(source) {
        *t = [t[0] + scale * s[0], t[1] + scale * s[1], t[2] + scale * s[2], t[3] + scale * s[3]];
    }
    for (t, s) in target_rest.iter_mut().zip(source_rest) {
        *t += scale * s;
    }
}

/// `target += Σ_r weights[r] * row r`, where `rows` holds rows as long as `target`.
#[inline(always)]
pub fn combine(target: &mut [f64], weights: &[f64], rows: &[f64]) {
    /// Handles whole blocks from `at`, each summed in registers, and returns where it stopped.
    #[inline(always)]
    fn blocks<const N: usize>(
        target: &mut [f64],
        weights: &[f64],
        rows: &[f64],
        mut at: usize,
    ) -> usize {
        let width = target.len();
        while let Some(block) = target[at..].first_chunk_mut::<N>() {
            let mut sums = *block;
            for (r, weight) in weights.iter().enumerate() {
                let row = &rows[r * width + at..][..N];
                for i in 0..N {
                    sums[i] += weight * row[i];
                }
            }
            *block = sums;
            at += N;
        }
        at
    }
    let at = blocks::<24>(target, weights, rows, 0);
    let at = blocks::<8>(target, weights, rows, at);
    let at = blocks::<4>(target, weights, rows, at);
    blocks::<1>(target, weights, rows, at);
}

/// A sum of logarithms that takes few of them. Factors must lie within 1e±200.
#[derive(Clone, Copy)]
pub struct LogProduct {
    product: f64,
    log: f64,
}

impl LogProduct {
    pub const ONE: Self = Self { product: 1.0, log: 0.0 };

    #[inline(always)]
    pub fn times(&mut self, factor: f64) {
        self.product *= factor;
        if !(1e-100..1e100).contains(&self.product) {
            *self = Self { product: 1.0, log: self.ln() };
        }
    }

    #[inline(always)]
    pub fn ln(self) -> f64 {
        self.log + self.product.ln()
    }
}

/// Where entry (i, j), j ≤ i, lies in a lower triangle packed by rows.
#[inline(always)]
pub const fn packed(i: usize, j: usize) -> usize {
    i * (i + 1) / 2 + j
}

/// A number, or several side by side.
pub trait Real: Copy + Mul<Output = Self> + Div<Output = Self> + Neg<Output = Self> {
    /// self − a · b.
    fn minus_product(self, a: Self, b: Self) -> Self;
    /// 1 / √self.
    fn inverse_root(self) -> Self;
}

impl Real for f64 {
    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        self - a * b
    }

    #[inline(always)]
    fn inverse_root(self) -> Self {
        self.sqrt().recip()
    }
}

/// `from` − Σ a_i b_i.
#[inline(always)]
fn less_products<T: Real>(mut from: T, a: &[T], b: &[T]) -> T {
    for (&a, &b) in a.iter().zip(b) {
        from = from.minus_product(a, b);
    }
    from
}

/// Replaces a packed n × n matrix by its Cholesky factor L, with the diagonal inverted. An
/// indefinite matrix yields NaN, which every Metropolis test rejects.
#[inline(always)]
pub fn cholesky<T: Real>(matrix: &mut [T], n: usize) {
    for i in 0..n {
        let (above, row) = matrix.split_at_mut(packed(i, 0));
        let mut diagonal = row[i];
        for j in 0..i {
            let other = &above[packed(j, 0)..][..j + 1];
            row[j] = less_products(row[j], &row[..j], other) * other[j];
            diagonal = diagonal.minus_product(row[j], row[j]);
        }
        row[i] = diagonal.inverse_root();
    }
}

/// x ← L⁻¹x.
#[inline(always)]
pub fn solve_lower<T: Real>(factor: &[T], x: &mut [T]) {
    for i in 0..x.len() {
        let row = &factor[packed(i, 0)..][..i + 1];
        x[i] = less_products(x[i], &x[..i], row) * row[i];
    }
}

/// x ← L⁻ᵀx.
#[inline(always)]
pub fn solve_upper<T: Real>(factor: &[T], x: &mut [T]) {
    for i in (0..x.len()).rev() {
        let row = &factor[packed(i, 0)..][..i + 1];
        x[i] = x[i] * row[i];
        let solved = x[i];
        for (x, &l) in x[..i].iter_mut().zip(row) {
            *x = x.minus_product(solved, l);
        }
    }
}

/// x ← Lᵀx.
#[inline(always)]
pub fn multiply_upper<T: Real>(factor: &[T], x: &mut [T]) {
    for i in 0..x.len() {
        let row = &factor[packed(i, 0)..][..i + 1];
        let value = x[i];
        for (x, &l) in x[..i].iter_mut().zip(row) {
            *x = x.minus_product(-value, l);
        }
        x[i] = value / row[i];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use nalgebra::{DMatrix, DVector};
    use proptest::{collection::vec, prelude::*};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn solves_match_nalgebra(n in 1..9_usize, values in vec(-2.0..2.0_f64, 72)) {
            let root = DMatrix::from_column_slice(n, n, &values[..n * n]);
            let matrix = &root * root.transpose() + DMatrix::identity(n, n);
            let rhs = DVector::from_column_slice(&values[64..64 + n]);
            let mut factor: Vec<f64> =
                (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))).map(|at| matrix[at]).collect();
            cholesky(&mut factor, n);
            let mut x = rhs.clone();
            solve_lower(&factor, x.as_mut_slice());
            let half_way = x.clone();
            solve_upper(&factor, x.as_mut_slice());
            prop_assert!((&x - matrix.cholesky().unwrap().solve(&rhs)).norm() < 1e-10);
            multiply_upper(&factor, x.as_mut_slice());
            prop_assert!((x - half_way).norm() < 1e-10);
        }

        #[test]
        fn log_product_never_overflows(logs in vec(-110.0..110.0_f64, 0..200)) {
            let mut product = LogProduct::ONE;
            logs.iter().for_each(|x| product.times(x.exp()));
            prop_assert!((product.ln() - logs.iter().sum::<f64>()).abs() < 1e-9);
        }
    }
}
