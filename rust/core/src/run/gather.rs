//! Joining the chains' records into the arrays that a fit returns.

use super::convergence::{MAX_INDIVIDUAL_RHAT, Mixing};
use super::draws::{CURVES, Layout, Values, Variable};
use super::record::Recorder;
use super::tracker::{Moments, Tracker};
use crate::error::{Result, ensure};
use crate::math::linalg::packed;
use crate::math::memory::zeros;
use crate::math::parallel::Workers;
use crate::model::problem::Problem;
use crate::model::whittle::Whittle;

/// How well the population's spectra and the covariates' effects have mixed.
pub fn mixing(problem: &Problem, recorders: &[&Recorder], draws: usize) -> Mixing {
    let names = recorders[0].shared.iter().map(|variable| variable.0).enumerate();
    let curves = names.filter(|(_, name)| CURVES.contains(name));
    let of = |(at, _): (usize, _)| {
        let chains: Vec<&[f64]> = recorders.iter().map(|r| &r.shared[at].2[..]).collect();
        Mixing::of_curves(&chains, draws, problem.shape.p)
    };
    curves.map(of).fold(Mixing::PERFECT, Mixing::worst)
}

/// How many recordings have not mixed, or have a window that has not.
pub fn unmixed(problem: &Problem, recorders: &[&Recorder]) -> usize {
    let fails = |chains: Vec<&Tracker>| {
        Tracker::moments(&chains).rhats.into_iter().map(|r| r.is_nan() || r > MAX_INDIVIDUAL_RHAT)
    };
    let mut failed: Vec<bool> = fails(recorders.iter().map(|r| &r.recordings).collect()).collect();
    if let Some(windows) = recorders.iter().map(|r| r.windows.as_ref()).collect() {
        fails(windows)
            .zip(&problem.design.owners)
            .for_each(|(fails, &owner)| failed[owner] |= fails);
    }
    failed.into_iter().filter(|failed| *failed).count()
}

/// All chains' draws of the shared variable at this position.
pub fn joined(recorders: &[Recorder], at: usize) -> Result<Vec<f64>> {
    let share = recorders[0].shared[at].2.len();
    let mut values = zeros(share * recorders.len())?;
    values
        .chunks_mut(share)
        .zip(recorders)
        .for_each(|(out, r)| out.copy_from_slice(&r.shared[at].2));
    Ok(values)
}

/// The means, R-hats and covariances of one kind of spectrum, under these `names`.
fn tracked(
    problem: &Problem,
    chains: Vec<Tracker>,
    (axis, names): (&'static str, [&'static str; 3]),
) -> Result<Vec<Values>> {
    let p = problem.shape.p;
    let Moments { mut means, rhats } = Tracker::moments(&chains.iter().collect::<Vec<_>>());
    let (covariances, axis) = (Tracker::covariances(chains, &means)?, (axis, rhats.len()));
    means.iter_mut().step_by(p).for_each(|level| *level += problem.origin);
    ensure!(
        means.iter().all(|x| x.is_finite()),
        Numerical,
        "the draws left the range of floating point; rescale the series or narrow the band"
    );
    Ok(vec![
        (Layout(names[0], vec![axis, ("basis", p)]), means),
        (Layout(names[1], vec![axis]), rhats),
        (Layout(names[2], vec![axis, ("pair", packed(p, 0))]), covariances),
    ])
}

/// What the basis leaves of each periodogram, at the posterior `means`.
fn residuals(problem: &Problem, means: &[f64], workers: Workers) -> Result<Vec<f64>> {
    let p = problem.shape.p;
    let parts = workers.map(0..problem.shape.series, |series: usize| {
        let mut theta = means[series * p..][..p].to_vec();
        theta[0] -= problem.origin;
        let Some(data) = &problem.data else {
            return Ok(problem.units[series].whittle.residual_moments(&theta));
        };
        let whittle = Whittle::of(data.series[series].clone(), p, problem.origin, data.power_law);
        Ok(whittle.residual_moments(&theta))
    })?;
    Ok(parts.concat())
}

/// The summaries listed in [`Draws`](crate::Draws).
pub fn summaries(
    problem: &Problem,
    recorders: Vec<Recorder>,
    checks: Vec<Values>,
    workers: Workers,
) -> Result<Vec<Variable>> {
    let (count, chain) = (problem.shape.series, ("chain", recorders.len()));
    let own_rates = recorders.iter().flat_map(|r| &r.acceptance[..count]).copied().collect();
    let shared_rates = recorders.iter().map(|r| r.acceptance[count]).collect();
    let (recordings, windows): (Vec<_>, Vec<_>) =
        recorders.into_iter().map(|r| (r.recordings, r.windows)).unzip();
    let names = ("series", ["individual_mean", "individual_rhat", "individual_cov"]);
    let mut all = tracked(problem, recordings, names)?;
    let last = all.split_off(2);
    let of_windows = match windows.into_iter().collect() {
        Some(windows) => {
            let names = ("window", ["window_mean", "window_rhat", "window_cov"]);
            tracked(problem, windows, names)?
        }
        None => vec![],
    };
    let (Layout(_, axes), means) = of_windows.first().unwrap_or(&all[0]);
    let (leaf, residuals) = (axes[0], residuals(problem, means, workers)?);
    all.extend([
        (Layout("residual", vec![leaf, ("lag", problem.shape.p)]), residuals),
        (Layout("series_acceptance", vec![chain, leaf]), own_rates),
        (Layout("population_acceptance", vec![chain]), shared_rates),
    ]);
    let filled = all
        .into_iter()
        .chain(last)
        .chain(checks)
        .chain(of_windows)
        .filter(|part| !part.1.is_empty());
    filled.map(|(layout, values)| layout.filled(values)).collect()
}
