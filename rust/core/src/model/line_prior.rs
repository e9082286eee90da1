//! The prior on lines: narrow bumps that a person's log spectra may have.
//!
//! A prior that is diagonal in the cosines smooths every frequency alike, and so flattens a narrow
//! peak. Each person therefore has a few slots. A slot is most likely empty, and otherwise holds a
//! Gaussian bump of normal height, whose centre and width are any cell of a grid.
//!
//! The grid is fine, because a strong peak that falls between cells takes two lines to draw, in
//! many ways that a chain is slow to visit. Proposals go by blocks of cells, called sites.

use crate::math::kernel::Kernel;
use crate::math::linalg::dot;
use crate::math::random::Stream;
use std::f64::consts::{PI, SQRT_2};

/// The most lines that one person has.
pub const SLOTS: usize = 3;
/// With fewer cosines, a line would be as wide as the spectrum's own features.
const LEAST_BASIS: usize = 16;
/// Many windows pin down a peak that few cosines cannot draw, and chains then stall among the lines
/// that nearly do.
const LEAST_WINDOWED_BASIS: usize = 48;
/// A line's height in the log spectrum. Peaks are far more common than notches.
pub const HEIGHT_MEAN: f64 = 1.5;
pub const HEIGHT_VARIANCE: f64 = 2.25;
/// The bounds of a line's SD in radians, times B. The basis can barely draw the first, and the
/// smooth parts can draw anything wider than the last. Widths are even in their logarithm.
const NARROWEST: f64 = 1.25;
const WIDEST: f64 = 8.0;
const WIDTHS: usize = 12;
const CENTRES_PER_COSINE: usize = 9;
/// A site is this many widths by this many centres.
const BLOCK: usize = 3;

/// The fewest cosines with which the adaptive model has lines.
pub fn least_lined_basis(has_windows: bool) -> usize {
    if has_windows { LEAST_WINDOWED_BASIS } else { LEAST_BASIS }
}

/// A line's place on the grid.
#[derive(Clone, Copy, PartialEq)]
pub struct Cell {
    width: u16,
    centre: u16,
}

impl Cell {
    #[inline(always)]
    fn new(width: usize, centre: usize) -> Self {
        Self { width: width as u16, centre: centre as u16 }
    }
}

pub struct LinePrior {
    p: usize,
    /// The prior odds of one site against an empty slot.
    pub odds: f64,
    /// The cosine of each site's middle centre.
    middles: Vec<f64>,
    /// The cosine of each centre. For each width, the envelope at b = 0, and its first ratio.
    cosines: Vec<f64>,
    falls: Vec<[f64; 2]>,
    /// The size of a bump's coefficients: (width, b).
    envelopes: Vec<f64>,
}

impl LinePrior {
    /// For spectra of `p` coefficients, whose slots each hold a line with this `chance`.
    pub fn new(p: usize, chance: f64) -> Self {
        let count = CENTRES_PER_COSINE * (p - 1);
        let angles = (0..count).map(|j| PI * (j as f64 + 0.5) / count as f64);
        let envelope = |width: usize| {
            let share = width as f64 / (WIDTHS - 1) as f64;
            let sd = NARROWEST * (WIDEST / NARROWEST).powf(share) / (p - 1) as f64;
            (0..p).map(move |b| sd * (2.0 / PI).sqrt() * (-0.5 * (b as f64 * sd).powi(2)).exp())
        };
        let fall = |first: Vec<f64>| [first[0], first[1] / first[0]];
        Self {
            p,
            odds: chance / (1.0 - chance) / Self::sites(p) as f64,
            middles: angles.clone().skip(BLOCK / 2).step_by(BLOCK).map(f64::cos).collect(),
            cosines: angles.map(f64::cos).collect(),
            falls: (0..WIDTHS).map(|at| fall(envelope(at).take(2).collect())).collect(),
            envelopes: (0..WIDTHS).flat_map(envelope).collect(),
        }
    }

    /// The sites in the grid, for spectra of `p` coefficients.
    pub fn sites(p: usize) -> usize {
        WIDTHS / BLOCK * (CENTRES_PER_COSINE / BLOCK) * (p - 1)
    }

    /// The numbers that the prior holds, at most.
    pub fn size(p: usize) -> usize {
        (2 * CENTRES_PER_COSINE + WIDTHS) * p
    }

    /// Sites are numbered by width, then by centre.
    #[inline(always)]
    pub fn site(&self, cell: Cell) -> usize {
        usize::from(cell.width) / BLOCK * self.middles.len() + usize::from(cell.centre) / BLOCK
    }

    /// Any cell of a site, each alike.
    #[inline(always)]
    pub fn within(&self, site: usize, rng: &mut Stream) -> Cell {
        let (count, part) = (self.middles.len() as u32, rng.below(BLOCK * BLOCK));
        let (row, column) = ((site as u32 / count) as usize, (site as u32 % count) as usize);
        Cell::new(row * BLOCK + part / BLOCK, column * BLOCK + part % BLOCK)
    }

