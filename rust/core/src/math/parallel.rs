//! Work over series, split the same way whatever the number of threads.

use super::kernel::lanes::WIDTH;
use crate::error::{Error, Result};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::atomic::{AtomicBool, Ordering};

/// The threads that CPU affinity and container quotas allow, which a fit uses by default.
pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Series in each chunk. Smaller chunks cost more to hand over than they save.
pub fn chunk_size(series: usize) -> usize {
    series.div_ceil(16).max(24).next_multiple_of(WIDTH)
}

/// Runs `work` with a pool of its own: the global one would hang in a forked child, and would be
/// shared between fits. Its threads have ended, and freed all that they held, when this returns.
pub fn with_pool<R>(threads: usize, work: impl FnOnce(&ThreadPool) -> Result<R>) -> Result<R> {
    let mut handles = vec![];
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads)
        .spawn_handler(|worker| {
            handles.push(std::thread::Builder::new().spawn(|| worker.run())?);
            Ok(())
        })
        .build();
    let result = match pool {
        Ok(pool) => work(&pool),
        Err(cause) => Err(Error::Resources(format!(
            "could not start {threads} threads ({cause}); ask for fewer"
        ))),
    };
    handles.into_iter().for_each(|handle| drop(handle.join()));
    result
}

/// `f` of each number below `count`, in order. Small jobs stay on the calling thread.
pub fn on_threads<R: Send>(
    threads: usize,
    count: usize,
    f: impl Fn(usize) -> R + Sync,
) -> Result<Vec<R>> {
    match threads.min(count / 8) {
        0 | 1 => Ok((0..count).map(f).collect()),
        threads => with_pool(threads, |pool| {
            Ok(pool.install(|| (0..count).into_par_iter().map(&f).collect()))
        }),
    }
}

/// How a chain runs its loops over series, and how it learns that it should stop.
#[derive(Clone, Copy)]
pub struct Workers<'a> {
    /// Whether spare threads exist. Loops must then run inside the fit's own pool.
    pub parallel: bool,
    pub stop: &'a AtomicBool,
}

impl Workers<'_> {
    pub fn serial(self) -> Self {
        Self { parallel: false, ..self }
    }

    #[inline]
    pub fn check(self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Applies `f` to each item, and returns the results in order.
    pub fn map<I, T, R>(self, items: I, f: impl Fn(T) -> Result<R> + Sync) -> Result<Vec<R>>
    where
        I: IntoIterator<Item = T> + IntoParallelIterator<Item = T>,
        R: Send,
    {
        let checked = |item| self.check().and_then(|()| f(item));
        if self.parallel {
            items.into_par_iter().map(checked).collect()
        } else {
            items.into_iter().map(checked).collect()
        }
    }

    /// Does two things, side by side if there are spare threads.
    pub fn both(
        self,
        a: impl FnOnce() -> Result<()> + Send,
        b: impl FnOnce() -> Result<()> + Send,
    ) -> Result<()> {
        let (a, b) = if self.parallel { rayon::join(a, b) } else { (a(), b()) };
        a.and(b)
    }

    /// Visits each chunk, then merges them pairwise into the first. The tree of merges is fixed,
    /// so floating-point sums do not depend on scheduling.
    pub fn reduce<C: Send>(
        self,
        chunks: &mut [C],
        visit: &(impl Fn(&mut C) -> Result<()> + Sync),
        merge: &(impl Fn(&mut C, &C) + Sync),
    ) -> Result<()> {
        if let [only] = chunks {
            return visit(only);
        }
        let (left, right) = chunks.split_at_mut(chunks.len() / 2);
        let half = |chunks: &mut [C]| self.reduce(chunks, visit, merge);
        let (a, b) = if self.parallel {
            rayon::join(|| half(left), || half(right))
        } else {
            (half(left), half(right))
        };
        a.and(b)?;
        merge(&mut left[0], &right[0]);
        Ok(())
    }
}
