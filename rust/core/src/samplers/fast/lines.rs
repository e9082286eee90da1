//! One person's lines, and their move. A series that holds its own makes it in step 1, and a node
//! of a nested level in step 2.
//!
//! Under the stand-in, θ, the scores and every line's height integrate out. So lines come, go and
//! move by Metropolis tests on their cells alone, and can trade places with each other and with the
//! modes.

use super::heights::{Bump, Evidence, Parabola};
use super::sites::Sites;
use super::stride::Stride;
use crate::math::linalg::packed;
use crate::math::random::Stream;
use crate::model::line_prior::{Cell, LinePrior, SLOTS};
use crate::model::problem::Shape;

/// The chances that a full slot proposes to empty, and to leap anywhere. Otherwise it steps aside.
const DEATH: f64 = 0.5;
const LEAP: f64 = 0.15;
/// The chance that a second slot steps aside in the same proposal.
const TANDEM: f64 = 0.5;
/// A move makes one proposal, and this many more for each line that the person usually has.
const TRIES_PER_LINE: f64 = 4.0;
/// For this many sweeps, tuning searches hard. A peak is easiest to find while the local scales are
/// loose: once it is flattened, the stand-in overstates it, and the exact test refuses the line.
const SEARCH: usize = 16;
const SEARCH_TRIES: usize = 24;

/// Working space: each slot's bump, and those that a proposal would put there.
pub type Bumps = [[Bump; SLOTS]; 2];
type Cells = [Option<Cell>; SLOTS];

/// The sweep that a chain is at, and how many tune it.
#[derive(Clone, Copy)]
pub struct Clock {
    pub sweep: usize,
    pub tune: usize,
}

pub fn bumps(shape: Shape) -> Bumps {
    [(); 2].map(|()| [(); SLOTS].map(|()| Bump::new(shape)))
}

#[derive(Clone, Copy, Default)]
pub struct Slots {
    cells: Cells,
    heights: [f64; SLOTS],
}

impl Slots {
    #[inline(always)]
    fn full(&self) -> impl Iterator<Item = (Cell, f64)> {
        self.cells.iter().zip(&self.heights).filter_map(|(cell, &height)| Some(((*cell)?, height)))
    }
}

pub struct Lines<'a> {
    prior: &'a LinePrior,
    pub slots: Slots,
    sites: Sites<'a>,
    /// The mean number of lines in tuning.
    usual: f64,
    next_lesson: usize,
}

impl<'a> Lines<'a> {
    pub fn new(prior: &'a LinePrior, p: usize) -> Self {
        Self {
            prior,
            slots: Slots::default(),
            sites: Sites::new(prior, p),
            usual: 0.0,
            next_lesson: 0,
        }
    }

    /// Adds a multiple of the lines to `target`, which holds coefficients from number `first`.
    #[inline(always)]
    pub fn add_to(&self, times: f64, first: usize, target: &mut [f64]) {
        for (cell, height) in self.slots.full() {
            self.prior.add(cell, times * height, first, target);
        }
    }

    /// Repeats one reversible move of the cells. The heights follow in standard form, so that a
    /// short stride stays short. Reversible under the stand-in, with θ and the scores integrated out.
    #[inline(always)]
    pub fn update(
        &mut self,
        mut evidence: Evidence,
        [held, proposed]: &mut Bumps,
        stride: &Stride,
        clock: Clock,
        rng: &mut Stream,
    ) {
        if (self.next_lesson..clock.tune).contains(&clock.sweep) {
            self.learn(&evidence, clock);
        }
        if !stride.tries_scales(rng) {
            return;
        }
        let Slots { mut cells, heights } = self.slots;
        let tries = if clock.sweep < SEARCH.min(clock.tune) {
            SEARCH_TRIES
        } else {
            (1.0 + TRIES_PER_LINE * self.usual + rng.uniform()) as usize
        };
        for (k, cell) in cells.iter().enumerate() {
            if let Some(cell) = cell {
                evidence.lay_out(self.prior, *cell, &mut held[k]);
                evidence.explain(&held[k], -heights[k]);
            }
        }
        let mut parabola = Parabola::default();
        refit(&mut parabola, &evidence, &cells, [true; SLOTS], held.each_ref());
        let mut law = parabola.with_prior();
        let mut z = law.standardise(heights);
        for (z, cell) in z.iter_mut().zip(cells) {
            *z = if cell.is_some() { stride.next(*z, rng) } else { rng.normal() };
        }
        for _ in 0..tries {
            let (to, log_ratio) = self.propose(cells, rng);
            if to == cells {
                continue;
            }
            let mut changed = [false; SLOTS];
            (0..SLOTS).for_each(|k| changed[k] = to[k] != cells[k]);
            let (mut bumps, mut trial) = (held.each_ref(), parabola);
            for (k, bump) in proposed.iter_mut().enumerate() {
                if let Some(cell) = to[k].filter(|_| changed[k]) {
                    evidence.lay_out(self.prior, cell, bump);
                    bumps[k] = bump;
                }
            }
            refit(&mut trial, &evidence, &to, changed, bumps);
            let new = trial.with_prior();
            if rng.accepts(log_ratio + new.log_evidence - law.log_evidence) {
                (cells, parabola, law) = (to, trial, new);
                for k in (0..SLOTS).filter(|&k| changed[k]) {
                    std::mem::swap(&mut held[k], &mut proposed[k]);
                }
            }
        }
        self.slots = Slots { cells, heights: law.place(z) };
        for k in (0..SLOTS).filter(|&k| cells[k].is_some()) {
            evidence.explain(&held[k], self.slots.heights[k]);
        }
    }

