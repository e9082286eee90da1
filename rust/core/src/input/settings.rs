//! The model, the sampler and their settings.

use super::data::Data;
use super::design::Design;
use crate::error::{Error, Result, ensure};
use crate::limits;
use crate::model::line_prior::least_lined_basis;
use crate::model::whittle::log_level;
use std::str::FromStr;

/// A run of this many draws is meant to converge.
const FULL_RUN: usize = 4000;
/// The sweeps in which the variational sampler finds its stand-ins.
const SOLVE: usize = 64;

/// How the series' spectra are related.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// The paper's model with learned spread, modes of variation, lines and a scale-free intercept.
    Adaptive,
    /// Exactly the paper's model.
    Paper,
    /// One spectrum for all the series of a group.
    Common,
    /// Each series alone, with its own τ.
    Independent,
}

/// The Markov chain that explores the posterior.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sampler {
    /// Collapsed proposals with an exact Whittle correction. Serves every model.
    Fast,
    /// The paper's sweep, corrected. Exact, but slow to mix.
    Gibbs,
    /// The paper's sweep as printed. Its intervals are too narrow.
    Published,
    /// An approximation to [`Model::Adaptive`]'s posterior, in which each series' likelihood is
    /// Gaussian. It costs about as much as another sampler's tuning.
    Variational,
}

impl Sampler {
    pub(crate) fn is_the_papers(self) -> bool {
        matches!(self, Self::Gibbs | Self::Published)
    }
}

impl FromStr for Model {
    type Err = Error;
    fn from_str(name: &str) -> Result<Self> {
        match name {
            "adaptive" => Ok(Self::Adaptive),
            "paper" => Ok(Self::Paper),
            "common" => Ok(Self::Common),
            "independent" => Ok(Self::Independent),
            _ => Err(Error::Setting(format!(
                "model '{name}' is unknown; use 'adaptive', 'paper', 'common' or 'independent'"
            ))),
        }
    }
}

impl FromStr for Sampler {
    type Err = Error;
    fn from_str(name: &str) -> Result<Self> {
        match name {
            "fast" => Ok(Self::Fast),
            "variational" => Ok(Self::Variational),
            "gibbs" => Ok(Self::Gibbs),
            "published" => Ok(Self::Published),
            _ => Err(Error::Setting(format!(
                "sampler '{name}' is unknown; use 'fast', 'variational', 'gibbs' or 'published'"
            ))),
        }
    }
}

/// Hyperparameters. The defaults are the paper's, where it has them.
#[derive(Debug, Clone, PartialEq)]
pub struct Prior {
    /// Variance of a population intercept (σ²_α).
    pub sigma2_alpha: f64,
    /// Mean of a population intercept. `None` is the data's pooled level under
    /// [`Model::Adaptive`], and 0 otherwise.
    pub intercept_mean: Option<f64>,
    /// Variance of a series' own intercept (δ²). [`Model::Adaptive`] learns it instead.
    pub delta2: f64,
    /// Degrees of freedom of the half-t prior on τ, and on every other learned scale.
    pub nu_tau: f64,
    /// Lower bound of τ and the other learned scales.
    pub tau_min: f64,
    /// Upper bound of τ and the other learned scales.
    pub tau_max: f64,
    /// Degrees of freedom of the half-t prior on ζ.
    pub nu_zeta: f64,
    /// Lower bound of ζ, above 1.
    pub zeta_min: f64,
    /// Upper bound of ζ.
    pub zeta_max: f64,
    /// The chance that each of a person's three slots holds a line: a narrow bump in their log
    /// spectra. Only [`Model::Adaptive`] has lines, from 16 cosines on, or 48 with
    /// windows. With 0, it has none.
    pub line_chance: f64,
    /// Whether a person has lines of their own in each condition. `None` leaves it to the data.
    pub lines_by_condition: Option<bool>,
}

impl Default for Prior {
    fn default() -> Self {
        Self {
            sigma2_alpha: 100.0,
            intercept_mean: None,
            delta2: 0.1,
            nu_tau: 2.0,
            tau_min: 0.001,
            tau_max: 100.0,
            nu_zeta: 5.0,
            zeta_min: 1.001,
            zeta_max: 15.0,
            line_chance: 0.1,
            lines_by_condition: None,
        }
    }
}

