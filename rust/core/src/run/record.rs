//! Writing a chain's states into the output.

use super::draws::{CURVES, Layout, Length};
use super::tracker::Tracker;
use crate::error::Result;
use crate::math::kernel::Kernel;
use crate::math::linalg::{add_scaled, combine};
use crate::math::memory::zeros;
use crate::math::parallel::Workers;
use crate::math::random::{MEMBERS, Stream};
use crate::members::t_scale;
use crate::model::problem::Problem;
use crate::samplers::chain::{COLUMNS, Chain};
use nalgebra::DMatrix;

/// One chain's share of the output.
pub struct Recorder<'a> {
    problem: &'a Problem<'a>,
    rng: Stream,
    /// Each variable that has no `series` axis: its name, its values in one draw, and its draws.
    pub shared: Vec<(&'static str, usize, Vec<f64>)>,
    /// Draws of each recording's coefficients and scale. Empty if they are not kept.
    pub individual: &'a mut [f64],
    pub scales: &'a mut [f64],
    pub recordings: Tracker,
    pub windows: Option<Tracker>,
    /// Each periodogram's acceptance rate, then the population's.
    pub acceptance: Vec<f64>,
    /// The step last [taken](Self::take), with each series' θ and the chain's own known columns.
    step: Option<usize>,
    thetas: Vec<f64>,
    columns: Vec<f64>,
}

/// Keeps every other row of this `width`, from the first.
fn halve(values: &mut [f64], width: usize) {
    for (to, from) in (0..values.len()).step_by(2 * width).enumerate() {
        values.copy_within(from..from + width, to * width);
    }
}