    /// New cells, with the log of their prior and Hastings ratios. One slot changes, and another
    /// may step aside as it does, which lets two lines merge and one split.
    #[inline(always)]
    fn propose(&self, mut cells: Cells, rng: &mut Stream) -> (Cells, f64) {
        let (at, sites) = (rng.below(SLOTS), &self.sites);
        let birth = |cell| self.prior.odds * DEATH / sites.chance(cell);
        let ratio;
        (cells[at], ratio) = match (cells[at], rng.uniform()) {
            (None, _) => {
                let to = sites.draw(rng);
                (Some(to), birth(to))
            }
            (Some(from), u) if u < DEATH => (None, birth(from).recip()),
            (Some(from), u) if u < DEATH + LEAP => {
                let to = sites.draw(rng);
                (Some(to), sites.chance(from) / sites.chance(to))
            }
            (Some(from), _) => (Some(self.prior.beside(from, rng)), 1.0),
        };
        if rng.uniform() < TANDEM {
            let other = &mut cells[(at + 1 + rng.below(SLOTS - 1)) % SLOTS];
            *other = other.map(|cell| self.prior.beside(cell, rng));
        }
        (cells, ratio.ln())
    }

    /// Tuning: updates what the proposals go by. A scan costs as much as a few sweeps, so after the
    /// first sweeps there are only about 16. The running means forget the start.
    #[inline(never)]
    fn learn(&mut self, evidence: &Evidence, Clock { sweep, tune }: Clock) {
        let every = (tune / 16).max(4);
        self.next_lesson = sweep + if sweep < SEARCH { 2 } else { every };
        let share = (3.0 / (3 + sweep / every) as f64).min(if sweep < 2 { 1.0 } else { 0.5 });
        // The empty slots all have one conditional.
        let (prior, count) = (self.prior, self.slots.full().count());
        let empty = (count < SLOTS).then_some((None, SLOTS - count));
        let scans = self.slots.full().map(|line| (Some(line), 1)).chain(empty).map(|(line, n)| {
            let mut weighted = evidence.residual.to_vec();
            line.into_iter().for_each(|(cell, height)| prior.add(cell, height, 0, &mut weighted));
            weighted.iter_mut().zip(evidence.precision).for_each(|(x, w)| *x *= w);
            (prior.scan(evidence.precision, &weighted), n)
        });
        self.sites.learn(scans, share);
        self.usual += share * (count as f64 - self.usual);
    }
}

/// Sets the entries of the slots that have `changed`.
#[inline(always)]
fn refit(
    parabola: &mut Parabola,
    evidence: &Evidence,
    cells: &Cells,
    changed: [bool; SLOTS],
    bumps: [&Bump; SLOTS],
) {
    for i in 0..SLOTS {
        if changed[i] {
            parabola.pulls[i] = if cells[i].is_some() { evidence.pull(bumps[i]) } else { 0.0 };
        }
        for j in (0..=i).filter(|&j| changed[i] || changed[j]) {
            let both = cells[i].is_some() && cells[j].is_some();
            parabola.overlaps[packed(i, j)] = if both { bumps[i].overlap(bumps[j]) } else { 0.0 };
        }
    }
}