/// Everything about a fit but its data. Build it with `..Settings::default()`, so that a
/// setting added later does not break the call.
#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    /// The model.
    pub model: Model,
    /// The sampler.
    pub sampler: Sampler,
    /// The hyperparameters.
    pub prior: Prior,
    /// Cosines in the basis (B). `None` is [`Data::auto_basis`] under
    /// [`Model::Adaptive`], and 15 otherwise.
    pub n_basis: Option<usize>,
    /// Makes an `n_basis` of `None` automatic under every model.
    pub auto_basis: bool,
    /// Modes of variation under [`Model::Adaptive`].
    pub n_modes: usize,
    /// Draws kept from each chain.
    pub draws: usize,
    /// Ignore `draws`. Start with 1,200 draws over all chains, and double them until R-hat and ESS
    /// meet their thresholds, at most [`limits::DOUBLINGS`] times. `individual_thin` doubles too.
    /// [`Sampler::Variational`] gives 800.
    pub auto_draws: bool,
    /// Tuning sweeps, which are never kept. [`Sampler::Variational`] ignores this and `thin`.
    pub tune: usize,
    /// Independent chains.
    pub chains: usize,
    /// Sweeps for each kept draw.
    pub thin: usize,
    /// If an adaptive fit of 4,000 draws or more has not mixed, go on for as long again and keep every
    /// other draw, at most [`limits::THINNINGS`] times.
    pub auto_thin: bool,
    /// Keep each series' own parameters at every this-many kept draws. With 0, keep only their
    /// posterior mean and covariance.
    pub individual_thin: usize,
    /// Seed of all the random streams.
    pub seed: u64,
    /// Worker threads. `None` follows CPU affinity and container quotas.
    pub threads: Option<usize>,
    /// Scales the covariance of the Laplace proposals (η) of the `gibbs` and `published` sweeps.
    pub eta: f64,
    /// Cells in the grid for τ. `None` is 1,000, or 64 where each series has its own τ.
    pub tau_grid: Option<usize>,
    /// Cells in the grid for ζ. `None` is 24 for [`Sampler::Fast`], and 1,000 otherwise.
    pub zeta_grid: Option<usize>,
    /// Refuse a fit estimated to need more bytes than this.
    pub max_memory: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            model: Model::Adaptive,
            sampler: Sampler::Fast,
            prior: Prior::default(),
            n_basis: None,
            auto_basis: false,
            n_modes: 6,
            draws: 1000,
            auto_draws: false,
            tune: 150,
            chains: 4,
            thin: 1,
            auto_thin: false,
            individual_thin: 1,
            seed: 0,
            threads: None,
            eta: 1.0,
            tau_grid: None,
            zeta_grid: None,
            max_memory: None,
        }
    }
}

