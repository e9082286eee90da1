//! One chain's series, and the passes over them. These are all that runs in parallel.

use super::centred::Products;
use super::pending::Pending;
use super::population::{Local, ModeProducts, Population};
use super::regression::Statistics;
use super::series::{Scratch, Series};
use crate::error::Result;
use crate::math::kernel::Kernel;
use crate::math::parallel::{Workers, chunk_size};
use crate::model::problem::{Problem, Shape};
use std::ops::Range;

/// Sums over some series.
pub struct Sums {
    /// For the known columns at the current and the trial local scales, then for all columns.
    pub statistics: [Statistics; 3],
    /// Of the current θ, and of the candidates.
    pub products: [Products; 2],
    /// The log ratio of the weights w, between the candidates and the current θ.
    pub log_weight_change: f64,
    /// That of the priors of the ζ, if they were rescaled.
    pub rescale_log_ratio: f64,
}

/// Series that one thread handles together.
struct Chunk<'a> {
    series: Vec<Series<'a>>,
    scratch: Scratch,
    sums: Sums,
}

/// Whether step 1 moves the series' scales, and what it gathers for the moves that follow it.
#[derive(Clone)]
pub struct Wanted {
    pub statistics: Range<usize>,
    pub trial: Option<Local>,
    pub products: bool,
    pub scales: bool,
}

impl Wanted {
    pub const NOTHING: Self = Self { statistics: 0..0, trial: None, products: false, scales: true };
}

pub struct Cohort<'a> {
    problem: &'a Problem<'a>,
    workers: Workers<'a>,
    chunks: Vec<Chunk<'a>>,
    chunk_size: usize,
}

impl<'a> Cohort<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, workers: Workers<'a>) -> Result<Self> {
        let (shape, count) = (problem.shape, problem.units.len());
        let (known, size) = (Shape { modes: 0, ..shape }, chunk_size(count));
        let chunks = workers.map(0..count.div_ceil(size), |chunk: usize| {
            let units = chunk * size..count.min((chunk + 1) * size);
            Ok(Chunk {
                series: workers
                    .serial()
                    .map(units, |unit| Ok(Series::new(problem, chain, unit)))?,
                scratch: Scratch::new(shape),
                sums: Sums {
                    statistics: [known, known, shape].map(Statistics::new),
                    products: [shape; 2].map(Products::new),
                    log_weight_change: 0.0,
                    rescale_log_ratio: 0.0,
                },
            })
        })?;
        Ok(Self { problem, workers, chunks, chunk_size: size })
    }

    pub fn series(&self, unit: usize) -> &Series<'a> {
        &self.chunks[unit / self.chunk_size].series[unit % self.chunk_size]
    }

    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut Series<'a>> {
        self.chunks.iter_mut().flat_map(|chunk| &mut chunk.series)
    }

    /// The sums over all series from the last passes.
    pub fn sums(&self) -> &Sums {
        &self.chunks[0].sums
    }

    /// Those sums, to work in, and the series.
    pub fn parts(&mut self) -> (&mut Sums, impl Iterator<Item = &Series<'a>>) {
        let (first, rest) = self.chunks.split_at_mut(1);
        let Chunk { series, sums, .. } = &mut first[0];
        (sums, series.iter().chain(rest.iter().flat_map(|chunk| &chunk.series)))
    }

    /// Step 1, after catching up with what is `pending`.
    pub fn update(
        &mut self,
        (population, modes): (&Population, &ModeProducts),
        pending: &Pending,
        sweep: usize,
        wanted: &Wanted,
    ) -> Result<()> {
        let (problem, workers) = (self.problem, self.workers);
        let locals = [population.local, wanted.trial.unwrap_or(population.local)];
        let visit = |Chunk { series, scratch, sums }: &mut Chunk| {
            let Sums { statistics, products: [products, _], .. } = sums;
            let statistics = &mut statistics[wanted.statistics.clone()];
            statistics.iter_mut().for_each(Statistics::clear);
            products.clear();
            Kernel::best().enable(
                #[inline(always)]
                || {
                    for series in series {
                        workers.check()?;
                        series.catch_up(pending);
                        series.update(problem, population, modes, sweep, wanted.scales, scratch);
                        for (statistics, local) in statistics.iter_mut().zip(locals) {
                            statistics.add(series, population, local, &problem.decay, scratch);
                        }
                        if wanted.products {
                            products.add(series, population, series.theta(false), scratch);
                        }
                    }
                    Ok(())
                },
            )
        };
        workers.reduce(&mut self.chunks, &visit, &|into: &mut Chunk, from: &Chunk| {
            let (into, from) = (&mut into.sums, &from.sums);
            wanted
                .statistics
                .clone()
                .for_each(|at| into.statistics[at].merge(&from.statistics[at]));
            into.products[0].merge(&from.products[0]);
        })
    }

    /// Adds each series to the `evidence` of its node in one nested level.
    pub fn inform(&mut self, population: &Population, level: usize, evidence: &mut [f64]) {
        let (decay, width) = (&self.problem.decay, 2 * self.problem.shape.p);
        evidence.fill(0.0);
        Kernel::best().enable(
            #[inline(always)]
            || {
                for Chunk { series, scratch, .. } in &mut self.chunks {
                    for series in series {
                        let sums = &mut evidence[series.nodes[level] * width..][..width];
                        series.inform(population, decay, scratch, sums);
                    }
                }
            },
        );
    }

    /// Carries each θ to the `candidate` population. With `rescale`, also weighs dividing every
    /// ζ² − 1 by it.
    pub fn carry(
        &mut self,
        candidate: &Population,
        rescale: Option<f64>,
        products: bool,
    ) -> Result<()> {
        let (problem, workers) = (self.problem, self.workers);
        let visit = |Chunk { series, scratch, sums }: &mut Chunk| {
            let spreads = series.iter().map(|series| series.spread);
            sums.rescale_log_ratio =
                rescale.map_or(0.0, |by| problem.zeta.prior.log_ratio(spreads, by.recip()));
            sums.products[1].clear();
            sums.log_weight_change = 0.0;
            Kernel::best().enable(
                #[inline(always)]
                || {
                    for series in series {
                        workers.check()?;
                        sums.log_weight_change += series.carry(candidate, &problem.decay, scratch);
                        if products {
                            sums.products[1].add(series, candidate, series.theta(true), scratch);
                        }
                    }
                    Ok(())
                },
            )
        };
        workers.reduce(&mut self.chunks, &visit, &|into: &mut Chunk, from: &Chunk| {
            into.sums.log_weight_change += from.sums.log_weight_change;
            into.sums.rescale_log_ratio += from.sums.rescale_log_ratio;
            into.sums.products[1].merge(&from.sums.products[1]);
        })
    }
}
