//! A validated fit, in the form that every chain shares.

use super::griddy::Grid;
use super::laplace::Block;
use super::line_level;
use super::line_prior::LinePrior;
use super::prior::{ScalePrior, decay, roughness};
use super::whittle::{Whittle, log_level};
use crate::error::{Error, Result, ensure};
use crate::input::data::{Data, Periodogram};
use crate::input::design::Design;
use crate::input::settings::{Model, Sampler, Settings};
use crate::math::kernel::lanes::WIDTH;
use crate::math::parallel::Workers;
use crate::members::Members;
use nalgebra::DMatrix;
use std::borrow::Cow;

/// The most that √N / h may be for most series, if they are not to [keep their tests](Problem).
const SCALE_BIAS: f64 = 0.1;

/// The sizes of a fit.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    /// Periodograms: recordings, or their windows.
    pub series: usize,
    /// Coefficients in a spectrum: the intercept and B cosines.
    pub p: usize,
    /// Groups times conditions.
    pub cells: usize,
    pub covariates: usize,
    pub modes: usize,
}

impl Shape {
    pub fn new(data: &Data, design: &Design, settings: &Settings) -> Self {
        Self {
            series: data.series.len(),
            p: settings.basis_for(data) + 1,
            cells: design.cells(),
            covariates: data.covariates.len(),
            modes: if settings.model == Model::Adaptive { settings.n_modes } else { 0 },
        }
    }

    /// Columns of the regression whose predictors are known: cells, then covariates.
    pub fn known(&self) -> usize {
        self.cells + self.covariates
    }

    /// The coefficients in a spectrum, up to whole lanes.
    pub fn padded(&self) -> usize {
        self.p.next_multiple_of(WIDTH)
    }

    /// All columns: the known ones, then the modes.
    pub fn columns(&self) -> usize {
        self.known() + self.modes
    }
}

/// What a model is made of. The sweep asks this, and never which model it serves.
#[derive(Debug, Clone, Copy)]
pub struct Levels {
    /// Series share columns. Otherwise each has the global prior, with its own τ.
    pub population: bool,
    /// Series have spectra of their own. Otherwise a unit is a whole group.
    pub individual: bool,
    /// The local scales are free. Otherwise δ is fixed, and the local shape's scale is τ.
    pub learned: bool,
    /// People may have lines.
    pub lines: bool,
}

impl Levels {
    /// Of [resolved](Settings::resolved) settings.
    pub fn of(settings: &Settings) -> Self {
        let lines = settings.prior.line_chance > 0.0;
        let (population, individual, learned) = match settings.model {
            Model::Adaptive => (true, true, true),
            Model::Paper => (true, true, false),
            // Lines move in step 1, so a lone series that has them is fitted as an individual.
            Model::Common if lines => (false, true, false),
            Model::Common => (true, false, false),
            Model::Independent => (false, true, false),
        };
        Self { population, individual, learned, lines }
    }

    /// Whether this is the adaptive model's lone series, which reports as its own population.
    pub fn is_lone(self) -> bool {
        self.lines && !self.population
    }

    /// Whether series vary around a population, each by its own ζ.
    pub fn has_spread(self) -> bool {
        self.population && self.individual
    }

    /// Whether τ also scales the series' own shapes.
    pub fn is_tied(self) -> bool {
        self.has_spread() && !self.learned
    }
}

/// One spectrum to estimate: a series, or without [`Levels::individual`] a whole group.
pub struct Unit {
    pub whittle: Whittle,
    pub cell: usize,
    /// Centred covariates of unit variance.
    pub covariates: Vec<f64>,
    /// A lightly smoothed fit to this unit alone, where chains start.
    pub start: Vec<f64>,
    /// Where its stand-in is first fitted. With lines that is a less smoothed fit, since a
    /// stand-in fitted at a flattened peak overstates it, and a line would follow.
    pub anchor: Vec<f64>,
}

pub struct Problem<'a> {
    /// Kept only where the units do not hold each series' ordinates.
    pub data: Option<Cow<'a, Data>>,
    pub settings: &'a Settings,
    pub design: &'a Design,
    pub levels: Levels,
    pub shape: Shape,
    /// The prior mean of the intercept. Chains count θ₀ from here.
    pub origin: f64,
    /// d_b, and 1/d_b.
    pub decay: Vec<f64>,
    pub stiffness: Vec<f64>,
    pub units: Vec<Unit>,
    /// Each unit's cell, for passes that need nothing else of it.
    pub cell_of: Vec<usize>,
    /// Where the reported population and effects come from, if not from the model's own columns.
    pub members: Option<Members>,
    pub tau: Grid,
    pub zeta: Grid,
    pub lines: Option<LinePrior>,
    /// The nested level whose nodes hold the lines, unless each series does.
    pub line_level: Option<usize>,
    /// Whether the variational sampler tests every proposal by the likelihood. A stand-in misstates a
    /// series' scatter by a share of about 1/h, and N series pin the scales down to about 1/√N. So in a
    /// large cohort of short series, the spread between them would otherwise be wrong.
    pub keeps_tests: bool,
}

