//! The paper's Algorithm 1, corrected or as printed.

use super::chain::{Chain, Tally};
use crate::error::Result;
use crate::input::settings::Sampler;
use crate::math::parallel::Workers;
use crate::math::random::{POPULATION, Stream};
use crate::model::griddy::Grid;
use crate::model::laplace::{Block, Ratio};
use crate::model::prior::roughness;
use crate::model::problem::Problem;

/// One block of coefficients, local or global.
struct Coefficients {
    beta: Vec<f64>,
    /// The last conditional mode, where Newton's method starts.
    mode: Vec<f64>,
    rng: Stream,
    tally: Tally,
}

impl Coefficients {
    fn new(beta: Vec<f64>, rng: Stream) -> Self {
        Self { mode: beta.clone(), beta, rng, tally: Tally::default() }
    }

    fn update(&mut self, block: &Block, eta: f64, ratio: Ratio) -> Result<()> {
        let laplace = block.approximate(self.mode.clone())?;
        self.tally.count(block.step(&laplace, &mut self.beta, eta, ratio, &mut self.rng)?);
        if laplace.mode.iter().all(|x| x.is_finite()) {
            self.mode = laplace.mode;
        }
        Ok(())
    }
}

struct Series {
    local: Coefficients,
    /// ζ² − 1.
    spread: f64,
    theta: Vec<f64>,
}

/// Griddy Gibbs for the variance v of `count` normal coefficients.
struct VarianceStep<'a> {
    grid: &'a Grid,
    count: f64,
    /// log v and 1/v at each point of the grid.
    terms: Vec<(f64, f64)>,
    printed: bool,
}

impl<'a> VarianceStep<'a> {
    fn new(grid: &'a Grid, count: usize, printed: bool) -> Self {
        let terms = grid.points.iter().map(|v| (v.ln(), v.recip())).collect();
        Self { grid, count: count as f64, terms, printed }
    }

    /// Unless `printed`, leaves the conditional of v given the coefficients invariant.
    fn update(&self, v: &mut f64, squares: f64, rng: &mut Stream) {
        let log_likelihood =
            |(log, inverse): (f64, f64)| -0.5 * (self.count * log + squares * inverse);
        let cumulative = self.grid.weigh(self.terms.iter().copied().map(log_likelihood));
        if self.printed {
            *v = self.grid.points[Grid::draw_cell(&cumulative, rng)];
            return;
        }
        let (proposal, log_ratio) = self.grid.propose(&cumulative, *v, rng);
        let at = |v: f64| log_likelihood((v.ln(), v.recip()));
        if rng.accepts(log_ratio + at(proposal) - at(*v)) {
            *v = proposal;
        }
    }
}

pub struct GibbsChain<'a> {
    problem: &'a Problem<'a>,
    workers: Workers<'a>,
    rng: Stream,
    tau2: f64,
    globals: Vec<Coefficients>,
    series: Vec<(usize, Series)>,
    tau_step: VarianceStep<'a>,
    zeta_step: VarianceStep<'a>,
}

impl<'a> GibbsChain<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, workers: Workers<'a>) -> Self {
        let (shape, printed) = (problem.shape, problem.settings.sampler == Sampler::Published);
        let stream = |index| Stream::new(problem.settings.seed, chain, index);
        let globals: Vec<_> = (problem.cell_starts().chunks(shape.p).enumerate())
            .map(|(group, start)| Coefficients::new(start.to_vec(), stream(POPULATION - 1 - group)))
            .collect();
        let series = (problem.units.iter().enumerate())
            .map(|(index, unit)| {
                let local = unit.start.iter().zip(&globals[unit.cell].beta).map(|(a, b)| a - b);
                let mut local = Coefficients::new(local.collect(), stream(index));
                let spread = problem.zeta.prior.clamp((local.rng.normal() - 1.0).exp());
                (index, Series { local, spread, theta: unit.start.clone() })
            })
            .collect();
        Self {
            problem,
            workers,
            rng: stream(POPULATION),
            tau2: problem.tau.prior.clamp(problem.typical_variance()),
            globals,
            series,
            tau_step: VarianceStep::new(
                &problem.tau,
                (shape.p - 1) * (shape.series + shape.cells),
                printed,
            ),
            zeta_step: VarianceStep::new(&problem.zeta, shape.p - 1, printed),
        }
    }
}

