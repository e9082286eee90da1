//! Eight series, one in each SIMD lane, and their law under the stand-in.
//!
//! Given the rest, θ is normal there. It is held as θ = mean + sd · z, so that when anything else
//! moves, θ follows with z fixed.

use super::lines::{Bumps, Lines};
use super::population::{Local, Population};
use super::scores::{ModeProducts, ScoreMove};
use super::stride::Stride;
use super::surrogate::Surrogates;
use super::tuning::Stage;
use crate::math::kernel::Normals;
use crate::math::kernel::lanes::{
    Lanes, Mask, WIDTH, add_lanes, add_row, read_lane, vectorised, write_lanes,
};
use crate::math::linalg::Real;
use crate::math::random::Stream;
use crate::model::line_prior::SLOTS;
use crate::model::problem::{Problem, Shape, Unit};
use crate::model::quadrature::Offset;
use pulp::Simd;
use std::ops::Range;

/// What one pass over the series shares.
#[derive(Clone, Copy)]
pub struct Context<'c> {
    pub problem: &'c Problem<'c>,
    pub population: &'c Population,
    pub products: &'c ModeProducts,
    pub stage: Stage,
}

/// Working space.
pub struct Scratch<S> {
    /// y less its prior mean.
    pub residual: Vec<Lanes<S>>,
    /// The prior's weight in the mean of each coefficient.
    pub shrink: Vec<Lanes<S>>,
    pub spare: Vec<Lanes<S>>,
    pub weighted: Vec<Lanes<S>>,
    /// Proposed lines.
    pub lines: Vec<Lanes<S>>,
    /// A deviate for each coefficient, then each score, then each slot.
    pub noise: Vec<Lanes<S>>,
    /// Two vectors with each series' lane as a row, padded with zeros to whole lanes.
    pub rows: [Vec<f64>; 2],
    pub offset: Offset,
    pub scores: ScoreMove<S>,
    pub bumps: Bumps<S>,
}

impl<S: Simd> Scratch<S> {
    pub fn new(simd: S, shape: Shape) -> Self {
        let vector = |count| vec![Lanes::splat(simd, 0.0); count];
        Self {
            residual: vector(shape.p),
            shrink: vector(shape.p),
            spare: vector(shape.p),
            weighted: vector(shape.p),
            lines: vector(shape.p),
            noise: vector(shape.p + shape.modes + SLOTS),
            rows: [(); 2].map(|()| vec![0.0; WIDTH * shape.padded()]),
            offset: Offset::new(shape.p),
            scores: ScoreMove::new(simd, shape.modes),
            bumps: Bumps::new(simd, shape),
        }
    }
}

pub struct Block<'a, S> {
    pub simd: S,
    pub units: Range<usize>,
    pub surrogates: Surrogates<'a, S>,
    /// ζ² − 1, or τ² where each series has its own.
    pub spread: Lanes<S>,
    /// (column, values) for each of its `cells`, then each covariate, then each score.
    pub terms: Vec<(usize, Lanes<S>)>,
    pub cells: usize,
    /// The series' own lines, and their sum. Both are empty unless series have them.
    pub people: Vec<Lines<'a>>,
    pub lines: Vec<Lanes<S>>,
    pub z: Vec<Lanes<S>>,
    /// θ, and the one that step 2 last proposed, each with log w where it is tested.
    pub theta: Vec<Lanes<S>>,
    pub log_weight: Lanes<S>,
    pub candidate: Vec<Lanes<S>>,
    pub candidate_weight: Lanes<S>,
    pub strides: Vec<Stride>,
    /// The cumulative weights of each spread's grid, averaged over tuning and then frozen.
    pub grids: Vec<f64>,
    pub rng: Stream,
    pub normals: Normals,
}

