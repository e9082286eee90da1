//! How one recording's power lies within the cells, which a band off their edges needs to know.

use super::grid::Grid;

/// The parts of each cell.
const PARTS: usize = 8;

#[derive(Debug, Clone)]
pub struct Detail {
    edges: Vec<f64>,
    powers: Vec<f64>,
}

impl Detail {
    pub fn new(grid: &Grid, segments: &[&[f64]]) -> Self {
        let part =
            |cell: &[f64], at: usize| cell[0] + (cell[1] - cell[0]) * at as f64 / PARTS as f64;
        let parts = grid.edges.windows(2).flat_map(|cell| (0..PARTS).map(move |at| part(cell, at)));
        let edges: Vec<_> = parts.chain(grid.edges.last().copied()).collect();
        Self { powers: grid.powers(segments, &edges), edges }
    }

    fn log_density(&self, grid: &Grid, [low, high]: [f64; 2]) -> f64 {
        let parts = self.edges.windows(2).zip(&self.powers);
        let inside = parts.filter(|(e, _)| e[1] > low && e[0] < high).map(|(e, power)| {
            let share = grid.observed(e[0].max(low), e[1].min(high)) / grid.observed(e[0], e[1]);
            if share > 0.0 { power * share.min(1.0) } else { 0.0 }
        });
        (inside.sum::<f64>() / grid.observed(low, high)).ln()
    }

    /// What to add to a band's interpolated log power, and the variance that this brings. The
    /// difference from its own log power counts as far as it stands out of the noise of so many
    /// `seconds`.
    pub fn correction(&self, grid: &Grid, band: [f64; 2], seconds: f64) -> (f64, f64) {
        let span = |(first, last, weight): (usize, usize, f64)| match weight {
            0.0 => 0.0,
            _ => weight * self.log_density(grid, [grid.edges[first], grid.edges[last]]),
        };
        let change = self.log_density(grid, band) - grid.around(band).map(span).iter().sum::<f64>();
        if !change.is_normal() {
            return (0.0, 0.0);
        }
        let width = band[1] - band[0];
        let noise = (grid.width_near(band) / width).min(1.0) / (seconds * width);
        let square = change * change;
        (change * (1.0 - noise / square).max(0.0), square.min(noise))
    }
}
