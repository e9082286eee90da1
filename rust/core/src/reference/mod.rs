//! One new recording, held against a reference cohort.
//!
//! A [`Reference`] is built and saved from Python, and never changes, so any number of threads may
//! share one. For a ladder of lengths it knows how the cohort's excerpts of that length vary, and
//! what each told of the rest of its recording.
//!
//! | Module | Job |
//! |---|---|
//! | `grid` | What is measured in a recording, and in the excerpts of the cohort's |
//! | `terms` | Covariates as a row of a regression |
//! | `file` | What a reference holds, and its checks |
//! | `rung` | What it knows of one length |
//! | `law` | The skewed law that gives centiles |
//! | `score`, `detail` | One recording's figures, and how its power lies within the cells |
//! | `flags` | When those should be read with care |

mod detail;
mod file;
mod flags;
mod grid;
mod law;
mod rung;
mod score;
mod terms;

pub use file::{FORMAT_VERSION, Reference};
pub use grid::{EXTRAS, Grid};
pub use rung::{OWN_SCALES, SKEWED};
pub use score::{Band, BandScore, Score};
pub use terms::{Person, Term, Terms};
