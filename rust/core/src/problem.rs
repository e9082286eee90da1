//! A validated fit, in the form that every chain shares.

use crate::data::Data;
use crate::error::{Result, ensure};
use crate::griddy::Grid;
use crate::laplace::Block;
use crate::parallel::Workers;
use crate::prior::{ScalePrior, decay, roughness};
use crate::settings::{Model, Sampler, Settings};
use crate::whittle::{Whittle, log_level};

/// The sizes of a fit.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub series: usize,
    /// Coefficients in a spectrum: the intercept and B cosines.
    pub p: usize,
    pub groups: usize,
    pub covariates: usize,
    pub modes: usize,
}

impl Shape {
    pub fn new(data: &Data, settings: &Settings) -> Self {
        Self {
            series: data.series.len(),
            p: settings.basis_for(data) + 1,
            groups: data.n_groups(),
            covariates: data.covariates.len(),
            modes: if settings.model == Model::Adaptive { settings.n_modes } else { 0 },
        }
    }

    /// Columns of the regression whose predictors are known: groups, then covariates.
    pub fn known(&self) -> usize {
        self.groups + self.covariates
    }

    /// All columns: the known ones, then the modes.
    pub fn columns(&self) -> usize {
        self.known() + self.modes
    }
}

/// One spectrum to estimate: a series, or under [`Model::Common`] a whole group.
pub struct Unit {
    pub whittle: Whittle,
    pub group: usize,
    /// Centred covariates of unit variance.
    pub covariates: Vec<f64>,
    /// A lightly smoothed fit to this unit alone, where chains start.
    pub start: Vec<f64>,
}

pub struct Problem<'a> {
    pub data: &'a Data,
    pub settings: &'a Settings,
    pub shape: Shape,
    /// The prior mean of the intercept. Chains count θ₀ from here.
    pub origin: f64,
    /// d_b, and 1/d_b.
    pub decay: Vec<f64>,
    pub stiffness: Vec<f64>,
    pub units: Vec<Unit>,
    /// The SD that each covariate was divided by.
    pub covariate_sd: Vec<f64>,
    pub tau: Grid,
    pub zeta: Grid,
}

impl<'a> Problem<'a> {
    pub fn new(data: &'a Data, settings: &'a Settings, workers: Workers) -> Result<Self> {
        let shape = Shape::new(data, settings);
        let count = shape.series as f64;
        let origin = settings.prior.intercept_mean.unwrap_or(match settings.model {
            Model::Adaptive => data.series.iter().map(log_level).sum::<f64>() / count,
            _ => 0.0,
        });
        let (centres, covariate_sd): (Vec<f64>, Vec<f64>) = (data.covariates.iter())
            .map(|x| {
                let mean = x.iter().sum::<f64>() / count;
                (mean, (x.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt())
            })
            .unzip();
        let members: Vec<Vec<usize>> = if settings.model == Model::Common {
            let of = |g| (0..shape.series).filter(|&l| data.group(l) == g).collect();
            (0..shape.groups).map(of).collect()
        } else {
            (0..shape.series).map(|l| vec![l]).collect()
        };
        let decay = decay(shape.p);
        let units = workers.map(members, |members: Vec<usize>| {
            let first = members[0];
            let mut whittle =
                Whittle::new(members.iter().map(|&l| &data.series[l]), shape.p, origin);
            if origin != 0.0 {
                whittle.round();
            }
            let start = start(&whittle, &decay, workers)?;
            ensure!(
                start.iter().all(|x| x.is_finite()),
                Numerical,
                "series {first} spans too many orders of magnitude to fit; narrow the band"
            );
            let covariates = (0..shape.covariates)
                .map(|c| (data.covariates[c][first] - centres[c]) / covariate_sd[c])
                .collect();
            Ok(Unit { whittle, group: data.group(first), covariates, start })
        })?;
        let grid =
            if settings.sampler == Sampler::Published { Grid::published } else { Grid::even };
        let (tau_cells, zeta_cells) = grid_sizes(settings);
        let tau = grid(ScalePrior::tau(&settings.prior), tau_cells);
        let zeta = grid(ScalePrior::zeta(&settings.prior), zeta_cells);
        let stiffness = decay.iter().map(|d| d.recip()).collect();
        Ok(Self { data, settings, shape, origin, decay, stiffness, units, covariate_sd, tau, zeta })
    }

    /// The unit that holds a series' spectrum.
    pub fn unit_of(&self, series: usize) -> usize {
        if self.settings.model == Model::Common { self.data.group(series) } else { series }
    }

    /// Each group's mean starting point, one after another.
    pub fn group_starts(&self) -> Vec<f64> {
        let p = self.shape.p;
        let (mut means, mut counts) =
            (vec![0.0; self.shape.groups * p], vec![0.0; self.shape.groups]);
        for unit in &self.units {
            counts[unit.group] += 1.0;
            for (mean, x) in means[unit.group * p..].iter_mut().zip(&unit.start) {
                *mean += (x - *mean) / counts[unit.group];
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
        settings.tau_grid.unwrap_or(if settings.model == Model::Independent { 64 } else { 1000 }),
        settings.zeta_grid.unwrap_or(if settings.sampler == Sampler::Fast { 24 } else { 1000 }),
    )
}

/// The posterior mode under τ = 3. The search begins at the log of the mean ordinate, which
/// exact zeros do not disturb.
fn start(whittle: &Whittle, decay: &[f64], workers: Workers) -> Result<Vec<f64>> {
    let level = whittle.level();
    let mut offset = vec![0.0; decay.len()];
    offset[0] = level;
    let mut variance: Vec<f64> = decay.iter().map(|d| 9.0 * d).collect();
    variance[0] = 1e4;
    let block =
        Block { terms: &[(whittle, &offset)], variance: &variance, workers: workers.serial() };
    let mut mode = block.approximate(vec![0.0; decay.len()])?.mode;
    mode[0] += level;
    Ok(mode)
}
