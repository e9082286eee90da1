//! Running the chains on a pool of their own, while the caller watches.

use crate::data::Data;
use crate::draws::{Draws, check_memory, layouts, zeros};
use crate::error::{Error, Result};
use crate::fast::FastChain;
use crate::gibbs::GibbsChain;
use crate::linalg::packed;
use crate::members::Members;
use crate::parallel::{Workers, chunk_size};
use crate::problem::Problem;
use crate::random::{MEMBERS, Stream};
use crate::record::{Chain, Recorder, summarise, take};
use crate::settings::{Sampler, Settings};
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
    /// In the whole fit.
    pub total: u64,
}

/// The threads that CPU affinity and container quotas allow, which a fit uses by default.
pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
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
    mut monitor: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<Draws> {
    settings.validate()?;
    data.validate()?;
    settings.validate_against(data)?;
    let settings = &settings.resolved(data);
    let threads = settings.threads.unwrap_or_else(available_threads);
    // Covariances are large, so when they are kept the chains take turns adding to one copy.
    let at_once = if settings.individual_thin == 0 { 1 } else { settings.chains.min(threads) };
    check_memory(data, settings, at_once)?;
    let chunks = data.series.len().div_ceil(chunk_size(data.series.len()));
    let threads = threads.min(at_once * chunks);

    let (stop, done) = (AtomicBool::new(false), AtomicU64::new(0));
    let total = settings.chains as u64
        * (settings.tune as u64 + settings.draws as u64 * settings.thin as u64);
    let mut poll = || {
        if !stop.load(Relaxed) && monitor(Progress { done: done.load(Relaxed), total }).is_break() {
            stop.store(true, Relaxed);
        }
    };
    let workers = Workers { parallel: threads > 1, stop: &stop };
    let within_chain = Workers { parallel: threads > at_once, ..workers };
    poll();
    workers.check()?;
    // The global pool would hang in a forked child, and would be shared between fits. A scoped
    // one has also joined its threads by the time this returns.
    let outcome = rayon::ThreadPoolBuilder::new().num_threads(threads).build_scoped(
        rayon::ThreadBuilder::run,
        |pool| {
            let (sender, receiver) = channel();
            pool.in_place_scope(|scope| {
                let done = &done;
                scope.spawn(move |_| {
                    drop(sender.send(run(data, settings, workers, within_chain, done)))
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
        },
    );
    let draws = outcome.map_err(|cause| {
        Error::Resources(format!("could not start {threads} threads ({cause}); ask for fewer"))
    })??;
    poll();
    workers.check().map(|()| draws)
}

fn run(
    data: &Data,
    settings: &Settings,
    workers: Workers,
    within_chain: Workers,
    done: &AtomicU64,
) -> Result<Draws> {
    let problem = Problem::new(data, settings, workers)?;
    let (chains, count, p) = (settings.chains, problem.shape.series, problem.shape.p);
    let layouts = layouts(problem.shape, settings);
    let mut arrays = layouts.iter().map(|layout| layout.zeros()).collect::<Result<Vec<_>>>()?;
    let (mut halves, mut acceptance) =
        (zeros(chains * 4 * count * p)?, zeros(chains * (count + 1))?);
    let mut products = zeros(if settings.individual_thin == 0 { count * packed(p, 0) } else { 0 })?;

    let members = Members::new(&problem);
    let mut recorders: Vec<Recorder> = (halves.chunks_mut(4 * count * p))
        .zip(acceptance.chunks_mut(count + 1))
        .enumerate()
        .map(|(chain, (halves, acceptance))| Recorder {
            shared: vec![],
            members: members.as_ref().map(|m| (m, Stream::new(settings.seed, chain, MEMBERS))),
            individual: &mut [],
            scales: &mut [],
            halves,
            acceptance,
        })
        .collect();
    for (layout, array) in layouts.iter().zip(&mut arrays) {
        let (share, mut rest) = (array.len() / chains, &mut array[..]);
        for recorder in &mut recorders {
            let values = take(&mut rest, share);
            match layout.1.get(2) {
                _ if layout.0 == "individual" => recorder.individual = values,
                Some(("series", _)) => recorder.scales = values,
                _ => recorder.shared.push((layout.0, values)),
            }
        }
    }
    let run_chain = |(index, recorder), products: &mut [f64]| {
        let driver = Driver { problem: &problem, workers: within_chain, done };
        match settings.sampler {
            Sampler::Fast => {
                driver.run(FastChain::new(&problem, index, within_chain)?, recorder, products)
            }
            _ => driver.run(GibbsChain::new(&problem, index, within_chain), recorder, products),
        }
    };
    let jobs: Vec<_> = recorders.into_iter().enumerate().collect();
    if products.is_empty() {
        workers.map(jobs, |job| run_chain(job, &mut []))?;
    } else {
        jobs.into_iter().try_for_each(|job| run_chain(job, &mut products))?;
    }

    let filled = layouts.into_iter().zip(arrays).map(|(layout, values)| layout.filled(values));
    let mut variables = filled.collect::<Result<Vec<_>>>()?;
    variables.extend(summarise(&problem, &halves, products, &acceptance, workers)?);
    Ok(Draws { variables })
}

struct Driver<'a> {
    problem: &'a Problem<'a>,
    workers: Workers<'a>,
    done: &'a AtomicU64,
}

impl Driver<'_> {
    fn run(
        &self,
        mut chain: impl Chain,
        mut recorder: Recorder,
        products: &mut [f64],
    ) -> Result<()> {
        let Settings { tune, draws, thin, .. } = *self.problem.settings;
        for sweep in 0..tune + draws * thin {
            self.workers.check()?;
            chain.sweep(sweep)?;
            if let Some(kept) = sweep.checked_sub(tune).filter(|kept| (kept + 1) % thin == 0) {
                recorder.record(self.problem, &chain, kept / thin, products, self.workers)?;
            }
            self.done.fetch_add(1, Relaxed);
        }
        recorder.finish(self.problem, &chain);
        Ok(())
    }
}
