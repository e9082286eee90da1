//! Hierarchical Bayesian estimation of many power spectra (Lee, Coulter, Siegle, Bruce and
//! Bhattacharya, arXiv:2511.19406). Periodograms go in, and posterior draws of the cosine
//! coefficients of each log spectrum come out.
//!
//! ```
//! use hbest_core::{Data, Periodogram, Settings, sample};
//! use std::f64::consts::PI;
//!
//! // Two flat periodograms, at levels 2 and 3.
//! let flat = |level| {
//!     let angles = (1..=100).map(|j| PI * f64::from(j) / 100.0).collect();
//!     Periodogram::new(angles, vec![level; 100])
//! };
//! let data = Data::new(vec![flat(2.0), flat(3.0)]);
//! let draws = sample(&data, &Settings { seed: 1, ..Settings::default() })?;
//!
//! // Axes: chain, draw, series, basis. Coefficient 0 is the level of the log spectrum.
//! let individual = draws.get("individual").unwrap();
//! let level = individual.slice(ndarray::s![.., .., 0, 0]).mean().unwrap();
//! assert!((level - 2.0_f64.ln()).abs() < 0.2);
//! # Ok::<(), hbest_core::Error>(())
//! ```
//!
//! One seed gives the same draws on any number of threads. Use [`sample_with`] to follow
//! progress or to stop a fit.
#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod beats;
mod error;
mod input;
pub mod limits;
mod math;
mod members;
mod model;
pub mod reference;
pub mod resample;
mod run;
mod samplers;
#[doc(hidden)]
pub mod screening;
pub mod summary;
#[cfg(test)]
mod testing;

pub use error::Error;
pub use input::data::{Data, Periodogram, PowerLaw};
pub use input::settings::{Model, Prior, Sampler, Settings};
#[doc(hidden)]
pub use math::kernel;
pub use math::parallel::available_threads;
pub use model::line_prior::least_lined_basis;
pub use run::draws::{Draws, Variable};
pub use run::{Progress, convergence, sample, sample_owned, sample_with};
