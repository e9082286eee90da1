//! The fast sweep, which serves every model.
//!
//! Each series' likelihood is written as N(y | θ, I/h) · w(θ). With w left out, the model is a
//! Gaussian random-effects model, one coefficient at a time, and θ integrates out. Steps that are
//! reversible for that model propose; accepting with the ratio of the w makes them exact.
//!
//! 1. [`own`]: each series draws its own scale, its [`scores`] on the modes, its [`lines`], and θ.
//!    A [`block`] of eight does so side by side.
//! 2. [`regression`]: the population draws its scales and coefficients, and every θ is carried
//!    along. Or [`nodes`]: the nodes of one nested level do the same. One level may hold the lines.
//! 3. [`split`], [`centred`], [`tree`] and [`interweave`]: moves that leave every θ in place, so need
//!    no likelihood.
//!
//! Without the tests, the same sweep explores the variational approximation: see [`tuning`].

mod block;
mod centred;
mod cohort;
mod heights;
mod interweave;
mod lines;
mod nodes;
mod own;
mod pending;
mod population;
mod regression;
mod scores;
mod sites;
mod split;
mod statistics;
mod stride;
mod surrogate;
mod tree;
mod tuning;

use super::chain::{Chain, Collapsed, Tally};
use crate::error::Result;
use crate::math::kernel::Kernel;
use crate::math::parallel::Workers;
use crate::math::random::{POPULATION, Stream};
use crate::model::problem::{Problem, Shape};
use block::Context;
use cohort::{Cohort, Wanted};
use nodes::NodeMove;
use population::{Local, Population};
use pulp::{Simd, WithSimd};
use regression::{Regression, Trial};
use scores::ModeProducts;
use stride::{Stride, Walk};
use tree::{Leaf, LocalTrees};
use tuning::{SQUEEZE, Stage};

const SMALL_COHORT: usize = 200;

/// What step 2 moves. The modes are often rejected, and must not hold the other columns back.
#[derive(Clone, Copy, PartialEq)]
enum Move {
    /// The known columns, and the local scales.
    Known,
    /// The known columns and the modes.
    All,
    /// The known columns alone, which is cheap and seldom rejected. There is no step 3.
    Quick,
    /// Nothing: the pass is step 1 alone, perhaps without the series' own `scales`.
    Own { scales: bool },
    /// The nodes of one nested level.
    Nodes(usize),
    /// The local scales of that level.
    NodeScales(usize),
}

/// The moves that a chain's passes take in turn.
fn schedule(problem: &Problem) -> Vec<Move> {
    let columns = [Move::Known, if problem.shape.modes > 0 { Move::All } else { Move::Known }];
    let are_pinned = problem.units.len() >= SMALL_COHORT && !problem.keeps_tests;
    match problem.design.nested.len() {
        // Many series pin down the shared scales and the modes, so those can move seldom. They
        // follow the series' own scales, which therefore move twice as often.
        0 if problem.levels.learned && are_pinned => {
            let [plain, scaled] = [false, true].map(|scales| Move::Own { scales });
            let after = |first| [first, plain, scaled, Move::Quick, plain];
            columns.into_iter().flat_map(after).collect()
        }
        0 => columns.into(),
        depth => (0..depth)
            .flat_map(|at| {
                [columns[0], Move::Nodes(at), columns[1], Move::Nodes(at), Move::NodeScales(at)]
            })
            .collect(),
    }
}

/// Chain number `index`, on the widest instruction set.
pub fn chain<'a>(
    problem: &'a Problem<'a>,
    index: usize,
    workers: Workers<'a>,
) -> Result<Box<dyn Collapsed + 'a>> {
    struct Start<'a>(&'a Problem<'a>, usize, Workers<'a>);
    impl<'a> WithSimd for Start<'a> {
        type Output = Result<Box<dyn Collapsed + 'a>>;
        fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
            Ok(Box::new(FastChain::new(simd, self.0, self.1, self.2)?))
        }
    }
    Kernel::best().dispatch(Start(problem, index, workers))
}

