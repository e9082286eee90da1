//! Writing a chain's states into the output.

use super::draws::{Layout, Length};
use super::tracker::Tracker;
use crate::error::Result;
use crate::math::kernel::Kernel;
use crate::math::linalg::add_scaled;
use crate::math::memory::zeros;
use crate::math::parallel::Workers;
use crate::math::random::{MEMBERS, Stream};
use crate::members::t_scale;
use crate::model::problem::Problem;
use crate::samplers::chain::Chain;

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
}

impl<'a> Recorder<'a> {
    pub fn new(problem: &'a Problem<'a>, chain: usize, shared: &[Layout]) -> Result<Self> {
        let (settings, design, p) = (problem.settings, problem.design, problem.shape.p);
        let windows = design.windowed.then(|| Tracker::new(problem.shape.series, p, true));
        Ok(Self {
            problem,
            rng: Stream::new(settings.seed, chain, MEMBERS),
            shared: shared.iter().map(|layout| (layout.0, layout.width(), vec![])).collect(),
            individual: &mut [],
            scales: &mut [],
            recordings: Tracker::new(design.recordings.len(), p, settings.keeps_covariances())?,
            windows: windows.transpose()?,
            acceptance: vec![],
        })
    }

    /// Makes room for `length`. If the chain is doubling, every other individual draw makes way.
    pub fn extend(&mut self, length: Length, doubling: bool) -> Result<()> {
        for (_, width, values) in &mut self.shared {
            let mut longer = zeros(*width * length.draws)?;
            longer[..values.len()].copy_from_slice(values);
            *values = longer;
        }
        if doubling {
            self.recordings.double();
            self.windows.iter_mut().for_each(Tracker::double);
            let count = self.problem.design.recordings.len();
            for (values, width) in
                [(&mut self.individual, count * self.problem.shape.p), (&mut self.scales, count)]
            {
                for (to, from) in (0..values.len()).step_by(2 * width).enumerate() {
                    values.copy_within(from..from + width, to * width);
                }
            }
        }
        Ok(())
    }

    /// Records kept draw number `draw`.
    pub fn record(
        &mut self,
        chain: &dyn Chain,
        draw: usize,
        length: Length,
        workers: Workers,
    ) -> Result<()> {
        let problem = self.problem;
        let (p, count) = (problem.shape.p, problem.design.recordings.len());
        let half = usize::from(draw >= length.draws.div_ceil(2));
        let unit = |series| chain.unit(problem.unit_of(series));
        let mut of_windows = None;
        if let Some(windows) = &mut self.windows {
            windows.add(half, |at| [unit(at).0, &problem.units[at].start], workers)?;
            of_windows = Some(self.typical_windows(chain));
        }
        // `mean` is what the population is drawn from, and `own` is what the recording reports.
        let [mean, own] = [0, 1].map(|part| {
            let values = of_windows.as_ref().map(|both| &both[part]);
            move |at: usize| values.map_or_else(|| unit(at).0, |all| &all[at * p..][..p])
        });
        self.record_shared(chain, draw, mean);
        self.recordings.add(half, |at| [own(at), problem.start_of(at)], workers)?;
        if !self.individual.is_empty() && draw.is_multiple_of(length.individual_thin) {
            let first = draw / length.individual_thin * count;
            for (at, out) in self.individual[first * p..][..count * p].chunks_mut(p).enumerate() {
                out.copy_from_slice(own(at));
                out[0] += problem.origin;
            }
            let scales = self.scales.iter_mut().skip(first).take(count);
            scales.enumerate().for_each(|(at, out)| *out = unit(at).1);
        }
        Ok(())
    }

    /// The mean of each recording's windows, and a draw of its typical window: that mean, with
    /// Student's error from their scatter.
    fn typical_windows(&mut self, chain: &dyn Chain) -> [Vec<f64>; 2] {
        let (p, recordings) = (self.problem.shape.p, &self.problem.design.recordings);
        let mut both = [(); 2].map(|()| vec![0.0; recordings.len() * p]);
        let [means, drawn] = &mut both;
        for ((recording, mean), drawn) in
            recordings.iter().zip(means.chunks_mut(p)).zip(drawn.chunks_mut(p))
        {
            let n = recording.windows.len() as f64;
            let scale = t_scale(n - 1.0, &mut self.rng) / (n * (n - 1.0).max(1.0)).sqrt();
            let mut total = 0.0;
            for theta in recording.windows.iter().map(|&at| chain.unit(at).0) {
                let size = scale * self.rng.normal();
                total += size;
                add_scaled(mean, n.recip(), theta);
                add_scaled(drawn, size, theta);
            }
            add_scaled(drawn, 1.0 - total, mean);
        }
        both
    }

    /// The curve of each cell, then of each covariate for one SD.
    fn columns<'t>(&mut self, chain: &dyn Chain, theta: impl Fn(usize) -> &'t [f64]) -> Vec<f64> {
        let shape = self.problem.shape;
        let mut columns = vec![0.0; shape.known() * shape.p];
        let Some(members) = &self.problem.members else {
            let (cells, effects) = columns.split_at_mut(shape.cells * shape.p);
            chain.write_shared("population", cells);
            if !effects.is_empty() {
                chain.write_shared("effect", effects);
            }
            return columns;
        };
        let weights = members.draw(&mut self.rng);
        Kernel::best().enable(
            #[inline(always)]
            || {
                for (at, row) in weights.row_iter().enumerate() {
                    let theta = theta(at);
                    for (column, &weight) in columns.chunks_exact_mut(shape.p).zip(row.iter()) {
                        if weight != 0.0 {
                            add_scaled(column, weight, theta);
                        }
                    }
                }
            },
        );
        columns
    }

    fn record_shared<'t>(
        &mut self,
        chain: &dyn Chain,
        draw: usize,
        theta: impl Fn(usize) -> &'t [f64],
    ) {
        let (problem, mut columns) = (self.problem, self.columns(chain, theta));
        let (design, p) = (problem.design, problem.shape.p);
        let (cells, effects) = columns.split_at_mut(design.cells() * p);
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
                    for (at, cell) in cells.chunks(p).enumerate() {
                        let group = &mut out[at / design.conditions * p..][..p];
                        add_scaled(group, (design.conditions as f64).recip(), cell);
                    }
                }
                _ => chain.write_shared(name, out),
            }
        }
    }

    pub fn note_acceptance(&mut self, chain: &dyn Chain) {
        let units = (0..self.problem.shape.series).map(|at| Some(self.problem.unit_of(at)));
        self.acceptance = units.chain([None]).map(|unit| chain.acceptance(unit)).collect();
    }
}
