//! The fast sweep, which serves every model.
//!
//! Each series' likelihood is written as N(y | θ, I/h) · w(θ). With w left out, the model is a
//! Gaussian random-effects model, one coefficient at a time, and θ integrates out. Steps that are
//! reversible for that model propose; accepting with the ratio of the w makes them exact.
//!
//! 1. [`series`]: each series draws its own scale, its scores on the modes, and θ.
//! 2. [`regression`]: the population draws its scales and coefficients, and every θ is carried
//!    along.
//! 3. [`interweave`]: moves that leave every θ and its prior in place, so need no likelihood.

mod centred;
mod interweave;
mod population;
mod regression;
mod series;
mod stride;
mod surrogate;

use crate::error::Result;
use crate::linalg::add_scaled;
use crate::parallel::{Workers, chunk_size};
use crate::problem::Problem;
use crate::random::{POPULATION, Stream};
use crate::record::Chain;
use crate::settings::Model;
use centred::Products;
use interweave::Pending;
use population::{Local, Population};
use regression::{Regression, Statistics};
use series::{Scratch, Series};
use stride::{Stride, Walk};

/// Series that one thread handles together, with their sums.
struct Chunk<'a> {
    series: Vec<Series<'a>>,
    scratch: Scratch,
    /// At the current local scales, and at the trial ones.
    statistics: [Statistics; 2],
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
    regression: Regression,
    pending: Pending,
    stride: Stride,
    /// Random walks on the local scales: level, then shape.
    walks: [Walk; 2],
    rescale: Walk,
}

impl<'a> FastChain<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, workers: Workers<'a>) -> Result<Self> {
        let (shape, count) = (problem.shape, problem.units.len());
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
                statistics: [Statistics::new(shape), Statistics::new(shape)],
                products: [Products::new(shape), Products::new(shape)],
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
            regression: Regression::new(shape),
            pending: Pending::new(shape),
            stride: Stride::new(),
            walks: [Walk::new(), Walk::new()],
            rescale: Walk::new(),
        })
    }

    fn series(&self, unit: usize) -> &Series<'a> {
        &self.chunks[unit / self.chunk_size].series[unit % self.chunk_size]
    }

    /// Step 1. The same pass gathers all that steps 2 and 3 need from the series.
    fn update_series(&mut self, sweep: usize, trial: Option<Local>) -> Result<()> {
        let (problem, workers) = (self.problem, self.workers);
        let (population, pending) = (&self.population, &self.pending);
        let adaptive = problem.settings.model == Model::Adaptive;
        let has_population = problem.settings.model != Model::Independent;
        let visit = |chunk: &mut Chunk| {
            let Chunk { series, scratch, statistics, products: [products, _], .. } = chunk;
            statistics.iter_mut().for_each(Statistics::clear);
            products.clear();
            for series in series {
                workers.check()?;
                series.catch_up(pending);
                series.update(problem, population, sweep, scratch);
                if has_population {
                    statistics[0].add(series, population.local, &problem.decay, scratch);
                    if let Some(trial) = trial {
                        statistics[1].add(series, trial, &problem.decay, scratch);
                    }
                }
                if adaptive {
                    products.add(series, series.theta(false), &mut scratch.weighted);
                }
            }
            Ok(())
        };
        workers.reduce(&mut self.chunks, &visit, &|into: &mut Chunk, from: &Chunk| {
            into.statistics.iter_mut().zip(&from.statistics).for_each(|(a, b)| a.merge(b));
            into.products[0].merge(&from.products[0]);
        })
    }

    /// Carries each θ to the candidate population. Returns the log ratio of the weights w, and
    /// that of the ζ priors if every ζ² − 1 were divided by `rescale`.
    fn carry_series(&mut self, rescale: Option<f64>) -> Result<(f64, f64)> {
        let (problem, workers, candidate) = (self.problem, self.workers, &self.candidate);
        let visit = |chunk: &mut Chunk| {
            chunk.log_weight_change = 0.0;
            chunk.products[1].clear();
            for series in &mut chunk.series {
                workers.check()?;
                chunk.log_weight_change +=
                    series.carry(candidate, &problem.decay, &mut chunk.scratch);
                if problem.settings.model == Model::Adaptive {
                    chunk.products[1].add(series, series.theta(true), &mut chunk.scratch.weighted);
                }
            }
            let spreads = chunk.series.iter().map(|series| series.spread);
            chunk.rescale_log_ratio =
                rescale.map_or(0.0, |by| problem.zeta.prior.log_ratio(spreads, by.recip()));
            Ok(())
        };
        workers.reduce(&mut self.chunks, &visit, &|into: &mut Chunk, from: &Chunk| {
            into.log_weight_change += from.log_weight_change;
            into.rescale_log_ratio += from.rescale_log_ratio;
            into.products[1].merge(&from.products[1]);
        })?;
        Ok((self.chunks[0].log_weight_change, self.chunks[0].rescale_log_ratio))
    }
}

impl Chain for FastChain<'_> {
    fn sweep(&mut self, sweep: usize) -> Result<()> {
        let (problem, model, tune) =
            (self.problem, self.problem.settings.model, self.problem.settings.tune);
        let has_spread = matches!(model, Model::Paper | Model::Adaptive);
        let gain = stride::gain(sweep, tune);
        let local = self.population.local;
        let trial = (has_spread && self.stride.tries_scales(&mut self.rng)).then(|| Local {
            level: if model == Model::Adaptive {
                local.level * self.walks[0].factor(&mut self.rng)
            } else {
                local.level
            },
            shape: local.shape * self.walks[1].factor(&mut self.rng),
        });
        self.update_series(sweep, trial)?;
        self.pending.clear();
        if model == Model::Independent {
            return Ok(());
        }

        self.candidate.copy_from(&self.population);
        let statistics = &self.chunks[0].statistics;
        let moved = self.regression.propose(
            problem,
            statistics,
            trial,
            &self.stride,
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
            self.pending.carried = self.stride.accepts(log_weight_change, gain, &mut self.rng);
        }
        if warming || self.pending.carried {
            std::mem::swap(&mut self.population, &mut self.candidate);
        }

        let (population, rng) = (&mut self.population, &mut self.rng);
        let Chunk { statistics: [spare, _], products, .. } = &mut self.chunks[0];
        let products = &products[usize::from(self.pending.carried)];
        if model == Model::Adaptive && !warming {
            products.update(problem, population, &mut self.regression, spare, rng);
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

    fn accepted(&self, unit: Option<usize>) -> f64 {
        match (self.problem.settings.model, unit) {
            (Model::Independent, None) => f64::NAN,
            (Model::Common, _) | (_, None) => self.stride.accepted,
            (_, Some(unit)) => self.series(unit).stride.accepted,
        }
    }
}
