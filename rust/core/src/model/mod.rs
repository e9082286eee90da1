//! The likelihood, the priors, and the problem that every sampler shares.

pub mod griddy;
pub mod laplace;
mod line_level;
pub mod line_prior;
pub mod prior;
pub mod problem;
pub mod quadrature;
pub mod whittle;
