//! The memory that a fit will need.

use super::draws::{Layout, Length, layouts};
use super::tracker::Tracker;
use crate::error::{Result, ensure};
use crate::input::data::Data;
use crate::input::design::Design;
use crate::input::settings::{Sampler, Settings};
use crate::math::linalg::packed;
use crate::math::memory::{REMEDY, gigabytes};
use crate::math::parallel;
use crate::model::line_prior::LinePrior;
use crate::model::problem::{Levels, Shape, grid_sizes};
use crate::samplers::variational;

/// Refuses a fit whose draws and working state would exceed `settings.max_memory`.
pub fn check_memory(
    data: &Data,
    design: &Design,
    settings: &Settings,
    at_once: usize,
) -> Result<()> {
    let shape = Shape::new(data, design, settings);
    let (series, p) = (shape.series as f64, shape.p as f64);
    let chains_at_once = if settings.doublings() > 0 { settings.chains } else { at_once };
    let length =
        (0..settings.doublings()).fold(Length::first(settings), |x, _| x.doubled(settings));
    // Shared variables are held twice while the chains are joined.
    let size = |layout: &Layout| layout.count() * if layout.is_own() { 1.0 } else { 2.0 };
    let kept: f64 = layouts(shape, design, settings, length).iter().map(size).sum();
    let ordinates: f64 = data.series.iter().map(|s| s.angles.len() as f64).sum();
    let recordings = design.recordings.len() as f64;
    let tracked = recordings * Tracker::size(shape.p, settings.keeps_covariances()) as f64
        + f64::from(design.windowed) * series * Tracker::size(shape.p, true) as f64;
    let members = recordings * shape.known() as f64 * (5.0 + 2.0 * at_once as f64);
    let summaries = tracked * settings.chains as f64 + 5.0 * series * p + members;
    let (tau_cells, zeta_cells) = grid_sizes(settings);
    let levels = Levels::of(settings);
    // A person holds two single-precision numbers for each site of a line.
    let [sites, line_prior] = [LinePrior::sites(shape.p), LinePrior::size(shape.p)]
        .map(|count| count * usize::from(levels.lines));
    let cells = sites + if levels.population { zeta_cells } else { tau_cells };
    let chunks = shape.series.div_ceil(parallel::chunk_size(shape.series)) as f64;
    let regression = 2.0 * (chunks + 1.0) * p * packed(shape.columns() + 1, 0) as f64;
    let chain = series * (30.0 * p + cells as f64 + 100.0) + regression + 4.0 * p * p;
    let problem = 3.0 * ordinates + line_prior as f64;
    let working = match settings.sampler {
        Sampler::Variational => chain + series * variational::size(shape.p) as f64,
        _ => chain * chains_at_once as f64,
    };
    let bytes = 8.0 * (kept + summaries + problem + working);
    let allowed = settings.max_memory.unwrap_or(f64::INFINITY).min(isize::MAX as f64);
    ensure!(
        bytes <= allowed,
        Resources,
        "this fit needs about {} but only {} is available; {REMEDY}",
        gigabytes(bytes),
        gigabytes(allowed)
    );
    Ok(())
}