struct FastChain<'a, S> {
    problem: &'a Problem<'a>,
    rng: Stream,
    stage: Stage,
    cohort: Cohort<'a, S>,
    population: Population,
    candidate: Population,
    products: ModeProducts,
    /// The moves that the passes take in turn, and how many passes have been made.
    schedule: Vec<Move>,
    passes: usize,
    /// For [`Move::Known`], [`Move::All`] and [`Move::Quick`].
    steps: [(Regression<S>, Stride); 3],
    node_moves: Vec<NodeMove<'a, S>>,
    /// Random walks on the local level, the local shape and τ².
    walks: [Walk; 3],
    rescale: Walk,
}

/// What a pass over the series needs of a chain, with one of its two populations.
macro_rules! context {
    ($chain:ident.$population:ident) => {
        Context {
            problem: $chain.problem,
            population: &$chain.$population,
            products: &$chain.products,
            stage: $chain.stage,
        }
    };
}

impl<'a, S: Simd> FastChain<'a, S> {
    fn new(simd: S, problem: &'a Problem<'a>, chain: usize, workers: Workers<'a>) -> Result<Self> {
        let (shape, depth) = (problem.shape, problem.design.nested.len());
        let mut rng = Stream::new(problem.settings.seed, chain, POPULATION);
        let population = Population::new(problem, &mut rng);
        let known = Shape { modes: 0, ..shape };
        Ok(Self {
            problem,
            stage: Stage::at(0, problem, false),
            cohort: Cohort::new(simd, problem, chain, workers)?,
            candidate: population.clone(),
            population,
            products: ModeProducts::new(shape),
            passes: 0,
            steps: [known, shape, known]
                .map(|x| (Regression::new(simd, x, &mut rng), Stride::new())),
            schedule: schedule(problem),
            node_moves: (0..depth).map(|at| NodeMove::new(simd, problem, at, &mut rng)).collect(),
            walks: [Walk::new(), Walk::new(), Walk::new()],
            rescale: Walk::new(),
            rng,
        })
    }

    /// Steps 1 to 3, with the next move of the schedule.
    fn pass(&mut self) -> Result<()> {
        let (at, has_modes) = (self.passes, self.problem.shape.modes > 0);
        self.passes += 1;
        self.cohort.is_stale |= self.stage.gain.is_some();
        let next = self.schedule[at % self.schedule.len()];
        match next {
            _ if !self.problem.levels.population => self.update_series(&Wanted::SCALES),
            Move::Nodes(level) => self.move_nodes(level),
            Move::NodeScales(level) => self.move_node_scales(level),
            Move::Quick if self.stage.is_settled => self.move_quickly(),
            Move::Own { scales } if self.stage.is_settled => {
                self.update_series(&Wanted { scales, ..Wanted::SCALES })
            }
            Move::Quick | Move::Own { .. } => self.move_columns(at % 2 == 1 && has_modes),
            _ => self.move_columns(next == Move::All),
        }?;
        // A scan waits for the pass that moves the lines.
        if self.problem.line_level.is_none_or(|level| next == Move::Nodes(level)) {
            self.stage.scan = None;
        }
        Ok(())
    }