impl<'a> Problem<'a> {
    pub fn new(
        data: Cow<'a, Data>,
        design: &'a Design,
        settings: &'a Settings,
        workers: Workers,
    ) -> Result<Self> {
        let (shape, levels) = (Shape::new(&data, design, settings), Levels::of(settings));
        let count = shape.series as f64;
        let origin = settings.prior.intercept_mean.unwrap_or(match settings.model {
            Model::Adaptive => data.series.iter().map(log_level).sum::<f64>() / count,
            _ => 0.0,
        });
        let (law, kept) = (data.power_law, (!levels.individual).then(|| data.clone()));
        // Each unit's first series, and its periodograms.
        let mut members =
            vec![(0, vec![]); if levels.individual { shape.series } else { shape.cells }];
        for (l, part) in data.into_owned().series.into_iter().enumerate() {
            let (first, parts) =
                &mut members[if levels.individual { l } else { design.of(l).cell }];
            *first = if parts.is_empty() { l } else { *first };
            parts.push(part);
        }
        let decay = decay(shape.p);
        let units = workers.map(members, |(first, parts): (usize, Vec<Periodogram>)| {
            let parts = parts.into_iter().map(|part| Whittle::of(part, shape.p, origin, law));
            let mut whittle = parts.reduce(Whittle::join).ok_or_else(|| {
                Error::Data("a group has no series; number the groups with none skipped".into())
            })?;
            if origin != 0.0 {
                whittle.round();
            }
            let (mut flat, coarse) = (vec![0.0; shape.p], whittle.coarse());
            let near = coarse.as_ref().unwrap_or(&whittle);
            flat[0] = near.level();
            let start = mode(near, &decay, 3.0, &flat, workers)?;
            let anchor = if levels.lines {
                mode(near, &decay, 5.0, &start, workers)?
            } else {
                start.clone()
            };
            ensure!(
                start.iter().chain(&anchor).all(|x| x.is_finite()),
                Numerical,
                "series {first} spans too many orders of magnitude to fit; narrow the band"
            );
            if settings.sampler == Sampler::Variational {
                whittle = whittle.condensed();
            }
            let own = design.of(first);
            Ok(Unit { whittle, cell: own.cell, covariates: own.covariates.clone(), start, anchor })
        })?;
        let typical_start = |at: usize, b: usize| {
            let windows = &design.recordings[at].windows;
            windows.iter().map(|&l| units[l].start[b]).sum::<f64>() / windows.len() as f64
        };
        let starts = || DMatrix::from_fn(design.recordings.len(), shape.p, typical_start);
        let members = levels.learned.then(|| Members::new(design, &starts())).flatten();
        let grid =
            if settings.sampler == Sampler::Published { Grid::published } else { Grid::even };
        let (tau_cells, zeta_cells) = grid_sizes(settings);
        let tau = grid(ScalePrior::tau(&settings.prior), tau_cells);
        let zeta = grid(ScalePrior::zeta(&settings.prior), zeta_cells);
        let stiffness = decay.iter().map(|d| d.recip()).collect();
        let lines = levels.lines.then(|| LinePrior::new(shape.p, settings.prior.line_chance));
        let line_level = lines.as_ref().and_then(|prior| {
            line_level::choose(design, &units, prior, &decay, settings.prior.lines_by_condition)
        });
        let short = units.iter().filter(|x| count.sqrt() > SCALE_BIAS * x.whittle.information());
        let keeps_tests =
            settings.sampler == Sampler::Variational && 2 * short.count() > units.len();
        Ok(Self {
            keeps_tests,
            data: kept,
            settings,
            design,
            levels,
            shape,
            origin,
            decay,
            stiffness,
            cell_of: units.iter().map(|unit| unit.cell).collect(),
            units,
            members,
            tau,
            zeta,
            lines,
            line_level,
        })
    }

    /// The grid of a series' own scale: ζ, or τ where it has its own.
    pub fn own_grid(&self) -> &Grid {
        if self.levels.population { &self.zeta } else { &self.tau }
    }

    /// The unit that holds a series' spectrum.
    pub fn unit_of(&self, series: usize) -> usize {
        if self.levels.individual { series } else { self.design.of(series).cell }
    }

    /// Each cell's mean starting point, one after another.
    pub fn cell_starts(&self) -> Vec<f64> {
        let p = self.shape.p;
        let (mut means, mut counts) =
            (vec![0.0; self.shape.cells * p], vec![0.0; self.shape.cells]);
        for unit in &self.units {
            counts[unit.cell] += 1.0;
            for (mean, x) in means[unit.cell * p..].iter_mut().zip(&unit.start) {
                *mean += (x - *mean) / counts[unit.cell];
            }
        }
        means
    }

    /// The τ² that the starting points suggest.
    pub fn typical_variance(&self) -> f64 {
        let total: f64 = self.units.iter().map(|u| roughness(&u.start, &self.decay)).sum();
        total / (self.units.len() * (self.shape.p - 1)) as f64
    }
}

/// Cells in the grids for τ and ζ.
pub fn grid_sizes(settings: &Settings) -> (usize, usize) {
    (
        settings.tau_grid.unwrap_or(if Levels::of(settings).population { 1000 } else { 64 }),
        settings.zeta_grid.unwrap_or(if settings.sampler.is_the_papers() { 1000 } else { 24 }),
    )
}

/// Near the posterior mode under this τ, searching `from` a point. The intercept's prior is about
/// the log of the mean ordinate, which exact zeros do not disturb.
fn mode(
    whittle: &Whittle,
    decay: &[f64],
    tau: f64,
    from: &[f64],
    workers: Workers,
) -> Result<Vec<f64>> {
    let (level, mut offset, mut from) = (whittle.level(), vec![0.0; decay.len()], from.to_vec());
    (offset[0], from[0]) = (level, from[0] - level);
    let mut variance: Vec<f64> = decay.iter().map(|d| tau * tau * d).collect();
    variance[0] = 1e4;
    let block =
        Block { terms: &[(whittle, &offset)], variance: &variance, workers: workers.serial() };
    let mut mode = block.approximate_within(from, 0.1)?.mode;
    mode[0] += level;
    Ok(mode)
}