    /// A symmetric step, short or long, which reaches further for a wider line. It stays put where
    /// it would leave the grid.
    #[inline(always)]
    pub fn beside(&self, cell: Cell, rng: &mut Stream) -> Cell {
        let (length, wide) = (1 + 2 * rng.below(2), usize::from(cell.width));
        let mut step = |from: usize, reach| (from + rng.below(2 * reach + 1)).checked_sub(reach);
        let moved = step(wide, length).filter(|&width| width < WIDTHS).and_then(|width| {
            let centre = step(cell.centre.into(), length * (1 + (wide + width) / 7))?;
            (centre < BLOCK * self.middles.len()).then_some(Cell::new(width, centre))
        });
        moved.unwrap_or(cell)
    }

    /// What the coefficients of a bump of unit height follow from: the cosine of its centre,
    /// coefficient 0, and the q for which its envelope is that times q^(b²).
    #[inline(always)]
    pub fn recurrence(&self, cell: Cell) -> [f64; 3] {
        let [size, fall] = self.falls[usize::from(cell.width)];
        [self.cosines[usize::from(cell.centre)], size, fall]
    }

    /// Adds a bump of this `height` to `target`. A bump near 0 or π meets its mirror image, as a real
    /// series' peak does.
    pub fn add(&self, cell: Cell, height: f64, target: &mut [f64]) {
        let cos = self.cosines[usize::from(cell.centre)];
        let (mut wave, mut before) = (SQRT_2, SQRT_2 * cos);
        for (b, (target, size)) in
            target.iter_mut().zip(&self.envelopes[usize::from(cell.width) * self.p..]).enumerate()
        {
            *target += height * size * if b == 0 { 1.0 } else { wave };
            (wave, before) = (2.0 * cos * wave - before, wave);
        }
    }

    /// The log Bayes factor for a line in the middle of each site, given a residual's `precision`
    /// and `weighted` values. A squared cosine is taken at its mean, which will do to propose by.
    pub fn scan(&self, precision: &[f64], weighted: &[f64]) -> Vec<f64> {
        let mut all = Vec::with_capacity(Self::sites(self.p));
        for envelope in self.envelopes.chunks(self.p).skip(BLOCK / 2).step_by(BLOCK) {
            let times = |values: &[f64]| -> Vec<f64> {
                values.iter().zip(envelope).map(|(x, e)| x * e).collect()
            };
            let variance = (dot(&times(precision), envelope) + HEIGHT_VARIANCE.recip()).recip();
            let pull = HEIGHT_MEAN / HEIGHT_VARIANCE;
            let base = (variance / HEIGHT_VARIANCE).ln() - pull * HEIGHT_MEAN;
            let pulls = Kernel::best().curve(&self.middles, &times(weighted));
            all.extend(pulls.iter().map(|own| 0.5 * (base + (own + pull).powi(2) * variance)));
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bump(prior: &LinePrior, cell: Cell, height: f64) -> Vec<f64> {
        let mut coefficients = vec![0.0; prior.p];
        prior.add(cell, height, &mut coefficients);
        coefficients
    }

    #[test]
    fn the_coefficients_draw_a_gaussian_bump() {
        let (prior, cell) = (LinePrior::new(65, 0.1), Cell::new(WIDTHS - 1, 301));
        let curve = Kernel::best().curve(&prior.middles, &bump(&prior, cell, 2.0));
        for (at, value) in curve.into_iter().enumerate() {
            let z = (at as f64 - 100.0) * PI / 192.0 / (WIDEST / 64.0);
            assert!((value - 2.0 * (-0.5 * z * z).exp()).abs() < 1e-4, "site {at}");
        }
    }

    #[test]
    fn a_scan_finds_the_line() {
        let (prior, cell) = (LinePrior::new(33, 0.1), Cell { width: 4, centre: 40 });
        let scan = prior.scan(&[500.0; 33], &bump(&prior, cell, 1000.0));
        let best = (0..scan.len()).max_by(|&a, &b| scan[a].total_cmp(&scan[b]));
        assert_eq!(best, Some(prior.site(cell)));
    }

    #[test]
    fn steps_aside_are_symmetric() {
        let (prior, mut rng) = (LinePrior::new(2, 0.1), Stream::new(1, 0, 0));
        let (across, cells) = (CENTRES_PER_COSINE, WIDTHS * CENTRES_PER_COSINE);
        let mut counts = vec![0.0_f64; cells * cells];
        for from in (0..cells).cycle().take(10_000 * cells) {
            let to = prior.beside(Cell::new(from / across, from % across), &mut rng);
            counts[from * cells + usize::from(to.width) * across + usize::from(to.centre)] += 1.0;
        }
        for (a, b) in (0..cells).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let (there, back) = (counts[a * cells + b], counts[b * cells + a]);
            assert!((there - back).abs() <= 4.5 * (there + back).sqrt(), "cells {a} and {b}");
        }
    }
}