    /// Step 1.
    fn update_series(&mut self, wanted: &Wanted) -> Result<()> {
        self.products.refresh(self.problem.shape, &self.population);
        self.cohort.update(context!(self.population), wanted)?;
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
    fn move_columns(&mut self, modes: bool) -> Result<()> {
        let (problem, gain) = (self.problem, self.stage.gain);
        let tries =
            problem.levels.has_spread() && !modes && self.steps[0].1.tries_scales(&mut self.rng);
        let trial = tries.then(|| self.trial());
        let wanted = Wanted {
            statistics: if modes { 2..3 } else { 0..1 + usize::from(tries) },
            trial: trial.map(|trial| trial.local),
            ..Wanted::SCALES
        };
        self.update_series(&wanted)?;

        let (regression, stride) = &mut self.steps[usize::from(modes)];
        let statistics = &self.cohort.sums().statistics[wanted.statistics];
        let moved = regression.propose(
            problem,
            statistics,
            trial,
            (stride, if problem.levels.is_tied() { self.stage.overshoot } else { 0.0 }),
            &mut self.candidate,
            &mut self.rng,
        );
        if trial.is_some() {
            self.walks.iter_mut().zip(moved).for_each(|(walk, moved)| walk.observe(moved, gain));
        }
        let log_ratios = self.cohort.carry(context!(self.candidate))?;
        if stride.accepts(log_ratios.iter().sum(), gain, &mut self.rng) {
            self.cohort.pending.carried.resize(log_ratios.len(), true);
            std::mem::swap(&mut self.population, &mut self.candidate);
        }
        self.interweave()
    }

    /// A pass whose step 2 moves only the known columns. Without covariates the cells are
    /// independent given the rest, so each is tested apart.
    fn move_quickly(&mut self) -> Result<()> {
        self.update_series(&Wanted { statistics: 0..1, scales: false, ..Wanted::SCALES })?;
        let (problem, (regression, stride)) = (self.problem, &mut self.steps[2]);
        let statistics = &self.cohort.sums().statistics[..1];
        regression.propose(
            problem,
            statistics,
            None,
            (stride, 0.0),
            &mut self.candidate,
            &mut self.rng,
        );
        let own = self.cohort.carry(context!(self.candidate))?;
        let together = if problem.shape.covariates == 0 { 1 } else { problem.shape.known() };
        let mut log_ratios = vec![0.0; problem.shape.cells.div_ceil(together)];
        let parts = problem.cell_of.iter().map(|cell| if together == 1 { *cell } else { 0 });
        parts.clone().zip(own).for_each(|(part, x)| log_ratios[part] += x);
        let taken: Vec<bool> =
            log_ratios.iter().map(|&x| stride.accepts(x, self.stage.gain, &mut self.rng)).collect();
        for c in (0..problem.shape.known()).filter(|&c| taken[c / together]) {
            self.population.column_mut(c).copy_from_slice(self.candidate.column(c));
            self.population.variances[c] = self.candidate.variances[c];
        }
        self.cohort.pending.carried.extend(parts.map(|part| taken[part]));
        Ok(())
    }

    /// Step 3.
    fn interweave(&mut self) -> Result<()> {
        let (problem, modes) = (self.problem, self.problem.shape.modes);
        if modes > 0 {
            self.products.refresh(problem.shape, &self.population);
            let cx = context!(self.population);
            let rows = self.cohort.list(
                problem.shape,
                #[inline(always)]
                |block, s, rows| split::describe(block, cx, s, rows),
            )?;
            let steps = split::update(problem, &rows, &mut self.population, &mut self.rng);
            self.cohort.pending.steps = steps.unwrap_or_default();
        }
        let gram = problem.levels.learned.then(|| self.centre()).transpose()?;
        let Self { population, cohort, rng, .. } = self;
        if problem.levels.has_spread() {
            let spreads = cohort.spreads();
            let walk = (&mut self.rescale, self.stage.gain);
            cohort.pending.spread_factor =
                interweave::rescale(problem, population, &spreads, walk, rng).recip();
        }
        if !problem.levels.is_tied() {
            interweave::update_scales(problem, population, rng);
        }
        if let Some(gram) = gram {
            interweave::mix_modes(problem, population, gram, &mut cohort.pending, rng);
        }
        Ok(())
    }

    /// Updates the population and the nodes given every θ, and returns the sums of the predictors.
    fn centre(&mut self) -> Result<interweave::Gram> {
        self.cohort.multiply(context!(self.population))?;
        self.cohort.is_stale = true;
        let Self { problem, population, rng, .. } = self;
        let (rows, sums) = (self.cohort.rows(), self.cohort.sums_mut());
        let own = rows.chunks(problem.shape.modes + 1 + problem.shape.p).enumerate();
        let leaves: Option<Vec<_>> =
            (!rows.is_empty()).then(|| own.map(|(at, row)| Leaf::new(problem, at, row)).collect());
        let gram = match &leaves {
            Some(leaves) => tree::update_scores(problem, leaves, population, rng),
            None => sums.products.gram(),
        };
        let trees =
            leaves.map(|all| LocalTrees::integrate(problem, &all, population, &mut sums.products));
        sums.products.update(
            problem,
            population,
            &mut self.steps[1].0,
            &mut sums.statistics[2],
            rng,
        );
        trees.into_iter().for_each(|trees| trees.draw(problem, population, rng));
        Ok(gram)
    }

    /// A pass whose step 2 moves the local scales of one nested level, and its nodes with them.
    fn move_node_scales(&mut self, level: usize) -> Result<()> {
        self.update_series(&Wanted { evidence: true, ..Wanted::SCALES })?;
        let nodes = &mut self.node_moves[level];
        nodes.gather(self.problem, &self.cohort.rows());
        nodes.propose_scales(self.problem, self.stage.gain, &mut self.candidate, &mut self.rng);
        let log_ratios = self.cohort.carry(context!(self.candidate))?;
        if self.rng.accepts(log_ratios.iter().sum()) {
            self.cohort.pending.carried.resize(log_ratios.len(), true);
            std::mem::swap(&mut self.population, &mut self.candidate);
        }
        Ok(())
    }

    /// A pass whose step 2 moves the nodes of one nested level.
    fn move_nodes(&mut self, level: usize) -> Result<()> {
        self.update_series(&Wanted { evidence: true, ..Wanted::SCALES })?;
        let (problem, nodes) = (self.problem, &mut self.node_moves[level]);
        let nesting = &problem.design.nested[level];
        nodes.gather(problem, &self.cohort.rows());
        nodes.propose(context!(self.population), &mut self.candidate, &mut self.rng);
        let own = self.cohort.carry(context!(self.candidate))?;
        let mut log_ratios = vec![0.0; nesting.nodes];
        nesting.node_of.iter().zip(own).for_each(|(&node, x)| log_ratios[node] += x);
        let taken = nodes.settle(&log_ratios, self.stage.gain, &mut self.population, &mut self.rng);
        let (pending, still) = (&mut self.cohort.pending, vec![0.0; problem.shape.modes]);
        for &node in &nesting.node_of {
            pending.carried.push(taken[node].is_some());
            pending.steps.extend(taken[node].unwrap_or(&still));
        }
        Ok(())
    }
}

impl<S: Simd> Collapsed for FastChain<'_, S> {
    fn conditionals(&mut self, weighs: bool) -> Result<Vec<f64>> {
        let cx = context!(self.population);
        self.cohort.list(
            cx.problem.shape,
            #[inline(always)]
            |block, s, rows| block.condition(cx, weighs, s, rows),
        )
    }
}

