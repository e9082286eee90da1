//! The fast sweep, which serves every model.
//!
//! Each series' likelihood is written as N(y | θ, I/h) · w(θ). With w left out, the model is a
//! Gaussian random-effects model, one coefficient at a time, and θ integrates out. Steps that are
//! reversible for that model propose; accepting with the ratio of the w makes them exact.
//!
//! 1. [`series`]: each series draws its own scale, its scores on the modes, its [`lines`], and θ.
//! 2. [`regression`]: the population draws its scales and coefficients, and every θ is carried
//!    along. Or [`nodes`]: the nodes of one nested level do the same. One level may hold the lines.
//! 3. [`centred`], [`tree`] and [`interweave`]: moves that leave every θ in place, so need no
//!    likelihood.

mod centred;
mod cohort;
mod heights;
mod interweave;
mod lines;
mod nodes;
mod pending;
mod population;
mod regression;
mod series;
mod sites;
mod stride;
mod surrogate;
mod tree;

use crate::error::Result;
use crate::math::linalg::add_scaled;
use crate::math::parallel::Workers;
use crate::math::random::{POPULATION, Stream};
use crate::model::problem::{Problem, Shape};
use crate::samplers::chain::{Chain, Tally};
use cohort::{Cohort, Wanted};
use nodes::NodeMove;
use pending::Pending;
use population::{Local, ModeProducts, Population};
use regression::{Regression, Trial};
use stride::{Lesson, Stride, Walk};
use tree::LocalTrees;

const SMALL_COHORT: usize = 200;

/// What step 2 moves. The modes are often rejected, and must not hold the other columns back.
#[derive(Clone, Copy, PartialEq)]
enum Move {
    /// The known columns, and the local scales.
    Known,
    /// The known columns and the modes.
    All,
    /// The known columns alone, which is cheap and seldom rejected. There is no step 3, so the next
    /// pass may move them `again` from the same sums, without step 1.
    Quick { again: bool },
    /// The nodes of one nested level.
    Nodes(usize),
}

/// The moves that a chain's passes take in turn.
fn schedule(problem: &Problem) -> Vec<Move> {
    let columns = [Move::Known, if problem.shape.modes > 0 { Move::All } else { Move::Known }];
    let (fresh, again) = (Move::Quick { again: false }, Move::Quick { again: true });
    match problem.design.nested.len() {
        // Many series pin down the scales and the modes, so those can move seldom.
        0 if problem.levels.learned && problem.units.len() >= SMALL_COHORT => {
            columns.into_iter().flat_map(|first| [first, fresh, again, fresh, again]).collect()
        }
        0 => columns.into(),
        depth => (0..2 * depth).flat_map(|at| [columns[at % 2], Move::Nodes(at % depth)]).collect(),
    }
}

pub struct FastChain<'a> {
    problem: &'a Problem<'a>,
    rng: Stream,
    cohort: Cohort<'a>,
    population: Population,
    candidate: Population,
    mode_products: ModeProducts,
    pending: Pending,
    /// The moves that the passes take in turn, and how many passes have been made.
    schedule: Vec<Move>,
    passes: usize,
    /// For [`Move::Known`], [`Move::All`] and [`Move::Quick`].
    steps: [(Regression, Stride); 3],
    node_moves: Vec<NodeMove<'a>>,
    /// Random walks on the local level, the local shape and τ².
    walks: [Walk; 3],
    rescale: Walk,
}