impl<'a, S: Simd> Block<'a, S> {
    pub fn new(simd: S, problem: &'a Problem<'a>, chain: usize, units: Range<usize>) -> Self {
        let (shape, grid, zero) = (problem.shape, problem.own_grid(), Lanes::splat(simd, 0.0));
        let (own, mut rng) =
            (&problem.units[units.clone()], Stream::new(problem.settings.seed, chain, units.start));
        let prior = problem.lines.iter().filter(|_| problem.line_level.is_none());
        let people: Vec<_> =
            prior.flat_map(|prior| own.iter().map(|_| Lines::new(prior, shape.p))).collect();
        let mut cells: Vec<_> = own.iter().map(|unit| unit.cell).collect();
        cells.sort_unstable();
        cells.dedup();
        let value = |c: usize, unit: &Unit| match c.checked_sub(shape.cells) {
            None => f64::from(unit.cell == c),
            Some(covariate) => unit.covariates.get(covariate).copied().unwrap_or(0.0),
        };
        let columns = cells.iter().copied().chain(shape.cells..shape.columns());
        let theta: Vec<_> =
            (0..shape.p).map(|b| Lanes::gather(simd, own, |x| x.start[b])).collect();
        let spreads = [(); WIDTH].map(|()| grid.prior.clamp((0.5 * rng.normal()).exp()));
        Self {
            simd,
            surrogates: Surrogates::new(simd, own),
            spread: Lanes::load(simd, &spreads),
            terms: columns.map(|c| (c, Lanes::gather(simd, own, |unit| value(c, unit)))).collect(),
            cells: cells.len(),
            lines: vec![zero; shape.p * usize::from(!people.is_empty())],
            people,
            z: vec![zero; shape.p],
            candidate: theta.clone(),
            theta,
            log_weight: zero,
            candidate_weight: zero,
            strides: own.iter().map(|_| Stride::new()).collect(),
            grids: vec![0.0; own.len() * grid.points.len()],
            normals: Normals::new(&mut rng),
            rng,
            units,
        }
    }

    /// The series whose proposals face the likelihood.
    #[inline(always)]
    pub fn tested(&self, stage: Stage) -> Mask<S> {
        if stage.tests {
            Mask::of(self.simd, self.units.clone(), |_| true)
        } else {
            self.surrogates.far
        }
    }

    /// Writes y less its prior mean, in which the columns before number `first` are left out.
    #[inline(never)]
    pub fn write_residual(&self, cx: Context, first: usize, s: &mut Scratch<S>) {
        vectorised!(self.simd, {
            let (residual, minus) = (&mut s.residual[..], self.surrogates.h.all(-1.0));
            if cx.population.nested.is_empty() {
                if self.lines.is_empty() {
                    residual.copy_from_slice(&self.surrogates.y);
                }
                for ((residual, &y), &lines) in
                    residual.iter_mut().zip(&self.surrogates.y).zip(&self.lines)
                {
                    *residual = y - lines;
                }
            } else {
                let rows = s.rows[0].chunks_exact_mut(cx.problem.shape.padded());
                for (row, unit) in rows.zip(self.units.clone()) {
                    cx.population.write_inherited(cx.problem, unit, &mut row[..residual.len()]);
                }
                write_lanes(&s.rows[0], &mut s.spare);
                for ((residual, &y), &inherited) in
                    residual.iter_mut().zip(&self.surrogates.y).zip(&s.spare)
                {
                    *residual = y - inherited;
                }
                add_lanes(residual, minus, &self.lines);
            }
            let (pairs, last) =
                self.terms[self.terms.partition_point(|u| u.0 < first)..].as_chunks();
            for &[(i, u), (j, v)] in pairs {
                let columns = cx.population.column(i).iter().zip(cx.population.column(j));
                for (residual, (&a, &b)) in residual.iter_mut().zip(columns) {
                    *residual = residual.minus_product(u, u.all(a)).minus_product(v, v.all(b));
                }
            }
            for &(c, u) in last {
                add_row(residual, -u, cx.population.column(c));
            }
        })
    }

    /// Writes 1 / (1 + h · variance) for each coefficient, under this `spread`.
    #[inline(always)]
    pub fn write_shrink(&self, local: Local, spread: Lanes<S>, d: &[f64], out: &mut [Lanes<S>]) {
        let (one, scale) = (self.surrogates.h.all(1.0), self.surrogates.h * spread * local.shape);
        for (out, &d) in out.iter_mut().zip(d) {
            *out = one / one.plus_scaled(scale, d);
        }
        out[0] = one / one.plus_scaled(self.surrogates.h, local.level);
    }

    /// Writes the residual and the shrinkage.
    #[inline(always)]
    pub fn write_law(&self, cx: Context, s: &mut Scratch<S>) {
        self.write_residual(cx, 0, s);
        self.write_shrink(cx.population.local, self.spread, &cx.problem.decay, &mut s.shrink);
    }

