//! The fast sweep, which serves every model.
//!
//! Each series' likelihood is written as N(y | θ, I/h) · w(θ). With w left out, the model is a
//! Gaussian random-effects model, one coefficient at a time, and θ integrates out. Steps that are
//! reversible for that model propose; accepting with the ratio of the w makes them exact.
//!
//! 1. [`series`]: each series draws its own scale, its scores on the modes, and θ.
//! 2. [`regression`]: the population draws its scales and coefficients, and every θ is carried
//!    along.
//! 3. [`centred`] and [`interweave`]: moves that leave every θ in place, so need no likelihood.

mod centred;
mod interweave;
mod population;
mod regression;
mod series;
mod stride;
mod surrogate;

use crate::error::Result;
use crate::kernel::Kernel;
use crate::linalg::add_scaled;
use crate::parallel::{Workers, chunk_size};
use crate::problem::{Problem, Shape};
use crate::random::{POPULATION, Stream};
use crate::record::{Chain, Tally};
use crate::settings::Model;
use centred::Products;
use interweave::Pending;
use population::{Local, ModeProducts, Population};
use regression::{Regression, Statistics, Trial};
use series::{Scratch, Series};
use std::ops::Range;
use stride::{Stride, Walk};

const SMALL_COHORT: usize = 200;

/// Series that one thread handles together, with their sums.
struct Chunk<'a> {
    series: Vec<Series<'a>>,
    scratch: Scratch,
    /// For the known columns at the current and the trial local scales, then for all columns.
    statistics: [Statistics; 3],
    /// Of the current θ, and of the candidates.
    products: [Products; 2],
    log_weight_change: f64,
    rescale_log_ratio: f64,
}

pub struct FastChain<'a> {
    problem: &'a Problem<'a>,
    workers: Workers<'a>,
    rng: Stream,
    chunks: Vec<Chunk<'a>>,
    chunk_size: usize,
    population: Population,
    candidate: Population,
    mode_products: ModeProducts,
    pending: Pending,
    /// Step 2 for the known columns and the local scales, then for all columns. With modes, the
    /// two alternate: moving the modes is often rejected, and must not hold the groups back.
    steps: [(Regression, Stride); 2],
    /// Random walks on the local level, the local shape and τ².
    walks: [Walk; 3],
    rescale: Walk,
}