impl<'a> FastChain<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, workers: Workers<'a>) -> Result<Self> {
        let (shape, depth) = (problem.shape, problem.design.nested.len());
        let mut rng = Stream::new(problem.settings.seed, chain, POPULATION);
        let population = Population::new(problem, &mut rng);
        let known = Shape { modes: 0, ..shape };
        Ok(Self {
            problem,
            rng,
            cohort: Cohort::new(problem, chain, workers)?,
            candidate: population.clone(),
            population,
            mode_products: ModeProducts::new(shape),
            pending: Pending::new(shape),
            passes: 0,
            steps: [known, shape, known].map(|shape| (Regression::new(shape), Stride::new())),
            schedule: schedule(problem),
            node_moves: (0..depth).map(|level| NodeMove::new(problem, level)).collect(),
            walks: [Walk::new(), Walk::new(), Walk::new()],
            rescale: Walk::new(),
        })
    }

    /// Steps 1 to 3, with the next move of the schedule.
    fn pass(&mut self, sweep: usize) -> Result<()> {
        let next = self.schedule[self.passes % self.schedule.len()];
        self.passes += 1;
        let tune = self.problem.settings.tune;
        // Until this sweep, tuning must find the scales and the modes.
        let settled = (tune / 2).min(50 + tune / 4);
        match next {
            _ if !self.problem.levels.population => self.update_series(sweep, &Wanted::NOTHING),
            Move::Nodes(level) => self.move_nodes(sweep, level),
            Move::Quick { .. } if sweep < settled => {
                self.move_columns(sweep, sweep % 2 == 1 && self.problem.shape.modes > 0)
            }
            Move::Quick { again } => {
                let needs_step_1 = sweep == settled || Lesson::at(sweep, tune).is_some();
                self.move_quickly(sweep, again && !needs_step_1)
            }
            _ => self.move_columns(sweep, next == Move::All),
        }
    }

    /// Step 1.
    fn update_series(&mut self, sweep: usize, wanted: &Wanted) -> Result<()> {
        self.mode_products.refresh(self.problem.shape, &self.population);
        self.cohort.update(
            (&self.population, &self.mode_products),
            &self.pending,
            sweep,
            wanted,
        )?;
        self.pending.clear();
        self.candidate.copy_from(&self.population);
        Ok(())
    }

    /// New scales to try, by random walks.
    fn trial(&mut self) -> Trial {
        let learned = self.problem.levels.learned;
        let Population { local, variances, .. } = &self.population;
        let mut walk = |at: usize, from: f64| from * self.walks[at].factor(&mut self.rng);
        let level = if learned { walk(0, local.level) } else { local.level };
        Trial {
            local: Local { level, shape: walk(1, local.shape) },
            tau2: learned.then(|| walk(2, variances[0])),
        }
    }

    /// A pass whose step 2 moves the known columns, and perhaps the `modes` with them.
    fn move_columns(&mut self, sweep: usize, modes: bool) -> Result<()> {
        let (problem, levels, tune) =
            (self.problem, self.problem.levels, self.problem.settings.tune);
        let gain = stride::gain(sweep, tune);
        let tries = levels.has_spread() && !modes && self.steps[0].1.tries_scales(&mut self.rng);
        let trial = tries.then(|| self.trial());
        let wanted = Wanted {
            statistics: if modes { 2..3 } else { 0..1 + usize::from(tries) },
            trial: trial.map(|trial| trial.local),
            products: levels.learned,
            scales: true,
        };
        self.update_series(sweep, &wanted)?;

        let (regression, stride) = &mut self.steps[usize::from(modes)];
        let statistics = &self.cohort.sums().statistics[wanted.statistics];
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
        let rescale = levels.has_spread().then(|| self.rescale.factor(&mut self.rng));
        self.cohort.carry(&self.candidate, rescale, levels.learned)?;
        // Far from the posterior, a large cohort would reject every useful move. So early in
        // tuning the population moves freely, and leaves the series to follow by step 1.
        let warming = levels.has_spread() && sweep < stride::warm_sweeps(tune);
        let log_ratio = self.cohort.sums().log_weight_change;
        self.pending.carried = !warming && stride.accepts(log_ratio, gain, &mut self.rng);
        if warming || self.pending.carried {
            std::mem::swap(&mut self.population, &mut self.candidate);
        }
        self.interweave(warming, rescale, gain);
        Ok(())
    }

    /// A pass whose step 2 moves only the known columns. Without covariates the cells are
    /// independent given the rest, so each is tested apart.
    fn move_quickly(&mut self, sweep: usize, again: bool) -> Result<()> {
        if again {
            self.candidate.copy_from(&self.population);
        } else {
            self.update_series(
                sweep,
                &Wanted { statistics: 0..1, scales: false, ..Wanted::NOTHING },
            )?;
        }
        let (problem, (regression, stride)) = (self.problem, &mut self.steps[2]);
        let statistics = &self.cohort.sums().statistics[..1];
        regression.propose(problem, statistics, None, stride, &mut self.candidate, &mut self.rng);
        self.cohort.carry(&self.candidate, None, false)?;
        let apart = problem.shape.covariates == 0;
        let block = |column: usize| column * usize::from(apart);
        let mut log_ratios = vec![0.0; block(problem.shape.cells - 1) + 1];
        for series in self.cohort.parts().1 {
            log_ratios[block(series.predictors[0].0)] += series.log_weight_change();
        }
        let gain = stride::gain(sweep, problem.settings.tune);
        let taken: Vec<bool> =
            log_ratios.iter().map(|&x| stride.accepts(x, gain, &mut self.rng)).collect();
        for c in (0..problem.shape.known()).filter(|&c| taken[block(c)]) {
            self.population.column_mut(c).copy_from_slice(self.candidate.column(c));
            self.population.variances[c] = self.candidate.variances[c];
        }
        let moved = self.cohort.all_mut().filter(|series| taken[block(series.predictors[0].0)]);
        moved.for_each(|series| series.take_candidate());
        Ok(())
    }

    /// Step 3.
    fn interweave(&mut self, warming: bool, rescale: Option<f64>, gain: Option<f64>) {
        let Self { problem, population, pending, rng, .. } = self;
        let (sums, series) = self.cohort.parts();
        let products = &mut sums.products[usize::from(pending.carried)];
        let nested = !problem.design.nested.is_empty();
        let leaves =
            nested.then(|| series.map(|s| (s, s.theta(pending.carried))).collect::<Vec<_>>());
        let gram = match &leaves {
            Some(leaves) => tree::update_scores(problem, leaves, population, rng),
            None => products.gram(),
        };
        if problem.levels.learned && !warming {
            let trees =
                leaves.map(|all| LocalTrees::integrate(problem, &all, population, products));
            products.update(
                problem,
                population,
                &mut self.steps[1].0,
                &mut sums.statistics[2],
                rng,
            );
            trees.into_iter().for_each(|trees| trees.draw(problem, population, rng));
        }
        if let Some(by) = rescale {
            let accepted =
                interweave::rescale(problem, population, by, sums.rescale_log_ratio, rng);
            pending.spread_factor = if accepted { by.recip() } else { 1.0 };
            self.rescale.observe(accepted, gain);
        }
        if !problem.levels.is_tied() {
            interweave::update_scales(problem, population, rng);
            interweave::mix_modes(problem, population, gram, pending, rng);
        }
    }

    /// A pass whose step 2 moves the nodes of one nested level.
    fn move_nodes(&mut self, sweep: usize, level: usize) -> Result<()> {
        self.update_series(sweep, &Wanted::NOTHING)?;
        let (problem, nodes) = (self.problem, &mut self.node_moves[level]);
        self.cohort.inform(&self.population, level, &mut nodes.evidence);
        nodes.propose(problem, &self.mode_products, sweep, &mut self.candidate, &mut self.rng);
        self.cohort.carry(&self.candidate, None, false)?;
        let mut log_ratios = vec![0.0; problem.design.nested[level].nodes];
        self.cohort.parts().1.for_each(|s| log_ratios[s.nodes[level]] += s.log_weight_change());
        let gain = stride::gain(sweep, problem.settings.tune);
        let taken = nodes.settle(&log_ratios, gain, &mut self.population, &mut self.rng);
        for series in self.cohort.all_mut() {
            if let Some(step) = taken[series.nodes[level]] {
                series.take_candidate();
                let scores = series.predictors.iter_mut().rev();
                scores.zip(step.iter().rev()).for_each(|(score, by)| score.1 += by);
            }
        }
        Ok(())
    }
}

