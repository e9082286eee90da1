//! The inner loop of the quadrature rule, in single precision.
//!
//! It sums only exp(−u) − 1 + u, for small u. The constant and linear terms, which are the large
//! ones, are left to double precision, so rounding does not grow with the length of the series.

use super::lanes::WIDTH;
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
    /// Each series' weights at ω, and at π − ω.
    pub weights: [[[f32; PAIRS]; 2]; WIDTH],
}

/// The small curves of some series: `level` + Σ terms_b cos(bω).
pub struct Curves {
    /// How many series there are.
    pub count: usize,
    /// Each one's level.
    pub level: [f32; WIDTH],
    /// Each one's terms from b = 1, four at a time and padded with zeros.
    pub terms: Vec<[[f32; WIDTH]; 4]>,
}

pub(super) struct Remainder<'a> {
    pub nodes: &'a [Nodes],
    pub curves: &'a Curves,
}

#[inline(always)]
fn load<S: Simd>(row: &[f32; PAIRS], at: usize) -> S::f32s {
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&row[at * S::F32_LANES..][..S::F32_LANES]))
}

impl Remainder<'_> {
    /// Adds one vector of pairs to the sums and the largest u² of `N` series from the `first`. Several
    /// series hide the latency of the recurrence.
    #[inline(always)]
    fn add<S: Simd, const N: usize>(
        &self,
        s: S,
        (nodes, at): (&Nodes, usize),
        first: usize,
        totals: &mut [[S::f32s; 2]; WIDTH],
    ) {
        // cos(2kω) and cos((2k + 1)ω) both follow Clenshaw's recurrence in 2 cos 2ω.
        let (first, twice) = (first.min(WIDTH - N), load::<S>(&nodes.twice_cos2, at));
        let mut newer = [[s.splat_f32s(0.0); 2]; N];
        let mut older = newer;
        for quad in self.curves.terms.iter().rev() {
            for parity in 0..2 {
                for i in 0..N {
                    let low = s.splat_f32s(quad[parity][first + i]);
                    let high = s.splat_f32s(quad[parity + 2][first + i]);
                    let (newer, older) = (&mut newer[i][parity], &mut older[i][parity]);
                    *older = s.mul_add_e_f32s(twice, *newer, s.sub_f32s(high, *older));
                    *newer = s.mul_add_e_f32s(twice, *older, s.sub_f32s(low, *newer));
                }
            }
        }
        let (mut x, cos2) = (newer, s.mul_f32s(twice, s.splat_f32s(0.5)));
        for i in 0..N {
            let odd = s.mul_f32s(load::<S>(&nodes.cos, at), s.sub_f32s(newer[i][0], older[i][0]));
            let rest = s.sub_f32s(s.splat_f32s(self.curves.level[first + i]), older[i][1]);
            let even = s.mul_add_e_f32s(cos2, newer[i][1], rest);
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
        for i in 0..N {
            let [sum, largest] = &mut totals[first + i];
            for (side, weights) in nodes.weights[first + i].iter().enumerate() {
                let square = s.mul_f32s(x[i][side], x[i][side]);
                let weighted = s.mul_f32s(load::<S>(weights, at), square);
                *sum = s.mul_add_e_f32s(weighted, series[i][side], *sum);
                *largest = s.max_f32s(*largest, square);
            }
        }
    }
}

impl WithSimd for Remainder<'_> {
    type Output = [(f64, f64); WIDTH];
    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> Self::Output {
        let mut totals = [[s.splat_f32s(0.0); 2]; WIDTH];
        for nodes in self.nodes {
            for at in 0..PAIRS / S::F32_LANES {
                // AVX-512 has the registers for four series.
                if S::F32_LANES == PAIRS {
                    for first in (0..self.curves.count).step_by(4) {
                        self.add::<S, 4>(s, (nodes, at), first, &mut totals);
                    }
                } else {
                    for first in (0..self.curves.count).step_by(2) {
                        self.add::<S, 2>(s, (nodes, at), first, &mut totals);
                    }
                }
            }
        }
        let mut out = [(0.0, 0.0); WIDTH];
        for (out, [sum, largest]) in out.iter_mut().zip(totals) {
            *out = (s.reduce_sum_f32s(sum).into(), s.reduce_max_f32s(largest).into());
        }
        out
    }
}