impl<'a> Recorder<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, shared: &[Layout]) -> Result<Self> {
        let (settings, design, shape) = (problem.settings, problem.design, problem.shape);
        let windows = design.windowed.then(|| Tracker::new(shape.series, shape.p, true));
        let room = |x: &Layout| Ok((x.0, x.width(), zeros(x.width() * settings.draws)?));
        Ok(Self {
            problem,
            rng: Stream::new(settings.seed, chain, MEMBERS),
            shared: shared.iter().map(room).collect::<Result<_>>()?,
            individual: &mut [],
            scales: &mut [],
            recordings: Tracker::new(
                design.recordings.len(),
                shape.p,
                settings.keeps_covariances(),
            )?,
            windows: windows.transpose()?,
            acceptance: vec![],
            step: None,
            thetas: zeros(shape.series * shape.p)?,
            columns: vec![0.0; shape.known() * shape.p],
        })
    }

    /// Makes room for a run twice as long, which is now of this `length`.
    pub fn double(&mut self, length: Length) -> Result<()> {
        for (_, width, values) in &mut self.shared {
            if values.len() == *width * length.draws {
                halve(values, *width);
            } else {
                let mut longer = zeros(*width * length.draws)?;
                longer[..values.len()].copy_from_slice(values);
                *values = longer;
            }
        }
        self.recordings.double();
        self.windows.iter_mut().for_each(Tracker::double);
        let count = self.problem.design.recordings.len();
        halve(self.individual, count * self.problem.shape.p);
        halve(self.scales, count);
        Ok(())
    }

    /// Copies the chain's state after a `step`, so that the chain may go on while that is
    /// [digested](Self::digest).
    pub fn take(&mut self, chain: &mut dyn Chain, step: usize, length: Length) -> Result<()> {
        let (problem, p) = (self.problem, self.problem.shape.p);
        self.step = Some(step);
        if problem.levels.individual {
            chain.write_thetas(&mut self.thetas)?;
        } else {
            chain.write_thetas(&mut self.columns)?;
            for (series, row) in self.thetas.chunks_mut(p).enumerate() {
                row.copy_from_slice(&self.columns[problem.unit_of(series) * p..][..p]);
            }
        }
        if !step.is_multiple_of(length.stride) {
            return Ok(());
        }
        let draw = step / length.stride;
        if problem.members.is_none() && problem.levels.population {
            chain.write_shared(COLUMNS, &mut self.columns);
        }
        for (name, width, values) in self.shared.iter_mut().filter(|x| !CURVES.contains(&x.0)) {
            chain.write_shared(name, &mut values[draw * *width..][..*width]);
        }
        if !self.scales.is_empty() && draw.is_multiple_of(length.individual_thin) {
            let (own, first) = (chain.scales(), draw / length.individual_thin);
            self.scales[first * own.len()..][..own.len()].copy_from_slice(&own);
        }
        Ok(())
    }

    /// Records what was last taken, if it has not been.
    pub fn digest(&mut self, length: Length, workers: Workers) -> Result<()> {
        let Some(step) = self.step.take() else { return Ok(()) };
        let (problem, thetas) = (self.problem, std::mem::take(&mut self.thetas));
        let half = usize::from(step >= length.steps().div_ceil(2));
        let mut of_windows = None;
        if let Some(windows) = &mut self.windows {
            windows.add(half, &thetas, workers)?;
            of_windows = Some(self.typical_windows(&thetas));
        }
        // `mean` is what the population is drawn from, and `own` is what the recording reports.
        let [mean, own] = of_windows.as_ref().map_or([&thetas; 2], |both| both.each_ref());
        self.recordings.add(half, own, workers)?;
        let draw = step / length.stride;
        if step.is_multiple_of(length.stride) {
            self.regress(mean);
            self.record_curves(draw);
            if !self.individual.is_empty() && draw.is_multiple_of(length.individual_thin) {
                let out =
                    &mut self.individual[draw / length.individual_thin * own.len()..][..own.len()];
                out.copy_from_slice(own);
                out.iter_mut().step_by(problem.shape.p).for_each(|level| *level += problem.origin);
            }
        }
        self.thetas = thetas;
        Ok(())
    }

    /// The mean of each recording's windows, and a draw of its typical window: that mean, with
    /// Student's error from their scatter.
    fn typical_windows(&mut self, thetas: &[f64]) -> [Vec<f64>; 2] {
        let (p, recordings) = (self.problem.shape.p, &self.problem.design.recordings);
        let mut both = [(); 2].map(|()| vec![0.0; recordings.len() * p]);
        let [means, drawn] = &mut both;
        for ((recording, mean), drawn) in
            recordings.iter().zip(means.chunks_mut(p)).zip(drawn.chunks_mut(p))
        {
            let n = recording.windows.len() as f64;
            let scale = t_scale(n - 1.0, &mut self.rng) / (n * (n - 1.0).max(1.0)).sqrt();
            let mut total = 0.0;
            for theta in recording.windows.iter().map(|&at| &thetas[at * p..]) {
                let size = scale * self.rng.normal();
                total += size;
                add_scaled(mean, n.recip(), theta);
                add_scaled(drawn, size, theta);
            }
            add_scaled(drawn, 1.0 - total, mean);
        }
        both
    }

    /// Sets the columns from each recording's coefficients, unless they are the model's own.
    fn regress(&mut self, thetas: &[f64]) {
        let (problem, count) = (self.problem, self.problem.design.recordings.len());
        let weights = match &problem.members {
            Some(members) => members.draw(&mut self.rng),
            None if problem.levels.population => return,
            None => DMatrix::from_element(count, 1, (count as f64).recip()),
        };
        self.columns.fill(0.0);
        Kernel::best().enable(
            #[inline(always)]
            || {
                // A few rows at a time, which stay in the cache for every column.
                for (at, rows) in thetas.chunks(32 * problem.shape.p).enumerate() {
                    let columns = self.columns.chunks_exact_mut(problem.shape.p);
                    for (column, weights) in columns.zip(weights.as_slice().chunks(count)) {
                        combine(column, &weights[32 * at..count.min(32 * at + 32)], rows);
                    }
                }
            },
        );
    }

    /// Writes the curve of each cell and group, and of each covariate for one of its units.
    fn record_curves(&mut self, draw: usize) {
        let (problem, design, p) = (self.problem, self.problem.design, self.problem.shape.p);
        let (cells, effects) = self.columns.split_at_mut(design.cells() * p);
        cells.iter_mut().step_by(p).for_each(|level| *level += problem.origin);
        for (effect, sd) in effects.chunks_mut(p).zip(&design.covariate_sd) {
            effect.iter_mut().for_each(|x| *x /= sd);
        }
        for (name, width, values) in &mut self.shared {
            let out = &mut values[draw * *width..][..*width];
            match *name {
                "cell" => out.copy_from_slice(cells),
                "effect" => out.copy_from_slice(effects),
                "population" => {
                    out.fill(0.0);
                    for (at, cell) in cells.chunks(p).enumerate() {
                        let group = &mut out[at / design.conditions * p..][..p];
                        add_scaled(group, (design.conditions as f64).recip(), cell);
                    }
                }
                _ => {}
            }
        }
    }

    /// Brings every summary up to date, as the chain pauses or ends.
    pub fn finish(&mut self, chain: &dyn Chain, length: Length, workers: Workers) -> Result<()> {
        self.digest(length, workers)?;
        self.recordings.flush(workers)?;
        self.windows.iter_mut().try_for_each(|windows| windows.flush(workers))?;
        let units = (0..self.problem.shape.series).map(|at| Some(self.problem.unit_of(at)));
        self.acceptance = units.chain([None]).map(|unit| chain.acceptance(unit)).collect();
        Ok(())
    }
}