impl Chain for FastChain<'_> {
    fn sweep(&mut self, sweep: usize) -> Result<()> {
        let Problem { shape, settings, units, levels, .. } = self.problem;
        // In a small cohort the scales and modes are uncertain, and the population wanders with
        // them. If tuning found the population hard to move as well, each sweep makes two passes.
        // So does a model without individuals, or a lone series, whose pass has only one move.
        let has_one_move = !levels.individual || levels.is_lone();
        let slow = self.steps[usize::from(shape.modes > 0)].1.length < 1.0 || has_one_move;
        if sweep >= settings.tune && units.len() < SMALL_COHORT && slow {
            self.pass(sweep)?;
        }
        self.pass(sweep)
    }

    fn unit(&self, unit: usize) -> (&[f64], f64) {
        let series = self.cohort.series(unit);
        let spread = series.spread * self.pending.spread_factor;
        (series.theta(self.pending.carried), series.grid.prior.scale(spread))
    }

    fn write_shared(&self, name: &str, out: &mut [f64]) {
        if self.problem.levels.population {
            return self.population.write(self.problem, name, out);
        }
        if name == "tau" {
            return out.fill(self.unit(0).1);
        }
        let count = self.problem.units.len();
        (0..count).for_each(|unit| add_scaled(out, (count as f64).recip(), self.unit(unit).0));
    }

    fn acceptance(&self, unit: Option<usize>) -> f64 {
        let levels = self.problem.levels;
        match unit.filter(|_| levels.individual).or(levels.is_lone().then_some(0)) {
            Some(unit) => self.cohort.series(unit).stride.tally.rate(),
            None => Tally::pooled(self.steps.iter().map(|(_, stride)| &stride.tally)).rate(),
        }
    }
}
