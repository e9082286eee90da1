//! The passes over ordinates, in SIMD chosen at run time.
//!
//! A curve is g(ω) = θ₀ + √2 Σ θ_b cos(bω). Angles are given by their cosines, which is all
//! that Clenshaw's recurrence needs.

pub(crate) mod lanes;
mod normals;
mod ordinates;
mod remainder;

pub use lanes::WIDTH;
pub(crate) use normals::Normals;
use ordinates::{Curve, Exp, FmaCeiling, Moments, RatioSum};
use pulp::{Arch, WithSimd};
use remainder::Remainder;
pub use remainder::{Curves, DEGREE, Nodes, PAIRS};

/// An instruction set that this CPU can run.
#[derive(Debug, Clone, Copy)]
pub struct Kernel(Arch);

impl Kernel {
    /// The widest instruction set available.
    pub fn best() -> Self {
        Self(Arch::new())
    }

    /// Every instruction set available, scalar first.
    pub fn all() -> Vec<Self> {
        let vector = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Arch::V3),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Arch::V4),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Arch::Neon),
        ];
        [Some(Arch::Scalar)].into_iter().chain(vector).flatten().map(Self).collect()
    }

    /// The instruction set's usual name.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Arch::V3(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Arch::V4(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Arch::Neon(_) => "neon",
            _ => "scalar",
        }
    }

    /// Σ_j exp(log_y_j − g(ω_j)), the costly part of the Whittle likelihood.
    pub fn ratio_sum(self, cos: &[f64], log_y: &[f64], theta: &[f64]) -> f64 {
        self.0.dispatch(RatioSum { cos, log_y, theta })
    }

    /// Σ weight · (exp(x) − 1 − x) over the nodes, and the largest x², for each of the `curves`.
    pub fn remainder(self, nodes: &[Nodes], curves: &Curves) -> [(f64, f64); WIDTH] {
        self.0.dispatch(Remainder { nodes, curves })
    }

    /// Runs `work` with this instruction set enabled, for whatever is inlined into it.
    #[inline(always)]
    pub fn enable<R>(self, work: impl FnOnce() -> R) -> R {
        self.0.dispatch(work)
    }

    /// Runs `work` that is written for any instruction set.
    pub(crate) fn dispatch<W: WithSimd>(self, work: W) -> W::Output {
        self.0.dispatch(work)
    }

    /// g(ω_j) at each angle.
    pub fn curve(self, cos: &[f64], theta: &[f64]) -> Vec<f64> {
        self.0.dispatch(Curve { cos, theta })
    }

    /// Exponentiates in place. Arguments are clamped to ±600, so that sums stay finite.
    pub fn exp(self, values: &mut [f64]) {
        self.0.dispatch(Exp(values));
    }

    /// Σ_j values_j ψ_b(ω_j) for b below `count`, where ψ₀ = 1 and ψ_b = √2 cos(bω).
    pub fn moments(self, cos: &[f64], values: &[f64], count: usize) -> Vec<f64> {
        self.0.dispatch(Moments { cos, values, count })
    }

    /// Runs independent multiply-adds and returns how many, to measure the CPU's ceiling.
    pub fn fma_ceiling(self, rounds: usize) -> usize {
        self.0.dispatch(FmaCeiling(rounds))
    }
}

#[cfg(test)]
mod tests;
