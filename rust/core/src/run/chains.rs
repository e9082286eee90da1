//! Running the chains until they have mixed, and returning their draws.

use super::convergence::{are_few, judge};
use super::draws::{CURVES, Draws, Layout, Length, Values, layouts};
use super::gather;
use super::record::Recorder;
use crate::error::Result;
use crate::input::settings::{Sampler, Settings};
use crate::math::memory::take;
use crate::math::parallel::Workers;
use crate::model::problem::Problem;
use crate::samplers::chain::{COLUMNS, Chain};
use crate::samplers::fast;
use crate::samplers::gibbs::GibbsChain;
use crate::samplers::variational::{self, Solution};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What [`Progress`](super::Progress) is read from.
#[derive(Default)]
pub struct Sweeps {
    pub done: AtomicU64,
    pub total: AtomicU64,
}

impl Sweeps {
    pub fn plan(&self, settings: &Settings, length: Length) {
        let (chains, kept) = (settings.chains as u64, length.steps() as u64 * settings.thin as u64);
        let total = match settings.sampler {
            Sampler::Variational => (settings.tune + variational::STATES) as u64 + chains * kept,
            _ => chains * (settings.tune as u64 + kept),
        };
        self.total.store(total, Relaxed);
    }

    /// Counts one sweep, which makes the whole longer unless it `was_planned`.
    fn count(&self, was_planned: bool) {
        self.total.fetch_add(u64::from(!was_planned), Relaxed);
        self.done.fetch_add(1, Relaxed);
    }
}

/// One chain, which may be asked to go on.
struct Runner<'a> {
    index: usize,
    chain: Option<Box<dyn Chain + 'a>>,
    sweeps: usize,
    recorder: Recorder<'a>,
}

