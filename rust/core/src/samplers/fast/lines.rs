//! People's lines, and their move, for eight people at once. Series that hold their own make it in
//! step 1, and the nodes of a nested level in step 2.
//!
//! Under the stand-in, θ, the scores and every line's height integrate out. So lines come, go and
//! move by Metropolis tests on their cells alone, and can trade places with each other and with the
//! modes.

use super::heights::{Bump, Evidence, Parabola};
use super::scores::Strides;
use super::sites::Sites;
use super::tuning::Stage;
use crate::math::kernel::lanes::{Lanes, Mask, WIDTH, add_lanes, read_lane, vectorised};
use crate::math::random::Stream;
use crate::model::line_prior::{Cell, LinePrior, SLOTS};
use crate::model::problem::Shape;
use pulp::Simd;

/// The chances that a full slot proposes to empty, and to leap anywhere. Otherwise it steps aside.
const DEATH: f64 = 0.5;
const LEAP: f64 = 0.15;
/// The chance that a second slot steps aside in the same proposal.
const TANDEM: f64 = 0.5;
/// A move makes one proposal, and this many more for each line that its people usually have.
const TRIES_PER_LINE: f64 = 4.0;
const SEARCH_TRIES: usize = 11;

/// Working space: each slot's bump, and the two that a proposal would bring.
pub struct Bumps<S> {
    held: [Bump<S>; SLOTS],
    proposed: [Bump<S>; 2],
}

impl<S: Simd> Bumps<S> {
    pub fn new(simd: S, shape: Shape) -> Self {
        let bump = |()| Bump::new(simd, shape);
        Self { held: [(); SLOTS].map(bump), proposed: [(); 2].map(bump) }
    }
}

/// Each slot's line, with its height.
type Slots = [Option<(Cell, f64)>; SLOTS];

/// One person's lines.
pub struct Lines<'a> {
    prior: &'a LinePrior,
    slots: Slots,
    /// What they were before the last move.
    before: Slots,
    sites: Sites,
    /// The mean number of lines in tuning.
    usual: f64,
}

impl<'a> Lines<'a> {
    pub fn new(prior: &'a LinePrior, p: usize) -> Self {
        let (slots, sites) = ([None; SLOTS], Sites::new(p));
        Self { prior, slots, before: slots, sites, usual: 0.0 }
    }

    /// Takes back the last move.
    #[inline(always)]
    pub fn undo(&mut self) {
        self.slots = self.before;
    }

    /// New cells for two slots, with their prior and Hastings ratio. One changes, and the other may
    /// step aside as it does, which lets two lines merge and one split.
    #[inline(always)]
    fn propose(
        &self,
        [own, other]: [Option<Cell>; 2],
        rng: &mut Stream,
    ) -> ([Option<Cell>; 2], f64) {
        let Self { prior, sites, .. } = self;
        let (to, ratio) = match own {
            None => {
                let to = sites.draw(prior, rng);
                (Some(to), prior.odds * DEATH / sites.chance(prior, to))
            }
            Some(from) => match rng.uniform() {
                u if u < DEATH => (None, sites.chance(prior, from) / (prior.odds * DEATH)),
                u if u < DEATH + LEAP => {
                    let to = sites.draw(prior, rng);
                    (Some(to), sites.chance(prior, from) / sites.chance(prior, to))
                }
                _ => (Some(prior.beside(from, rng)), 1.0),
            },
        };
        let aside = |cell| if rng.uniform() < TANDEM { prior.beside(cell, rng) } else { cell };
        ([to, other.map(aside)], ratio)
    }

    /// Tuning: updates what the proposals go by, from a `residual` and its `precision`.
    #[inline(never)]
    fn learn(&mut self, residual: &[f64], precision: &[f64], share: f64) {
        // The empty slots all have one conditional.
        let (prior, full) = (self.prior, self.slots.iter().filter(|slot| slot.is_some()));
        let count = full.clone().count();
        let empty = (count < SLOTS).then_some((None, SLOTS - count));
        let scans = full.map(|&line| (line, 1)).chain(empty).map(|(line, n)| {
            let mut weighted = residual.to_vec();
            line.into_iter().for_each(|(cell, height)| prior.add(cell, height, &mut weighted));
            weighted.iter_mut().zip(precision).for_each(|(x, w)| *x *= w);
            (prior.scan(precision, &weighted), n)
        });
        self.sites.learn(prior.odds, scans, share);
        self.usual += share * (count as f64 - self.usual);
    }
}

/// What a move of the lines draws on.
pub struct Pace<'p, S> {
    pub stage: Stage,
    pub strides: Strides<S>,
    /// The people whose cells may move.
    pub free: Mask<S>,
    /// A normal deviate for each slot.
    pub noise: &'p [Lanes<S>],
}

#[inline(always)]
fn laid_out<S>(held: &[Bump<S>; SLOTS], is_used: [bool; SLOTS]) -> [Option<&Bump<S>>; SLOTS] {
    std::array::from_fn(|k| is_used[k].then_some(&held[k]))
}

