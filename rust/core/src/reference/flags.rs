//! When a score should be read with care.

use super::file::Content;
use super::rung::{Rung, quadratic};
use super::terms::Person;

/// A recording is flagged once it is this many times as long as the cohort's.
const LONGER: f64 = 1.5;
/// A fitted mean with this share of a person's own variance rests on about three people.
const LONELY: f64 = 0.35;
/// Segments that hold this many cycles of a band blur it too little to matter.
const SHARP: f64 = 10.0;

/// Three significant digits, or all that come before the point.
pub fn brief(value: f64) -> String {
    let digits = (2.0 - value.abs().log10().floor()).clamp(0.0, 12.0) as usize;
    format!("{value:.digits$}").parse::<f64>().unwrap_or(value).abs().to_string()
}

impl Content {
    /// Those of a whole recording.
    pub(super) fn flags(&self, person: &Person, seconds: f64) -> Vec<String> {
        let (mut flags, longest) = (person.flags.clone(), self.rungs[self.rungs.len() - 1].seconds);
        if quadratic(&person.row, &self.leverage) > LONELY {
            flags
                .push("few in the cohort have covariates like these, so centiles are rough".into());
        }
        if seconds > LONGER * longest {
            flags.push(format!(
                "it is longer than the cohort's recordings, so its centiles are those of {0} s; \
                 score only that much of it",
                brief(longest)
            ));
        }
        [flags, self.cautions.clone()].concat()
    }

    /// That of one band, for segments of `piece` seconds whose values have this `mean`.
    pub(super) fn band_flag(
        &self,
        rung: &Rung,
        [low, high]: [f64; 2],
        piece: f64,
        mean: f64,
    ) -> Option<String> {
        let (grid, cycle) = (&self.grid, if low > 0.0 { low.recip() } else { 2.0 / high });
        Some(if grid.observed(low, high) < 0.5 * (high - low) {
            "unseen here: most of the band was left out, so its power is only a guess".into()
        } else if self.rungs[self.rungs.len() - 1].piece < cycle {
            format!("too short: the cohort's recordings lack {} s without a gap", brief(cycle))
        } else if piece < cycle {
            format!("too short: needs {} s without a gap, so it is mostly inferred", brief(cycle))
        } else if self.beats.is_some() && high > 500.0 / mean {
            format!("too slow: needs {} beats a minute", brief(120.0 * high))
        } else if piece < 0.5 * rung.piece && piece < SHARP * cycle.max(0.5 / (high - low)) {
            "in shorter pieces than the cohort's, which blurs it and may move its centile".into()
        } else if high - low < 0.75 * grid.width_near([low, high]) {
            "narrower than the reference resolves, so its centile is of a wider band".into()
        } else {
            return None;
        })
    }
}