impl<S: Simd> Chain for FastChain<'_, S> {
    fn sweep(&mut self, sweep: usize) -> Result<()> {
        let Problem { shape, units, levels, keeps_tests, .. } = self.problem;
        let stage = Stage::at(sweep, self.problem, units.len() >= SMALL_COHORT || levels.is_tied());
        let waiting = self.stage.scan.filter(|_| stage.gain.is_some());
        self.stage = Stage { scan: stage.scan.or(waiting), ..stage };
        if stage.is_warming && *keeps_tests && shape.modes > 0 && units.len() < SMALL_COHORT {
            self.population.scale_shapes(self.problem, SQUEEZE);
            self.cohort.is_stale = true;
        }
        // In a small cohort the scales and modes are uncertain, and the population wanders with
        // them. If tuning found the population hard to move as well, each sweep makes two passes.
        // So does a model without individuals, or a lone series, whose pass has only one move.
        let has_one_move = !levels.individual || levels.is_lone();
        let slow = self.steps[usize::from(shape.modes > 0)].1.length < 1.0 || has_one_move;
        if stage.gain.is_none() && stage.tests && units.len() < SMALL_COHORT && slow {
            self.pass()?;
        }
        self.pass()
    }

    fn write_thetas(&mut self, out: &mut [f64]) -> Result<()> {
        self.cohort.write_thetas(self.problem.shape.p, out)
    }

    fn scales(&self) -> Vec<f64> {
        let prior = self.problem.own_grid().prior;
        self.cohort.spreads().into_iter().map(|spread| prior.scale(spread)).collect()
    }

    fn write_shared(&self, name: &str, out: &mut [f64]) {
        if self.problem.levels.population {
            self.population.write(self.problem, name, out);
        } else {
            out.fill(self.scales()[0]);
        }
    }

    fn acceptance(&self, unit: Option<usize>) -> f64 {
        let levels = self.problem.levels;
        match unit.filter(|_| levels.individual).or(levels.is_lone().then_some(0)) {
            Some(unit) => {
                let (block, lane) = self.cohort.locate(unit);
                block.strides[lane].tally.rate()
            }
            None => Tally::pooled(self.steps.iter().map(|(_, stride)| &stride.tally)).rate(),
        }
    }
}
