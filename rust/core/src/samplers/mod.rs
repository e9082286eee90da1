//! The ways to explore a problem's posterior. Each is a [`Chain`](chain::Chain).

pub mod chain;
pub mod fast;
pub mod gibbs;
pub mod variational;