    /// Writes each θ less its prior mean into `spare`, given the residual.
    #[inline(always)]
    pub fn write_local(&self, s: &mut Scratch<S>) {
        let parts = self.theta.iter().zip(&self.surrogates.y).zip(&s.residual);
        for (own, ((&theta, &y), &residual)) in s.spare.iter_mut().zip(parts) {
            *own = theta - y + residual;
        }
    }

    /// Writes the θ for `z` under the law in `s`, and returns log w.
    #[inline(always)]
    pub fn place(
        &self,
        stage: Stage,
        z: &[Lanes<S>],
        s: &mut Scratch<S>,
        theta: &mut [Lanes<S>],
    ) -> Lanes<S> {
        let variance = self.surrogates.h.recip();
        let law = s.shrink.iter().zip(&s.residual).zip(z);
        for ((theta, &y), ((&shrink, &residual), &z)) in
            theta.iter_mut().zip(&self.surrogates.y).zip(law)
        {
            let sd = (variance - shrink * variance).sqrt();
            *theta = y.minus_product(shrink, residual).plus_product(sd, z);
        }
        self.surrogates.log_weights(theta, self.tested(stage), &mut s.offset)
    }

    /// Proposes each θ for a candidate population, with z fixed.
    #[inline(always)]
    pub fn carry(&mut self, cx: Context, s: &mut Scratch<S>) {
        self.write_law(cx, s);
        let mut theta = std::mem::take(&mut self.candidate);
        self.candidate_weight = self.place(cx.stage, &self.z, s, &mut theta);
        // Far from the posterior, tested series would reject every useful move. So at first the
        // population moves without them, and they follow by step 1.
        if cx.stage.is_warming && self.surrogates.far.any() {
            self.surrogates.far.take_all(&mut theta, &self.theta);
            self.candidate_weight = self.log_weight;
        }
        self.candidate = theta;
    }

    /// Writes what each y says of a shift in its prior mean, with θ integrated out, as rows: the
    /// precision of each coefficient, and the precision times the residual.
    #[inline(never)]
    pub fn write_evidence(&self, s: &mut Scratch<S>) {
        vectorised!(self.simd, {
            for (((w, sum), &shrink), &r) in
                s.spare.iter_mut().zip(&mut s.weighted).zip(&s.shrink).zip(&s.residual)
            {
                *w = self.surrogates.h * shrink;
                *sum = *w * r;
            }
            for (rows, from) in s.rows.iter_mut().zip([&s.spare, &s.weighted]) {
                let width = rows.len() / WIDTH;
                for (lane, row) in rows.chunks_exact_mut(width).take(self.units.len()).enumerate() {
                    read_lane(from, lane, row);
                }
            }
        })
    }

    /// Adds a row for each series: the mean of θ under the stand-in given all else, then its variance,
    /// then, if it `weighs`, log w at the current θ.
    #[inline(always)]
    pub fn condition(&self, cx: Context, weighs: bool, s: &mut Scratch<S>, rows: &mut Vec<f64>) {
        self.write_law(cx, s);
        let (variance, p, first) = (self.surrogates.h.recip(), self.surrogates.y.len(), rows.len());
        let tested = self.tested(cx.stage);
        for (b, &y) in self.surrogates.y.iter().enumerate() {
            let shrink = s.shrink[b];
            (s.residual[b], s.shrink[b]) =
                (y - shrink * s.residual[b], variance - shrink * variance);
            tested.take(&mut s.residual[b], self.theta[b]);
            tested.take(&mut s.shrink[b], y.all(0.0));
        }
        let wanted = Mask::of(self.simd, self.units.clone(), |_| weighs);
        let log_weights = self.surrogates.log_weights(&self.theta, wanted, &mut s.offset);
        rows.resize(first + (2 * p + 1) * self.units.len(), 0.0);
        for (lane, row) in rows[first..].chunks_exact_mut(2 * p + 1).enumerate() {
            read_lane(&s.residual, lane, row);
            read_lane(&s.shrink, lane, &mut row[p..]);
            row[2 * p] = log_weights[lane];
        }
    }

    /// The pairs of terms before column `last` whose product is not zero, with that product.
    #[inline(always)]
    pub fn for_each_pair(&self, last: usize, mut f: impl FnMut(usize, usize, Lanes<S>)) {
        for (at, &(i, u)) in self.terms.iter().enumerate().take_while(|term| term.1.0 < last) {
            for &(j, v) in &self.terms[if at < self.cells { at } else { 0 }..=at] {
                f(i, j, u * v);
            }
        }
    }
}