impl Chain for GibbsChain<'_> {
    fn sweep(&mut self, sweep: usize) -> Result<()> {
        let Problem { settings, decay, units, .. } = self.problem;
        let (local_ratio, global_ratio) = match settings.sampler {
            Sampler::Published => (Ratio::PrintedLocal, Ratio::PrintedGlobal),
            _ => (Ratio::Exact, Ratio::Exact),
        };
        let variances = |level: f64, shape: f64| -> Vec<f64> {
            std::iter::once(level).chain(decay[1..].iter().map(|d| shape * d)).collect()
        };
        if sweep == settings.tune {
            let locals = self.series.iter_mut().map(|(_, series)| &mut series.local);
            locals.chain(&mut self.globals).for_each(|block| block.tally = Tally::default());
        }

        let squares = self.globals.iter().map(|g| roughness(&g.beta, decay)).sum::<f64>()
            + self
                .series
                .iter()
                .map(|(_, s)| roughness(&s.local.beta, decay) / s.spread)
                .sum::<f64>();
        self.tau_step.update(&mut self.tau2, squares, &mut self.rng);

        self.workers.map(&mut self.series, |(index, Series { local, spread, .. })| {
            self.zeta_step.update(
                spread,
                roughness(&local.beta, decay) / self.tau2,
                &mut local.rng,
            );
            let unit = &units[*index];
            let terms = &[(&unit.whittle, &self.globals[unit.cell].beta[..])];
            let variance = &variances(settings.prior.delta2, self.tau2 * *spread);
            local.update(
                &Block { terms, variance, workers: self.workers.serial() },
                settings.eta,
                local_ratio,
            )
        })?;

        let variance = &variances(settings.prior.sigma2_alpha, self.tau2);
        for (group, global) in self.globals.iter_mut().enumerate() {
            let members = self.series.iter().filter(|(index, _)| units[*index].cell == group);
            let terms: &Vec<_> =
                &members.map(|(index, s)| (&units[*index].whittle, &s.local.beta[..])).collect();
            global.update(
                &Block { terms, variance, workers: self.workers },
                settings.eta,
                global_ratio,
            )?;
        }
        for (index, series) in &mut self.series {
            let global = &self.globals[units[*index].cell].beta;
            for (b, theta) in series.theta.iter_mut().enumerate() {
                *theta = global[b] + series.local.beta[b];
            }
        }
        Ok(())
    }

    fn write_thetas(&mut self, out: &mut [f64]) -> Result<()> {
        let rows = out.chunks_mut(self.problem.shape.p);
        rows.zip(&self.series).for_each(|(row, own)| row.copy_from_slice(&own.1.theta));
        Ok(())
    }

    fn scales(&self) -> Vec<f64> {
        self.series.iter().map(|own| self.problem.zeta.prior.scale(own.1.spread)).collect()
    }

    fn write_shared(&self, name: &str, out: &mut [f64]) {
        if name == "tau" {
            out.fill(self.tau2.sqrt());
        } else {
            out.iter_mut()
                .zip(self.globals.iter().flat_map(|g| &g.beta))
                .for_each(|(out, x)| *out = *x);
        }
    }

    fn acceptance(&self, unit: Option<usize>) -> f64 {
        match unit {
            Some(unit) => self.series[unit].1.local.tally.rate(),
            None => Tally::pooled(self.globals.iter().map(|global| &global.tally)).rate(),
        }
    }
}
