//! The inner loop of the quadrature rule, in single precision.
//!
//! It sums only exp(−u) − 1 + u, for small u. The constant and linear terms, which are the large
//! ones, are left to double precision, so rounding does not grow with the length of the series.

use pulp::{Simd, WithSimd};

/// The series of exp(−u) is cut after this power.
pub const DEGREE: usize = 12;
/// Pairs of nodes come in multiples of this: two vectors of AVX2, or one of AVX-512.
pub const PAIRS: usize = 16;

/// 1/k! from k = `DEGREE` down to 2.
const TAYLOR: [f32; DEGREE - 1] = {
    let (mut terms, mut term, mut k) = ([0.0; DEGREE - 1], 1.0_f64, 2);
    while k <= DEGREE {
        term /= k as f64;
        terms[DEGREE - k] = term as f32;
        k += 1;
    }
    terms
};

/// Nodes at ω and π − ω. A mirrored pair shares its even and odd terms, which halves the
/// recurrence.
#[derive(Debug, Clone, Default)]
#[repr(align(64))]
pub struct Nodes {
    /// cos ω.
    pub cos: [f32; PAIRS],
    /// 2 cos 2ω.
    pub twice_cos2: [f32; PAIRS],
    /// The weight at ω.
    pub near: [f32; PAIRS],
    /// The weight at π − ω.
    pub far: [f32; PAIRS],
}

pub(super) struct Remainder<'a> {
    pub nodes: &'a [Nodes],
    pub level: f32,
    pub terms: &'a [[f32; 4]],
}

impl Remainder<'_> {
    /// Adds `N` vectors of pairs to the sum and the largest u². Each is given by its nodes and
    /// its place within them.
    #[inline(always)]
    fn add<S: Simd, const N: usize>(
        &self,
        s: S,
        vectors: [(&Nodes, usize); N],
        totals: &mut [S::f32s; 2],
    ) {
        #[inline(always)]
        fn load<S: Simd>(row: &[f32; PAIRS], at: usize) -> S::f32s {
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(
                &row[at * S::F32_LANES..][..S::F32_LANES],
            ))
        }
        // cos(2kω) and cos((2k + 1)ω) both follow Clenshaw's recurrence in 2 cos 2ω.
        let mut twice = [s.splat_f32s(0.0); N];
        for (twice, (nodes, at)) in twice.iter_mut().zip(vectors) {
            *twice = load::<S>(&nodes.twice_cos2, at);
        }
        let mut newer = [[s.splat_f32s(0.0); 2]; N];
        let mut older = newer;
        for quad in self.terms.iter().rev() {
            for parity in 0..2 {
                let (low, high) = (s.splat_f32s(quad[parity]), s.splat_f32s(quad[parity + 2]));
                for i in 0..N {
                    let (newer, older) = (&mut newer[i][parity], &mut older[i][parity]);
                    *older = s.mul_add_e_f32s(twice[i], *newer, s.sub_f32s(high, *older));
                    *newer = s.mul_add_e_f32s(twice[i], *older, s.sub_f32s(low, *newer));
                }
            }
        }
        let mut x = newer;
        for (i, (nodes, at)) in vectors.into_iter().enumerate() {
            let odd = s.mul_f32s(load::<S>(&nodes.cos, at), s.sub_f32s(newer[i][0], older[i][0]));
            let rest = s.sub_f32s(s.splat_f32s(self.level), older[i][1]);
            let even = s.mul_add_e_f32s(s.mul_f32s(twice[i], s.splat_f32s(0.5)), newer[i][1], rest);
            x[i] = [s.add_f32s(even, odd), s.sub_f32s(even, odd)];
        }
        // Kept rolled, so that the chains stay interleaved.
        let mut series = [[s.splat_f32s(TAYLOR[0]); 2]; N];
        for pair in std::hint::black_box(TAYLOR[1..].as_chunks::<2>().0) {
            for &term in pair {
                for (sum, &x) in series.as_flattened_mut().iter_mut().zip(x.as_flattened()) {
                    *sum = s.mul_add_e_f32s(*sum, x, s.splat_f32s(term));
                }
            }
        }
        for (i, (nodes, at)) in vectors.into_iter().enumerate() {
            let (near, far) = (load::<S>(&nodes.near, at), load::<S>(&nodes.far, at));
            let squares = [s.mul_f32s(x[i][0], x[i][0]), s.mul_f32s(x[i][1], x[i][1])];
            let far = s.mul_f32s(s.mul_f32s(far, squares[1]), series[i][1]);
            let both = s.mul_add_e_f32s(s.mul_f32s(near, squares[0]), series[i][0], far);
            let largest = s.max_f32s(squares[0], squares[1]);
            *totals = [s.add_f32s(totals[0], both), s.max_f32s(totals[1], largest)];
        }
    }
}

impl WithSimd for Remainder<'_> {
    type Output = (f64, f64);
    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> (f64, f64) {
        let mut totals = [s.splat_f32s(0.0); 2];
        // Two vectors at a time hide the latency of the recurrence.
        if S::F32_LANES == PAIRS {
            let (twins, last) = self.nodes.as_chunks::<2>();
            for [first, second] in twins {
                self.add(s, [(first, 0), (second, 0)], &mut totals);
            }
            for nodes in last {
                self.add(s, [(nodes, 0)], &mut totals);
            }
        } else {
            for nodes in self.nodes {
                for at in (0..PAIRS / S::F32_LANES).step_by(2) {
                    self.add(s, [(nodes, at), (nodes, at + 1)], &mut totals);
                }
            }
        }
        (s.reduce_sum_f32s(totals[0]).into(), s.reduce_max_f32s(totals[1]).into())
    }
}
