//! Step 1: the series' own scales, scores, lines and coefficients.

use super::block::{Block, Context, Scratch};
use super::heights::Evidence;
use super::lines::{self, Pace};
use super::scores::Strides;
use super::tuning::Lesson;
use crate::math::kernel::lanes::{Lanes, Mask, add_row, log_product, vectorised};
use pulp::Simd;

impl<S: Simd> Block<'_, S> {
    /// Leaves each series' conditional of (spread, scores, lines, θ) given the population invariant.
    /// The spreads move only with `scales`. z is `stale` if the law of θ has moved without it.
    #[inline(always)]
    pub fn update(&mut self, cx: Context, scales: bool, stale: bool, s: &mut Scratch<S>) {
        let (levels, shape) = (cx.problem.levels, cx.problem.shape);
        if let Some(lesson) = cx.stage.lesson {
            self.learn(cx, lesson, s);
        }
        if !levels.individual {
            return;
        }
        self.write_residual(cx, 0, s);
        let centres = scales && levels.learned;
        let stale = stale || centres || cx.stage.lesson.is_some();
        if stale {
            self.write_local(s);
        }
        if centres {
            self.update_spreads_given_theta(cx, s);
        }
        self.write_shrink(cx.population.local, self.spread, &cx.problem.decay, &mut s.shrink);
        if stale {
            self.standardise(s);
        }

        // Two reversible moves make a reversible one, if each series takes them in random order.
        let has_scores = shape.modes > 0 || !self.people.is_empty();
        let [mut before, mut after, mut free] = [Mask::none(self.simd); 3];
        for (lane, stride) in self.strides.iter().enumerate() {
            free.set(lane, stride.tries_scales(&mut self.rng));
            if scales && free.has(lane) {
                let is_late = has_scores && self.rng.uniform() < 0.5;
                before.set(lane, !is_late);
                after.set(lane, is_late);
            }
        }
        let (strides, old_spread) =
            (Strides::of(self.simd, &self.strides, cx.stage.overshoot), self.spread);
        let mut noise = std::mem::take(&mut s.noise);
        let count = if has_scores { noise.len() } else { shape.p };
        self.normals.fill(&mut noise[..count]);
        let (z, others) = noise.split_at_mut(shape.p);
        for (at, movers) in [before, after].into_iter().enumerate() {
            if at == 1 && has_scores {
                self.move_scores(cx, Pace { stage: cx.stage, strides, free, noise: others }, s);
            }
            if movers.any() {
                self.move_spreads(cx, movers, s);
            }
        }
        for (new, &old) in z.iter_mut().zip(&self.z) {
            *new = strides.next(old, *new);
        }
        let mut theta = std::mem::take(&mut s.spare);
        let log_weight = self.place(cx.stage, z, s, &mut theta);

        // Each series takes its whole proposal, or none of it.
        let mut taken = free.cleared();
        for (lane, stride) in self.strides.iter_mut().enumerate() {
            let log_ratio = log_weight[lane] - self.log_weight[lane];
            taken.set(lane, stride.accepts(log_ratio, cx.stage.gain, &mut self.rng));
            if let Some(lines) = self.people.get_mut(lane).filter(|_| !taken.has(lane)) {
                lines.undo();
            }
        }
        let spread = std::mem::replace(&mut self.spread, old_spread);
        taken.take(&mut self.spread, spread);
        taken.take(&mut self.log_weight, log_weight);
        taken.take_all(&mut self.theta, &theta);
        taken.take_all(&mut self.z, z);
        taken.take_all(&mut self.lines, &s.lines);
        let first = self.terms.len() - shape.modes;
        for ((_, score), &step) in self.terms[first..].iter_mut().zip(&s.scores.step) {
            taken.take(score, *score + step);
        }
        (s.noise, s.spare) = (noise, theta);
    }

    /// Leaves the conditional of each spread given θ invariant. Needs no likelihood.
    #[inline(always)]
    fn update_spreads_given_theta(&mut self, cx: Context, s: &Scratch<S>) {
        let (mut squares, problem) = (self.surrogates.h.all(0.0), cx.problem);
        for (&own, &stiffness) in s.spare.iter().zip(&problem.stiffness).skip(1) {
            squares = squares.plus_scaled(own * own, stiffness);
        }
        for lane in 0..self.units.len() {
            let (count, squares) = (problem.shape.p - 1, squares[lane] / cx.population.local.shape);
            problem.zeta.prior.update(&mut self.spread[lane], count, squares, &mut self.rng);
        }
    }

    /// Sets z from each θ less its prior mean.
    #[inline(always)]
    fn standardise(&mut self, s: &Scratch<S>) {
        let law = s.spare.iter().zip(&s.residual).zip(&s.shrink);
        for (z, ((&own, &residual), &shrink)) in self.z.iter_mut().zip(law) {
            let pull = -shrink + 1.0;
            *z = (own - pull * residual) * (self.surrogates.h / pull.at_least(1e-30)).sqrt();
        }
    }

    /// How the log density of y under the stand-in, with θ integrated out, changes with the
    /// `spread`. The new shrinkage is left in `spare`.
    #[inline(never)]
    fn log_marginal_ratio(&self, cx: Context, spread: Lanes<S>, s: &mut Scratch<S>) -> Lanes<S> {
        vectorised!(self.simd, {
            self.write_shrink(cx.population.local, spread, &cx.problem.decay, &mut s.spare);
            let (mut squares, scale) = (
                self.surrogates.h.all(0.0),
                self.surrogates.h * self.spread * cx.population.local.shape,
            );
            let both = s.spare.iter().zip(&s.shrink).zip(&s.residual).zip(&cx.problem.decay);
            for (ratio, (((&new, &old), &residual), &d)) in s.weighted.iter_mut().zip(both).skip(1)
            {
                squares = squares.plus_product(new - old, residual * residual);
                *ratio = new.plus_scaled(new * scale, d);
            }
            (log_product(self.simd, &s.weighted[1..]) - self.surrogates.h * squares) * 0.5
        })
    }

    /// Griddy Gibbs for the spreads with θ integrated out. Reversible under the stand-in.
    #[inline(always)]
    fn move_spreads(&mut self, cx: Context, movers: Mask<S>, s: &mut Scratch<S>) {
        let (grid, mut spread) = (cx.problem.own_grid(), self.spread);
        let (logs, mut chances) = (self.spread.ln(), self.surrogates.h.all(1.0));
        let grids = self.grids.chunks_exact(grid.points.len()).enumerate();
        for (lane, cells) in grids.filter(|own| movers.has(own.0)) {
            (spread[lane], chances[lane]) = grid.draw(cells, logs[lane], &mut self.rng);
        }
        let log_ratios = grid.prior.log_ratios(self.spread, spread, chances)
            + self.log_marginal_ratio(cx, spread, s);
        let passes = |lane| movers.has(lane) && self.rng.accepts(log_ratios[lane]);
        let taken = Mask::of(self.simd, 0..self.units.len(), passes);
        taken.take(&mut self.spread, spread);
        taken.take_all(&mut s.shrink, &s.spare);
    }

    /// Writes each score's distance above its prior mean.
    #[inline(always)]
    pub fn write_distances(&self, cx: Context, out: &mut [Lanes<S>]) {
        let (known, scores) = self.terms.split_at(self.terms.len() - out.len());
        let is_nested = !cx.population.nested.is_empty();
        let means = cx.population.score_means.chunks_exact(cx.problem.shape.known());
        for (k, (out, means)) in out.iter_mut().zip(means).enumerate() {
            *out = scores[k].1;
            for &(c, u) in known {
                *out = out.plus_scaled(u, -means[c]);
            }
            for (lane, unit) in self.units.clone().enumerate().take_while(|_| is_nested) {
                out[lane] -= cx.population.inherited_score(cx.problem, unit, k);
            }
        }
    }

    /// Moves the scores and the lines, with θ integrated out. Reversible under the stand-in.
    #[inline(always)]
    fn move_scores(&mut self, cx: Context, pace: Pace<S>, s: &mut Scratch<S>) {
        let Scratch { residual, shrink, spare: precision, weighted, scores, bumps, lines, .. } = s;
        for (((w, sum), &shrink), &r) in
            precision.iter_mut().zip(&mut *weighted).zip(&*shrink).zip(&*residual)
        {
            *w = self.surrogates.h * shrink;
            *sum = *w * r;
        }
        self.write_distances(cx, &mut scores.own);
        let (noise, for_lines) = pace.noise.split_at(cx.problem.shape.modes);
        scores.fit(cx.products, [precision, weighted], None, pace.strides, noise);
        if !self.people.is_empty() {
            let evidence =
                Evidence { residual, precision, weighted, products: cx.products, scores };
            lines::update(
                &mut self.people,
                evidence,
                bumps,
                Pace { noise: for_lines, ..pace },
                lines,
                &mut self.rng,
            );
        }
        for (c, &step) in (cx.problem.shape.known()..).zip(scores.place()) {
            add_row(residual, -step, cx.population.column(c));
        }
    }

    /// Tuning: updates the stand-ins, the quadrature rules and the grids' weights.
    #[inline(never)]
    fn learn(&mut self, cx: Context, lesson: Lesson, s: &mut Scratch<S>) {
        vectorised!(self.simd, {
            if lesson.refits {
                self.surrogates.learn(&self.theta, lesson, &mut s.offset, &mut s.spare);
            }
            self.log_weight =
                self.surrogates.log_weights(&self.theta, self.tested(cx.stage), &mut s.offset);
            if !lesson.weighs {
                return;
            }
            self.write_law(cx, s);
            let (grid, mut logs) = (cx.problem.own_grid(), vec![]);
            for &spread in &grid.points {
                logs.push(self.log_marginal_ratio(cx, self.surrogates.h.all(spread), s));
            }
            for (lane, means) in self.grids.chunks_exact_mut(logs.len()).enumerate() {
                let cells = grid.weigh(logs.iter().map(|log| log[lane]));
                if cells.iter().all(|c| c.is_finite()) {
                    let means = means.iter_mut().zip(cells);
                    means.for_each(|(mean, new)| *mean += lesson.share * (new - *mean));
                }
            }
        })
    }
}
