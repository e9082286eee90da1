//! Writing a chain's states into the output, and summarising each series as they pass.

use crate::draws::{Layout, Variable};
use crate::error::{Result, ensure};
use crate::linalg::{add_scaled, packed};
use crate::members::Members;
use crate::parallel::{Workers, chunk_size};
use crate::problem::Problem;
use crate::random::Stream;
use crate::settings::Model;
use crate::whittle::Whittle;

/// A Markov chain, as the driver sees it. Intercepts are counted from the problem's origin.
pub trait Chain: Sync {
    /// Runs sweep number `sweep`. The first `settings.tune` of them may adapt.
    fn sweep(&mut self, sweep: usize) -> Result<()>;
    /// A unit's coefficients θ and its own scale: ζ, or τ where it has its own.
    fn unit(&self, unit: usize) -> (&[f64], f64);
    /// Writes the current value of a variable that has no `series` axis.
    fn write_shared(&self, name: &str, out: &mut [f64]);
    /// The acceptance rate after tuning: of a unit, or with `None` of the population.
    fn acceptance(&self, unit: Option<usize>) -> f64;
}

/// Proposals made and accepted.
#[derive(Default)]
pub struct Tally(u64, u64);

impl Tally {
    pub fn count(&mut self, accepted: bool) {
        *self = Self(self.0 + 1, self.1 + u64::from(accepted));
    }

    pub fn pooled<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        parts.fold(Self::default(), |all, part| Self(all.0 + part.0, all.1 + part.1))
    }

    /// NaN if nothing was proposed.
    pub fn rate(&self) -> f64 {
        self.1 as f64 / self.0 as f64
    }
}

/// One chain's share of the output.
pub struct Recorder<'a> {
    pub shared: Vec<(&'static str, &'a mut [f64])>,
    /// Where the population and the effects come from, if not from the chain itself.
    pub members: Option<(&'a Members<'a>, Stream)>,
    /// Draws of each series' coefficients and scale. Empty if they are not kept.
    pub individual: &'a mut [f64],
    pub scales: &'a mut [f64],
    /// For each half of the chain and each series: sums, then sums of squares, of θ − start.
    pub halves: &'a mut [f64],
    /// Each series' acceptance rate, then the population's.
    pub acceptance: &'a mut [f64],
}

/// Splits the next `count` values off `rest`, or none if it is empty.
pub fn take<'a>(rest: &mut &'a mut [f64], count: usize) -> &'a mut [f64] {
    rest.split_off_mut(..count).unwrap_or_default()
}

impl Recorder<'_> {
    /// Records kept draw number `draw`. `products` gathers the outer products of θ − start.
    pub fn record(
        &mut self,
        problem: &Problem,
        chain: &impl Chain,
        draw: usize,
        mut products: &mut [f64],
        workers: Workers,
    ) -> Result<()> {
        let (settings, p, count) = (problem.settings, problem.shape.p, problem.shape.series);
        let regression =
            self.members.as_mut().map(|(members, rng)| members.draw(|at| chain.unit(at).0, rng));
        for (name, values) in &mut self.shared {
            let width = values.len() / settings.draws;
            let out = &mut values[draw * width..][..width];
            match (*name, regression.as_ref().map(|columns| columns.as_slice())) {
                ("population", Some(columns)) => out.copy_from_slice(&columns[..width]),
                ("effect", Some(columns)) => out.copy_from_slice(&columns[columns.len() - width..]),
                _ => chain.write_shared(name, out),
            }
            if *name == "population" {
                out.iter_mut().step_by(p).for_each(|level| *level += problem.origin);
            } else if *name == "effect" {
                for (effect, sd) in out.chunks_mut(p).zip(&problem.covariate_sd) {
                    effect.iter_mut().for_each(|x| *x /= sd);
                }
            }
        }
        let kept = if draw.is_multiple_of(settings.individual_thin) { count } else { 0 };
        let (mut individual, mut scales) =
            (take(&mut self.individual, kept * p), take(&mut self.scales, kept));
        let half = usize::from(draw >= settings.draws.div_ceil(2));
        let mut sums = &mut self.halves[half * 2 * count * p..];
        let size = if workers.parallel { chunk_size(count) } else { count };
        let parts: Vec<_> = (0..count)
            .step_by(size)
            .map(|first| {
                let n = size.min(count - first);
                let draws = (take(&mut individual, n * p), take(&mut scales, n));
                (
                    first..first + n,
                    draws,
                    take(&mut sums, 2 * n * p),
                    take(&mut products, n * packed(p, 0)),
                )
            })
            .collect();
        workers.map(parts, |(range, (mut individual, mut scales), mut sums, mut products)| {
            let mut deviation = vec![0.0; p];
            for unit in range.map(|series| problem.unit_of(series)) {
                let (theta, scale) = chain.unit(unit);
                if let out @ [_, ..] = take(&mut individual, p) {
                    out.copy_from_slice(theta);
                    out[0] += problem.origin;
                }
                take(&mut scales, 1).fill(scale);
                let (first, second) = take(&mut sums, 2 * p).split_at_mut(p);
                let (theta, start) = (&theta[..p], &problem.units[unit].start[..p]);
                for b in 0..p {
                    deviation[b] = theta[b] - start[b];
                    first[b] += deviation[b];
                    second[b] += deviation[b] * deviation[b];
                }
                if !products.is_empty() {
                    (0..p).for_each(|b| {
                        add_scaled(take(&mut products, b + 1), deviation[b], &deviation)
                    });
                }
            }
            Ok(())
        })?;
        Ok(())
    }

    pub fn finish(&mut self, problem: &Problem, chain: &impl Chain) {
        for (at, rate) in self.acceptance.iter_mut().enumerate() {
            let unit = (at < problem.shape.series).then(|| problem.unit_of(at));
            *rate = chain.acceptance(unit);
        }
    }
}

