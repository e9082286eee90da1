//! What each sweep may adapt, and whether it consults the likelihood.
//!
//! A chain starts with the variational solve: sweeps of the stand-in model alone, between which each
//! stand-in is refitted. An exact chain then turns the likelihood's test on, and tunes its strides.
//! A variational one goes on without the test, unless it [keeps them](Problem::keeps_tests) and so
//! counts as exact. Nothing in an exact chain adapts after tuning.

use crate::input::settings::Sampler;
use crate::model::problem::Problem;
use crate::samplers::variational::REFINED;

/// For this many sweeps, lines are sought hard, while the local scales are still loose.
const SEARCH: usize = 12;
/// The stand-ins are refitted after each of this many sweeps, and then at about `LESSONS` more.
const EARLY: usize = 6;
const LESSONS: usize = 20;
/// A scan for lines costs as much as a few sweeps, so after the search there are only about this many.
const SCANS: usize = 8;
/// A few short series barely show their modes, and a loose local scale can take their place for
/// hundreds of sweeps. A lone chain would never know, so while it warms up, that variance is cut by
/// this factor before each sweep. A large cohort finds its modes anyway, and would be slow to recover.
pub const SQUEEZE: f64 = 0.5;
/// A rejection repeats a draw. Proposals that lean the other way make up for that in a mean,
/// at little cost to its tails. Two passes in a sweep would undo it, and a small adaptive fit often makes two.
const OVERSHOOT: f64 = -0.4;

/// A refit of the stand-ins and of the grids' weights.
#[derive(Clone, Copy)]
pub struct Lesson {
    /// Its share of the running means, which favour recent sweeps and so forget the start.
    pub share: f64,
    /// Whether θ has been drawn, so that there is something to learn from.
    pub refits: bool,
    /// Whether to fit the quadrature rule afresh.
    pub recentres: bool,
    /// Whether to weigh the grid of each spread too.
    pub weighs: bool,
}

#[derive(Clone, Copy)]
pub struct Stage {
    /// Whether proposals face the likelihood. Otherwise the stand-in model is the target.
    pub tests: bool,
    /// How strongly the strides adapt, or `None` once tuning is over.
    pub gain: Option<f64>,
    pub lesson: Option<Lesson>,
    /// The share of the running means that a scan for lines gets, if one is due.
    pub scan: Option<f64>,
    pub searches: bool,
    /// Whether the population moves without the consent of any series.
    pub is_warming: bool,
    /// The autocorrelation of a series' full stride.
    pub overshoot: f64,
    /// Whether the scales and the modes have been found, so that a large cohort may move them seldom.
    pub is_settled: bool,
}

impl Stage {
    pub fn at(sweep: usize, problem: &Problem, overshoots: bool) -> Self {
        let Problem { settings, keeps_tests, .. } = *problem;
        let (tune, is_exact) =
            (settings.tune, settings.sampler != Sampler::Variational || keeps_tests);
        let solve = if is_exact { tune / 2 } else { tune };
        let is_tuning = sweep < tune;
        let every = (tune / LESSONS).max(3);
        let is_last = is_tuning && sweep + every >= tune && sweep.is_multiple_of(every);
        let is_due = sweep <= EARLY || sweep == solve || sweep.is_multiple_of(every);
        let learns = if is_tuning {
            is_due
        } else {
            !is_exact && sweep < tune + REFINED && sweep.is_multiple_of(2 * every)
        };
        let lesson = (sweep == 0 || learns).then(|| Lesson {
            share: (3.0 / (3 + sweep / every) as f64).min(if sweep < 2 { 1.0 } else { 0.7 }),
            refits: sweep > 0,
            recentres: is_exact && (sweep == solve || is_last) && sweep > EARLY,
            weighs: sweep.is_multiple_of(2 * every) && is_tuning || sweep == 0,
        });
        let (searches, gap) = (sweep < SEARCH.min(tune), (tune / SCANS).max(4));
        let scans = is_tuning && sweep.is_multiple_of(if searches { 4 } else { gap });
        let share = if sweep == 0 { 1.0 } else { (3.0 / (3 + sweep / gap) as f64).min(0.5) };
        let since = if sweep < solve { sweep } else { sweep - solve };
        Self {
            tests: is_exact && sweep >= solve,
            gain: is_tuning.then(|| (8.0 / (1 + since) as f64).min(0.7)),
            lesson,
            scan: scans.then_some(share),
            searches,
            is_warming: sweep < solve / 2,
            overshoot: if is_exact && sweep >= solve && overshoots { OVERSHOOT } else { 0.0 },
            is_settled: sweep >= (tune / 2).min(50 + tune / 4),
        }
    }
}