impl<'a> Runner<'a> {
    fn run(
        &mut self,
        (problem, solution): (&'a Problem<'a>, Option<&'a Solution>),
        length: Length,
        workers: Workers<'a>,
        sweeps: &Sweeps,
    ) -> Result<()> {
        let (settings, recorder) = (problem.settings, &mut self.recorder);
        let mut chain: Box<dyn Chain> = match (self.chain.take(), solution) {
            (Some(chain), _) => recorder.double(length).map(|()| chain)?,
            (None, Some(solution)) => Box::new(solution.draws(problem, self.index)),
            (None, None) if settings.sampler == Sampler::Fast => {
                fast::chain(problem, self.index, workers)?
            }
            (None, None) => Box::new(GibbsChain::new(problem, self.index, workers)),
        };
        let (tune, thin) = (if solution.is_some() { 0 } else { settings.tune }, settings.thin);
        let end = tune + length.steps() * thin;
        for sweep in std::mem::replace(&mut self.sweeps, end)..end {
            workers.check()?;
            workers.both(|| chain.sweep(sweep), || recorder.digest(length, workers))?;
            if let Some(kept) = sweep.checked_sub(tune).filter(|kept| (kept + 1) % thin == 0) {
                recorder.take(&mut *chain, kept / thin, length)?;
            }
            sweeps.count(true);
        }
        recorder.finish(&*chain, length, workers)?;
        self.chain = (settings.doublings() > 0).then_some(chain);
        Ok(())
    }
}

/// Runs every chain, and goes on for twice as long while that is allowed and needed. Returns the
/// length reached, and the checks.
fn until_mixed<'a>(
    (problem, solution): (&'a Problem<'a>, Option<&'a Solution>),
    runners: &mut [Runner<'a>],
    [workers, within_chain]: [Workers<'a>; 2],
    sweeps: &Sweeps,
) -> Result<(Length, Vec<Values>)> {
    let (settings, design) = (problem.settings, problem.design);
    let (mut length, mut doublings) = (Length::first(settings), settings.doublings());
    let (mixing, unmixed) = loop {
        workers.map(&mut *runners, |r: &mut Runner<'a>| {
            r.run((problem, solution), length, within_chain, sweeps)
        })?;
        let recorders: Vec<_> = runners.iter().map(|runner| &runner.recorder).collect();
        let mixing = gather::mixing(problem, &recorders, length.draws);
        let unmixed = gather::unmixed(problem, &recorders);
        if doublings == 0 || mixing.suffices() && are_few(unmixed, design.recordings.len()) {
            break (mixing, unmixed);
        }
        (length, doublings) = (length.doubled(settings), doublings - 1);
        sweeps.plan(settings, length);
    };
    let used = [settings.tune, settings.thin * length.stride, length.individual_thin];
    let mut verdict =
        [usize::from(mixing.suffices() && are_few(unmixed, design.recordings.len())), unmixed];
    let mut checks = vec![];
    if let Some(Solution { misfits, errors, spread_error, .. }) = solution {
        let leaf = (if design.windowed { "window" } else { "series" }, misfits.len());
        let (is_trusted, sound) =
            judge(misfits, errors, *spread_error, settings.chains * length.draws);
        let unsound = design.recordings.iter().filter(|x| !x.windows.iter().all(|&at| sound[at]));
        verdict = [usize::from(is_trusted), unsound.count()];
        checks.push((Layout("spread_error", vec![("whole", 1)]), vec![*spread_error]));
        checks.push((Layout("misfit", vec![leaf]), misfits.clone()));
        checks.push((Layout("sampling_error", vec![leaf]), errors.clone()));
    }
    checks.extend([
        (Layout("convergence", vec![("figure", 2)]), vec![mixing.rhat, mixing.ess]),
        (Layout("verdict", vec![("check", 2)]), verdict.map(|x| x as f64).into()),
        (Layout("run", vec![("setting", 3)]), used.map(|x| x as f64).into()),
    ]);
    Ok((length, checks))
}

pub fn run(
    problem: &Problem,
    workers: Workers,
    within_chain: Workers,
    sweeps: &Sweeps,
) -> Result<Draws> {
    let settings = problem.settings;
    let layouts = |length| layouts(problem.shape, problem.design, settings, length);
    // Each series' own draws are by far the largest arrays, so the chains write them in place.
    let (own, shared): (Vec<_>, Vec<_>) =
        layouts(Length::first(settings)).into_iter().partition(Layout::is_own);
    let solution = (settings.sampler == Sampler::Variational).then(|| {
        let others = shared.iter().filter(|x| !CURVES.contains(&x.0)).map(|x| (x.0, x.width()));
        let names: Vec<_> =
            others.chain([(COLUMNS, problem.shape.known() * problem.shape.p)]).collect();
        Solution::new(problem, &names, workers, |was_planned| sweeps.count(was_planned))
    });
    let solution = solution.transpose()?;
    let mut arrays = own.iter().map(Layout::zeros).collect::<Result<Vec<_>>>()?;
    let mut parts: Vec<_> =
        arrays.iter_mut().map(|x| (x.len() / settings.chains, &mut x[..])).collect();
    let mut runners = vec![];
    for index in 0..settings.chains {
        let mut recorder = Recorder::new(problem, index, &shared)?;
        let mut next = parts.iter_mut().map(|(share, rest)| take(rest, *share));
        recorder.individual = next.next().unwrap_or_default();
        recorder.scales = next.next().unwrap_or_default();
        runners.push(Runner { index, chain: None, sweeps: 0, recorder });
    }
    let (length, checks) =
        until_mixed((problem, solution.as_ref()), &mut runners, [workers, within_chain], sweeps)?;

    let recorders: Vec<_> = runners.into_iter().map(|runner| runner.recorder).collect();
    let shared = (0..shared.len()).map(|at| gather::joined(&recorders, at));
    let mut shared = shared.collect::<Result<Vec<_>>>()?.into_iter();
    let summaries = gather::summaries(problem, recorders, checks, workers)?;
    let mut own = arrays.into_iter();
    let filled = layouts(length).into_iter().map(|layout| {
        let values = if layout.is_own() { own.next() } else { shared.next() };
        layout.filled(values.unwrap_or_default())
    });
    Ok(Draws { variables: filled.chain(summaries.into_iter().map(Ok)).collect::<Result<_>>()? })
}
