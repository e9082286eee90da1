//! Running the chains on a pool of their own, while the caller watches.

mod budget;
mod chains;
pub mod convergence;
pub mod draws;
mod gather;
mod record;
mod tracker;

use crate::error::{Error, Result};
use crate::input::data::Data;
use crate::input::design::Design;
use crate::input::settings::Settings;
use crate::math::parallel::{Workers, available_threads, chunk_size, with_pool};
use crate::model::problem::Problem;
use budget::check_memory;
use chains::{Sweeps, run};
use draws::{Draws, Length};
use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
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
    sweeps.plan(settings, Length::first(settings));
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