impl Settings {
    /// Sets a field, or a field of the prior, from text. Language bindings share this.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let unfit = |kind| Error::Setting(format!("{name} must be {kind}, not {value}"));
        let count = || value.parse::<usize>().map_err(|_| unfit("a whole number from 0 to 2^64-1"));
        let number = || value.parse::<f64>().map_err(|_| unfit("a number"));
        match name {
            "model" => self.model = value.parse()?,
            "sampler" => self.sampler = value.parse()?,
            "n_basis" if value == "auto" => (self.n_basis, self.auto_basis) = (None, true),
            "n_basis" => self.n_basis = Some(count()?),
            "n_modes" => self.n_modes = count()?,
            "draws" if value == "auto" => self.auto_draws = true,
            "draws" => (self.draws, self.auto_draws) = (count()?, false),
            "tune" => self.tune = count()?,
            "chains" => self.chains = count()?,
            "thin" if value == "auto" => self.auto_thin = true,
            "thin" => (self.thin, self.auto_thin) = (count()?, false),
            "individual_thin" => self.individual_thin = count()?,
            "seed" => self.seed = value.parse().map_err(|_| unfit("from 0 to 2^64-1"))?,
            "threads" => self.threads = Some(count()?),
            "eta" => self.eta = number()?,
            "tau_grid" => self.tau_grid = Some(count()?),
            "zeta_grid" => self.zeta_grid = Some(count()?),
            "max_memory" => self.max_memory = Some(number()?),
            "sigma2_alpha" => self.prior.sigma2_alpha = number()?,
            "intercept_mean" => self.prior.intercept_mean = Some(number()?),
            "delta2" => self.prior.delta2 = number()?,
            "nu_tau" => self.prior.nu_tau = number()?,
            "tau_min" => self.prior.tau_min = number()?,
            "tau_max" => self.prior.tau_max = number()?,
            "nu_zeta" => self.prior.nu_zeta = number()?,
            "zeta_min" => self.prior.zeta_min = number()?,
            "zeta_max" => self.prior.zeta_max = number()?,
            "lines_by_condition" => self.prior.lines_by_condition = Some(number()? != 0.0),
            "line_chance" => self.prior.line_chance = number()?,
            _ => return Err(Error::Setting(format!("there is no setting named '{name}'"))),
        }
        Ok(())
    }

    /// The automatic basis size: ⌈1.5 √m⌉, at most 64, for the median number of ordinates m.
    pub fn auto_basis(mut ordinate_counts: Vec<usize>) -> usize {
        ordinate_counts.sort_unstable();
        let median = ordinate_counts.get(ordinate_counts.len() / 2).copied().unwrap_or(1);
        ((1.5 * (median as f64).sqrt()).ceil() as usize).clamp(1, 64)
    }

    pub(crate) fn basis_for(&self, data: &Data) -> usize {
        let is_automatic = self.auto_basis || self.model == Model::Adaptive;
        self.n_basis.unwrap_or_else(|| if is_automatic { data.auto_basis() } else { 15 })
    }

    /// A lone series is its own population: nothing could show how series differ. So the adaptive
    /// model keeps its basis, its scale-free intercept and its lines, and drops the rest.
    pub(crate) fn resolved(&self, data: &Data) -> Self {
        let mut resolved = Self { n_basis: Some(self.basis_for(data)), ..self.clone() };
        if self.auto_draws {
            // Variational draws are independent, so fewer of them tell as much.
            let all: usize = if self.sampler == Sampler::Variational { 800 } else { 1200 };
            resolved.draws = all.div_ceil(self.chains).max(100);
        }
        resolved.auto_thin &= self.model == Model::Adaptive
            && !self.auto_draws
            && self.draws * self.chains >= FULL_RUN;
        if self.sampler == Sampler::Variational {
            (resolved.tune, resolved.thin) = (SOLVE, 1);
            (resolved.auto_draws, resolved.auto_thin) = (false, false);
        }
        let least = least_lined_basis(!data.recordings.is_empty());
        if self.model != Model::Adaptive || resolved.n_basis < Some(least) {
            resolved.prior.line_chance = 0.0;
        }
        if let ([only], Model::Adaptive) = (&data.series[..], self.model) {
            resolved.model = Model::Common;
            resolved.prior.intercept_mean.get_or_insert_with(|| log_level(only));
        }
        resolved
    }

    /// How many times the run may double, if it has not mixed.
    pub(crate) fn doublings(&self) -> usize {
        if self.auto_draws {
            limits::DOUBLINGS
        } else {
            limits::THINNINGS * usize::from(self.auto_thin)
        }
    }

    /// Where a series' draws may be few, its summaries come from its covariance.
    pub(crate) fn keeps_covariances(&self) -> bool {
        self.individual_thin != 1
    }

    /// Checks every setting that does not depend on the data.
    pub fn validate(&self) -> Result<()> {
        for (name, value, low, high) in [
            ("n_basis", self.n_basis.unwrap_or(1), 1, limits::BASIS),
            ("n_modes", self.n_modes, 0, limits::MODES),
            ("draws", self.draws, 1, limits::DRAWS),
            ("tune", self.tune, 0, limits::DRAWS),
            ("chains", self.chains, 1, limits::CHAINS),
            ("thin", self.thin, 1, limits::THIN),
            ("individual_thin", self.individual_thin, 0, limits::DRAWS),
            ("threads", self.threads.unwrap_or(1), 1, limits::CHAINS),
            ("tau_grid", self.tau_grid.unwrap_or(2), 2, limits::GRID),
            ("zeta_grid", self.zeta_grid.unwrap_or(2), 2, limits::GRID),
        ] {
            ensure!(
                (low..=high).contains(&value),
                Setting,
                "{name}={value} is out of range; choose from {low} to {high}"
            );
        }
        let prior = &self.prior;
        for (name, value, low, high) in [
            ("eta", self.eta, 1e-3, 1e3),
            ("max_memory", self.max_memory.unwrap_or(0.0), 0.0, f64::INFINITY),
            ("sigma2_alpha", prior.sigma2_alpha, 1e-8, 1e8),
            ("intercept_mean", prior.intercept_mean.unwrap_or(0.0), -700.0, 700.0),
            ("delta2", prior.delta2, 1e-8, 1e8),
            ("nu_tau", prior.nu_tau, 0.1, 1e4),
            ("nu_zeta", prior.nu_zeta, 0.1, 1e4),
            ("tau_min", prior.tau_min, 1e-8, 1e4),
            ("tau_max", prior.tau_max, 1e-8, 1e4),
            ("zeta_min", prior.zeta_min, 1.000_000_01, 1e4),
            ("zeta_max", prior.zeta_max, 1.000_000_01, 1e4),
            ("line_chance", prior.line_chance, 0.0, 0.99),
        ] {
            ensure!(
                (low..=high).contains(&value),
                Setting,
                "{name}={value} is out of range; choose from {low} to {high}"
            );
        }
        ensure!(prior.tau_min < prior.tau_max, Setting, "tau_min must be below tau_max");
        ensure!(prior.zeta_min < prior.zeta_max, Setting, "zeta_min must be below zeta_max");
        ensure!(
            self.sampler != Sampler::Variational || self.model == Model::Adaptive,
            Setting,
            "the 'variational' sampler serves only the adaptive model; set model='adaptive', or \
             use sampler='fast'"
        );
        ensure!(
            !self.sampler.is_the_papers() || self.model == Model::Paper,
            Setting,
            "the 'gibbs' and 'published' samplers are the paper's sweep and serve only its \
             model; set model='paper', or use sampler='fast'"
        );
        Ok(())
    }

    pub(crate) fn validate_against(&self, design: &Design) -> Result<()> {
        ensure!(
            self.model == Model::Adaptive
                || design.nested.is_empty() && !design.windowed && design.conditions == 1,
            Setting,
            "only the adaptive model has subjects, conditions and windows; use model='adaptive'"
        );
        ensure!(
            design.covariate_sd.is_empty() || self.model == Model::Adaptive,
            Setting,
            "only the adaptive model has a regression on covariates; use model='adaptive'"
        );
        ensure!(
            design.groups == 1 || self.model != Model::Independent,
            Setting,
            "model='independent' fits each series alone, so it has no group spectra to \
             compare; drop the groups, or use model='adaptive'"
        );
        Ok(())
    }
}