/// Moves the cells of some `people`, and writes the `sum` of each one's new lines. The heights follow
/// in standard form, so that a short stride stays short.
///
/// Reversible under the stand-in, with θ and the scores integrated out: each try is, and the slots
/// take their turns in an order that reads the same backwards.
#[inline(never)]
pub fn update<S: Simd>(
    people: &mut [Lines],
    mut evidence: Evidence<S>,
    Bumps { held, proposed }: &mut Bumps<S>,
    Pace { stage, strides, free, noise }: Pace<S>,
    sum: &mut [Lanes<S>],
    rng: &mut Stream,
) {
    vectorised!(noise[0].simd(), {
        let (prior, zero) = (people[0].prior, noise[0].all(0.0));
        if let Some(share) = stage.scan {
            let [mut residual, mut precision] = [(); 2].map(|()| vec![0.0; sum.len()]);
            for (lane, person) in people.iter_mut().enumerate() {
                read_lane(evidence.residual, lane, &mut residual);
                read_lane(evidence.precision, lane, &mut precision);
                person.learn(&residual, &precision, share);
            }
        }
        let (mut cells, mut heights, mut usual) = ([[None; WIDTH]; SLOTS], [zero; SLOTS], 0.0);
        for (lane, person) in people.iter_mut().enumerate() {
            // The slots are alike, so a shuffle gives every line its turn.
            (1..SLOTS).for_each(|k| person.slots.swap(k, rng.below(k + 1)));
            (person.before, usual) = (person.slots, usual + person.usual.powi(2));
            for (k, slot) in person.slots.into_iter().enumerate() {
                (cells[k][lane], heights[k][lane]) = slot.map_or((None, 0.0), |x| (Some(x.0), x.1));
            }
        }
        let (mut parabola, mut is_used) = (Parabola::flat(zero), [false; SLOTS]);
        for k in (0..SLOTS).filter(|&k| cells[k].iter().any(Option::is_some)) {
            is_used[k] = true;
            evidence.lay_out(prior, cells[k], &mut held[k]);
            parabola.refit(&evidence, k, laid_out(held, is_used));
        }
        parabola.restore(&heights);
        for k in (0..SLOTS).filter(|&k| is_used[k]) {
            evidence.explain(&held[k], -heights[k]);
        }
        let law = parabola.with_prior();
        let (mut z, [mut exponent, mut determinant]) = (law.standardise(heights), law.evidence());
        for k in 0..SLOTS {
            z[k] = strides.next(z[k], noise[k]);
            for lane in (0..WIDTH).filter(|&lane| cells[k][lane].is_none()) {
                z[k][lane] = noise[k][lane];
            }
        }

        let usual = (usual / people.len() as f64).sqrt();
        let tries =
            if stage.searches { SEARCH_TRIES } else { (1.5 + TRIES_PER_LINE * usual) as usize };
        for turn in (0..tries).map(|at| at.min(tries - 1 - at)) {
            let pair = [turn % SLOTS, (turn + 1) % SLOTS];
            let (mut to, mut ratios) = (pair.map(|k| cells[k]), zero + 1.0);
            for (lane, person) in people.iter().enumerate().filter(|own| free.has(own.0)) {
                ([to[0][lane], to[1][lane]], ratios[lane]) =
                    person.propose([to[0][lane], to[1][lane]], rng);
            }
            let is_changed = [true, to[1] != cells[pair[1]]];
            let (mut trial, mut bumps) = (parabola, laid_out(held, is_used));
            for (at, bump) in proposed.iter_mut().enumerate().filter(|own| is_changed[own.0]) {
                evidence.lay_out(prior, to[at], bump);
                bumps[pair[at]] = Some(bump);
                trial.refit(&evidence, pair[at], bumps);
            }
            let [new_exponent, new_determinant] = trial.with_prior().evidence();
            let log_ratios =
                new_exponent - exponent + (ratios * new_determinant / determinant).ln();
            let mut taken = free.cleared();
            for lane in 0..people.len() {
                if rng.accepts(log_ratios[lane]) {
                    taken.set(lane, true);
                    (0..2).for_each(|at| cells[pair[at]][lane] = to[at][lane]);
                }
            }
            if !taken.any() {
                continue;
            }
            parabola.take(taken, &trial);
            taken.take(&mut exponent, new_exponent);
            taken.take(&mut determinant, new_determinant);
            if !std::mem::replace(&mut is_used[pair[0]], true) {
                held[pair[0]].clear();
            }
            for at in (0..2).filter(|&at| is_changed[at]) {
                held[pair[at]].take(taken, &proposed[at]);
            }
        }

        let heights = parabola.with_prior().place(z);
        sum.fill(zero);
        for k in (0..SLOTS).filter(|&k| is_used[k]) {
            evidence.explain(&held[k], heights[k]);
            add_lanes(sum, heights[k], &held[k].shape);
        }
        for (lane, person) in people.iter_mut().enumerate() {
            (0..SLOTS).for_each(|k| person.slots[k] = cells[k][lane].zip(Some(heights[k][lane])));
        }
    })
}
