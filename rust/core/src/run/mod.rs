//! Running the chains on a pool of their own, while the caller watches.

mod budget;
pub mod convergence;
pub mod draws;
mod gather;
mod record;
mod tracker;

use crate::error::{Error, Result};
use crate::input::data::Data;
use crate::input::design::Design;
use crate::input::settings::{Sampler, Settings};
use crate::limits;
use crate::math::memory::take;
use crate::math::parallel::{Workers, available_threads, chunk_size, with_pool};
use crate::model::problem::Problem;
use crate::samplers::chain::Chain;
use crate::samplers::fast::FastChain;
use crate::samplers::gibbs::GibbsChain;
use budget::check_memory;
use draws::{Draws, Layout, Length, layouts};
use record::Recorder;
use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(50);

/// Sweeps over all chains, tuning included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Finished so far.
    pub done: u64,
    /// In the whole fit. With automatic draws, it grows whenever the chains must go on.
    pub total: u64,
}

/// Samples the posterior.
///
/// # Errors
/// If the data or settings are invalid, or the fit cannot be held in memory.
pub fn sample(data: &Data, settings: &Settings) -> Result<Draws> {
    sample_with(data, settings, |_| ControlFlow::Continue(()))
}

/// Samples the posterior, calling `monitor` on this thread at the start, every 50 ms, and at the
/// end.
///
/// # Errors
/// As for [`sample`], and [`Error::Cancelled`] if `monitor` breaks. Partial draws are never
/// returned.
pub fn sample_with(
    data: &Data,
    settings: &Settings,
    monitor: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<Draws> {
    fit(Cow::Borrowed(data), settings, monitor)
}

/// [`sample_with`], which works in the memory of `data` and not in a copy.
///
/// # Errors
/// As for [`sample_with`].
pub fn sample_owned(
    data: Data,
    settings: &Settings,
    monitor: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<Draws> {
    fit(Cow::Owned(data), settings, monitor)
}

fn fit(
    data: Cow<Data>,
    settings: &Settings,
    mut monitor: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<Draws> {
    settings.validate()?;
    let design = &Design::new(&data)?;
    settings.validate_against(design)?;
    let settings = &settings.resolved(&data);
    let threads = settings.threads.unwrap_or_else(available_threads);
    let at_once = settings.chains.min(threads);
    check_memory(&data, design, settings, at_once)?;
    let chunks = data.series.len().div_ceil(chunk_size(data.series.len()));
    let threads = threads.min(at_once * chunks);

    let (stop, sweeps) = (AtomicBool::new(false), &Sweeps::default());
    sweeps.plan(settings, settings.draws);
    let mut poll = || {
        let progress =
            Progress { done: sweeps.done.load(Relaxed), total: sweeps.total.load(Relaxed) };
        if !stop.load(Relaxed) && monitor(progress).is_break() {
            stop.store(true, Relaxed);
        }
    };
    let workers = Workers { parallel: threads > 1, stop: &stop };
    let within_chain = Workers { parallel: threads > at_once, ..workers };
    poll();
    workers.check()?;
    let draws = with_pool(threads, |pool| {
        let (sender, receiver) = channel();
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| {
                let problem = Problem::new(data, design, settings, workers);
                drop(sender.send(problem.and_then(|p| run(&p, workers, within_chain, sweeps))));
            });
            loop {
                match receiver.recv_timeout(POLL) {
                    Ok(result) => return result,
                    Err(RecvTimeoutError::Timeout) => poll(),
                    // The worker panicked, and the scope is about to pass that on.
                    Err(RecvTimeoutError::Disconnected) => return Err(Error::Cancelled),
                }
            }
        })
    })?;
    poll();
    workers.check().map(|()| draws)
}

/// What [`Progress`] is read from.
#[derive(Default)]
struct Sweeps {
    done: AtomicU64,
    total: AtomicU64,
}

impl Sweeps {
    fn plan(&self, settings: &Settings, draws: usize) {
        let each = settings.tune as u64 + draws as u64 * settings.thin as u64;
        self.total.store(settings.chains as u64 * each, Relaxed);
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
        problem: &'a Problem<'a>,
        length: Length,
        workers: Workers<'a>,
        sweeps: &Sweeps,
    ) -> Result<()> {
        let Settings { tune, thin, sampler, auto_draws, .. } = *problem.settings;
        self.recorder.extend(length, self.chain.is_some())?;
        let mut chain: Box<dyn Chain> = match (self.chain.take(), sampler) {
            (Some(chain), _) => chain,
            (None, Sampler::Fast) => Box::new(FastChain::new(problem, self.index, workers)?),
            (None, _) => Box::new(GibbsChain::new(problem, self.index, workers)),
        };
        let end = tune + length.draws * thin;
        for sweep in std::mem::replace(&mut self.sweeps, end)..end {
            workers.check()?;
            chain.sweep(sweep)?;
            if let Some(kept) = sweep.checked_sub(tune).filter(|kept| (kept + 1) % thin == 0) {
                self.recorder.record(&*chain, kept / thin, length, workers)?;
            }
            sweeps.done.fetch_add(1, Relaxed);
        }
        self.recorder.note_acceptance(&*chain);
        self.chain = auto_draws.then_some(chain);
        Ok(())
    }
}

fn run(
    problem: &Problem,
    workers: Workers,
    within_chain: Workers,
    sweeps: &Sweeps,
) -> Result<Draws> {
    let settings = problem.settings;
    let mut length = Length { draws: settings.draws, individual_thin: settings.individual_thin };
    let layouts = |length| layouts(problem.shape, problem.design, settings, length);
    // Each series' own draws are by far the largest arrays, so the chains write them in place.
    let (own, shared): (Vec<_>, Vec<_>) = layouts(length).into_iter().partition(Layout::is_own);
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
    let mixing = loop {
        workers.map(&mut runners, |r: &mut Runner| r.run(problem, length, within_chain, sweeps))?;
        let recorders: Vec<_> = runners.iter().map(|runner| &runner.recorder).collect();
        let mixing = gather::mixing(problem, &recorders, length.draws);
        let may_double = settings.auto_draws && length.draws < settings.draws << limits::DOUBLINGS;
        if !may_double || mixing.suffices() && gather::individuals_agree(&recorders) {
            break mixing;
        }
        length = Length { draws: 2 * length.draws, individual_thin: 2 * length.individual_thin };
        sweeps.plan(settings, length.draws);
    };

    let recorders: Vec<_> = runners.into_iter().map(|runner| runner.recorder).collect();
    let shared = (0..shared.len()).map(|at| gather::joined(&recorders, at));
    let mut shared = shared.collect::<Result<Vec<_>>>()?.into_iter();
    let summaries = gather::summaries(problem, recorders, mixing, workers)?;
    let mut own = arrays.into_iter();
    let filled = layouts(length).into_iter().map(|layout| {
        let values = if layout.is_own() { own.next() } else { shared.next() };
        layout.filled(values.unwrap_or_default())
    });
    Ok(Draws { variables: filled.chain(summaries.into_iter().map(Ok)).collect::<Result<_>>()? })
}