impl<'a> FastChain<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, workers: Workers<'a>) -> Result<Self> {
        let (shape, count) = (problem.shape, problem.units.len());
        let known = Shape { modes: 0, ..shape };
        let mut rng = Stream::new(problem.settings.seed, chain, POPULATION);
        let population = Population::new(problem, &mut rng);
        let size = chunk_size(count);
        let chunks = workers.map(0..count.div_ceil(size), |chunk: usize| {
            let units = chunk * size..count.min((chunk + 1) * size);
            Ok(Chunk {
                series: workers
                    .serial()
                    .map(units, |unit| Ok(Series::new(problem, chain, unit)))?,
                scratch: Scratch::new(shape),
                statistics: [known, known, shape].map(Statistics::new),
                products: [shape; 2].map(Products::new),
                log_weight_change: 0.0,
                rescale_log_ratio: 0.0,
            })
        })?;
        Ok(Self {
            problem,
            workers,
            rng,
            chunks,
            chunk_size: size,
            candidate: population.clone(),
            population,
            mode_products: ModeProducts::new(shape),
            pending: Pending::new(shape),
            steps: [known, shape].map(|shape| (Regression::new(shape), Stride::new())),
            walks: [Walk::new(), Walk::new(), Walk::new()],
            rescale: Walk::new(),
        })
    }

    fn series(&self, unit: usize) -> &Series<'a> {
        &self.chunks[unit / self.chunk_size].series[unit % self.chunk_size]
    }

    /// Step 1. The same pass gathers the `wanted` statistics, and the products for step 3.
    fn update_series(
        &mut self,
        sweep: usize,
        wanted: Range<usize>,
        trial: Option<Local>,
    ) -> Result<()> {
        self.mode_products.refresh(self.problem.shape, &self.population);
        let (problem, workers) = (self.problem, self.workers);
        let (population, modes, pending) = (&self.population, &self.mode_products, &self.pending);
        let locals = [population.local, trial.unwrap_or(population.local)];
        let visit = |chunk: &mut Chunk| {
            let Chunk { series, scratch, statistics, products: [products, _], .. } = chunk;
            let statistics = &mut statistics[wanted.clone()];
            statistics.iter_mut().for_each(Statistics::clear);
            products.clear();
            Kernel::best().enable(
                #[inline(always)]
                || {
                    for series in series {
                        workers.check()?;
                        series.catch_up(pending);
                        series.update(problem, population, modes, sweep, scratch);
                        for (statistics, local) in statistics.iter_mut().zip(locals) {
                            statistics.add(series, population, local, &problem.decay, scratch);
                        }
                        if problem.settings.model == Model::Adaptive {
                            products.add(series, series.theta(false), &mut scratch.weighted);
                        }
                    }
                    Ok(())
                },
            )
        };
        workers.reduce(&mut self.chunks, &visit, &|into: &mut Chunk, from: &Chunk| {
            wanted.clone().for_each(|at| into.statistics[at].merge(&from.statistics[at]));
            into.products[0].merge(&from.products[0]);
        })
    }

    /// Carries each θ to the candidate population. Returns the log ratio of the weights w, and
    /// that of the ζ priors if every ζ² − 1 were divided by `rescale`.
    fn carry_series(&mut self, rescale: Option<f64>) -> Result<(f64, f64)> {
        let (problem, workers, candidate) = (self.problem, self.workers, &self.candidate);
        let visit = |chunk: &mut Chunk| {
            let Chunk { series, scratch, products: [_, products], .. } = chunk;
            let spreads = series.iter().map(|series| series.spread);
            chunk.rescale_log_ratio =
                rescale.map_or(0.0, |by| problem.zeta.prior.log_ratio(spreads, by.recip()));
            products.clear();
            chunk.log_weight_change = Kernel::best().enable(
                #[inline(always)]
                || {
                    let mut change = 0.0;
                    for series in series {
                        workers.check()?;
                        change += series.carry(candidate, &problem.decay, scratch);
                        if problem.settings.model == Model::Adaptive {
                            products.add(series, series.theta(true), &mut scratch.weighted);
                        }
                    }
                    Ok(change)
                },
            )?;
            Ok(())
        };
        workers.reduce(&mut self.chunks, &visit, &|into: &mut Chunk, from: &Chunk| {
            into.log_weight_change += from.log_weight_change;
            into.rescale_log_ratio += from.rescale_log_ratio;
            into.products[1].merge(&from.products[1]);
        })?;
        Ok((self.chunks[0].log_weight_change, self.chunks[0].rescale_log_ratio))
    }

    /// New scales to try, by random walks.
    fn trial(&mut self) -> Trial {
        let adaptive = self.problem.settings.model == Model::Adaptive;
        let Population { local, variances, .. } = &self.population;
        let mut walk = |at: usize, from: f64| from * self.walks[at].factor(&mut self.rng);
        let level = if adaptive { walk(0, local.level) } else { local.level };
        Trial {
            local: Local { level, shape: walk(1, local.shape) },
            tau2: adaptive.then(|| walk(2, variances[0])),
        }
    }

    /// Steps 1 to 3, where step 2 moves the known columns (`step` 0) or all of them (1).
    fn pass(&mut self, sweep: usize, step: usize) -> Result<()> {
        let (problem, model, tune) =
            (self.problem, self.problem.settings.model, self.problem.settings.tune);
        let has_spread = matches!(model, Model::Paper | Model::Adaptive);
        let gain = stride::gain(sweep, tune);
        if model == Model::Independent {
            return self.update_series(sweep, 0..0, None);
        }
        let tries = has_spread && step == 0 && self.steps[0].1.tries_scales(&mut self.rng);
        let trial = tries.then(|| self.trial());
        let wanted = if step == 0 { 0..1 + usize::from(tries) } else { 2..3 };
        self.update_series(sweep, wanted.clone(), trial.map(|trial| trial.local))?;
        self.pending.clear();

        self.candidate.copy_from(&self.population);
        let ((regression, stride), statistics) =
            (&mut self.steps[step], &self.chunks[0].statistics[wanted]);
        let moved = regression.propose(
            problem,
            statistics,
            trial,
            stride,
            &mut self.candidate,
            &mut self.rng,
        );
        if trial.is_some() {
            self.walks.iter_mut().zip(moved).for_each(|(walk, moved)| walk.observe(moved, gain));
        }
        let rescale = has_spread.then(|| self.rescale.factor(&mut self.rng));
        let (log_weight_change, rescale_log_ratio) = self.carry_series(rescale)?;
        // Far from the posterior, a large cohort would reject every useful move. So early in
        // tuning the population moves freely, and leaves the series to follow by step 1.
        let warming = has_spread && sweep < stride::warm_sweeps(tune);
        if !warming {
            self.pending.carried =
                self.steps[step].1.accepts(log_weight_change, gain, &mut self.rng);
        }
        if warming || self.pending.carried {
            std::mem::swap(&mut self.population, &mut self.candidate);
        }

        let (population, rng) = (&mut self.population, &mut self.rng);
        let Chunk { statistics: [.., spare], products, .. } = &mut self.chunks[0];
        let products = &products[usize::from(self.pending.carried)];
        if model == Model::Adaptive && !warming {
            products.update(problem, population, &mut self.steps[1].0, spare, rng);
        }
        if let Some(by) = rescale {
            let accepted = interweave::rescale(problem, population, by, rescale_log_ratio, rng);
            self.pending.spread_factor = if accepted { by.recip() } else { 1.0 };
            self.rescale.observe(accepted, gain);
        }
        if model != Model::Paper {
            interweave::update_scales(problem, population, rng);
            interweave::mix_modes(problem, population, products, &mut self.pending, rng);
        }
        Ok(())
    }
}

