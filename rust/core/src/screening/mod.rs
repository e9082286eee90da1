//! What is looked for in the samples of EEG before a fit. NaN marks a gap.
//!
//! `swings` finds blinks and movement, and `bursts` muscle. They look below and above the alpha
//! rhythm, whose bursts are the brain's own, and hold each series against its own ordinary level.
//! `frames` takes short spectra at a few frequencies.

mod bursts;
mod frames;
mod swings;

pub use bursts::{BURST, bursts};
pub use frames::frame_sizes;
use std::ops::Range;
pub use swings::{SWING, swings};

/// The transients of one kind in a series.
#[derive(Debug, Clone, PartialEq)]
pub struct Transients {
    /// The samples that they cover. These may overlap.
    pub runs: Vec<Range<usize>>,
    /// By how much they multiply the power at their frequencies.
    pub inflation: f64,
    /// Whether they are too common to be told from the ordinary level.
    pub are_common: bool,
}

impl Transients {
    const NONE: Self = Self { runs: vec![], inflation: 1.0, are_common: false };
}

/// The stretches in which `holds` is true.
fn runs<T>(values: &[T], holds: impl Fn(&T) -> bool) -> Vec<Range<usize>> {
    let (mut found, mut end) = (vec![], 0);
    while let Some(skipped) = values[end..].iter().position(&holds) {
        let start = end + skipped;
        end = start + values[start..].iter().take_while(|&own| holds(own)).count();
        found.push(start..end);
    }
    found
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0_usize), |(sum, count), x| (sum + x, count + 1));
    sum / count as f64
}

/// The mean of all `powers` over that of the `ordinary` ones.
fn inflation(powers: impl Iterator<Item = f64>, ordinary: impl Iterator<Item = f64>) -> f64 {
    let usual = mean(ordinary);
    if usual > 0.0 { mean(powers.filter(|x| !x.is_nan())) / usual } else { 1.0 }
}