/// One coefficient's mean, and its variance within and between half chains, from each half's
/// count, sum and sum of squares. The variances are not finite if the draws are too few.
fn analyse_variance(halves: impl Iterator<Item = [f64; 3]> + Clone) -> [f64; 3] {
    let total = |f: &dyn Fn([f64; 3]) -> f64| halves.clone().map(f).sum::<f64>();
    let (k, mean) = (total(&|_| 1.0), total(&|[_, sum, _]| sum) / total(&|[n, ..]| n));
    let within = total(&|[n, sum, squares]| (squares - sum * sum / n) / (n - 1.0)) / k;
    [mean, within.abs(), total(&|[n, sum, _]| (sum / n - mean).powi(2)) / (k - 1.0)]
}

/// The summaries listed in [`Draws`](crate::Draws), from what the recorders gathered.
pub fn summarise(
    problem: &Problem,
    halves: &[f64],
    mut products: Vec<f64>,
    acceptance: &[f64],
    workers: Workers,
) -> Result<Vec<Variable>> {
    let (settings, p, count) = (problem.settings, problem.shape.p, problem.shape.series);
    let sizes = [settings.draws.div_ceil(2) as f64, (settings.draws / 2) as f64];
    let total = settings.draws as f64 * settings.chains as f64;
    let (mut means, mut rhats, mut rest) = (vec![], vec![], &mut products[..]);
    for series in 0..count {
        let (mut shift, mut within, mut between) = (vec![], 0.0, 0.0);
        for at in (0..p).map(|b| 2 * series * p + b) {
            let parts = halves.chunks(2 * count * p).enumerate();
            let [mean, inside, across] =
                analyse_variance(parts.map(|(k, half)| [sizes[k % 2], half[at], half[at + p]]));
            shift.push(mean);
            (within, between) = (within + inside, between + across);
        }
        for a in 0..p {
            for (entry, other) in take(&mut rest, a + 1).iter_mut().zip(&shift) {
                *entry = *entry / total - shift[a] * other;
            }
        }
        means.extend(
            shift.iter().zip(&problem.units[problem.unit_of(series)].start).map(|(a, b)| a + b),
        );
        // The basis is orthonormal, so sums over coefficients are means over frequency.
        rhats.push((1.0 - sizes[0].recip() + between / within).sqrt());
    }
    ensure!(
        means.iter().all(|x| x.is_finite()),
        Numerical,
        "the draws left the range of floating point; rescale the series or narrow the band"
    );
    let residuals = workers.map(0..count, |series: usize| {
        let own;
        let whittle = if settings.model == Model::Common {
            own = Whittle::new([&problem.data.series[series]], p, problem.origin);
            &own
        } else {
            &problem.units[series].whittle
        };
        Ok(whittle.residual_moments(&means[series * p..][..p]))
    })?;
    means.iter_mut().step_by(p).for_each(|level| *level += problem.origin);

    let (chain, series, basis) = (("chain", settings.chains), ("series", count), ("basis", p));
    let rates = acceptance.chunks(count + 1);
    let mut all = vec![
        (Layout("individual_mean", vec![series, basis]), means),
        (Layout("individual_rhat", vec![series]), rhats),
        (Layout("residual", vec![series, ("lag", p)]), residuals.concat()),
        (
            Layout("series_acceptance", vec![chain, series]),
            rates.clone().flat_map(|r| &r[..count]).copied().collect(),
        ),
        (Layout("population_acceptance", vec![chain]), rates.map(|r| r[count]).collect()),
    ];
    if !products.is_empty() {
        all.push((Layout("individual_cov", vec![series, ("pair", packed(p, 0))]), products));
    }
    all.into_iter().map(|(layout, values)| layout.filled(values)).collect()
}