impl Chain for FastChain<'_> {
    fn sweep(&mut self, sweep: usize) -> Result<()> {
        let Problem { shape, settings, units, .. } = self.problem;
        let last = usize::from(shape.modes > 0);
        // In a small cohort the scales and modes are uncertain, and the population wanders with
        // them. If tuning found the population hard to move as well, each sweep makes two passes.
        // So does the common model, whose pass has only one move.
        let slow = self.steps[last].1.length < 1.0 || settings.model == Model::Common;
        if sweep >= settings.tune && units.len() < SMALL_COHORT && slow {
            self.pass(sweep, 0)?;
            return self.pass(sweep, last);
        }
        self.pass(sweep, sweep % 2 * last)
    }

    fn unit(&self, unit: usize) -> (&[f64], f64) {
        let series = self.series(unit);
        let spread = series.spread * self.pending.spread_factor;
        (series.theta(self.pending.carried), series.grid.prior.scale(spread))
    }

    fn write_shared(&self, name: &str, out: &mut [f64]) {
        if self.problem.settings.model == Model::Independent {
            let share = (self.problem.units.len() as f64).recip();
            (0..self.problem.units.len())
                .for_each(|unit| add_scaled(out, share, self.unit(unit).0));
        } else {
            self.population.write(self.problem, name, out);
        }
    }

    fn acceptance(&self, unit: Option<usize>) -> f64 {
        match unit.filter(|_| self.problem.settings.model != Model::Common) {
            Some(unit) => self.series(unit).stride.tally.rate(),
            None => Tally::pooled(self.steps.iter().map(|(_, stride)| &stride.tally)).rate(),
        }
    }
}
