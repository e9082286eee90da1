//! Intervals for log spectra. Curves are built one spectrum at a time and never kept. Draws are
//! taken in single precision as deviations from the mean curve, which is computed in double.
//!
//! The five fields are the mean, the pointwise lower and upper ends, and the simultaneous ones.
//! The simultaneous band is the mean ± a multiple of the spread that holds a share `prob` of the
//! curves whole. It is widened where the pointwise interval would stick out.

use super::{check_probability, each};
use crate::error::{Result, ensure};
use crate::math::kernel::Kernel;
use crate::math::linalg::packed;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, Slice};
use statrs::function::erf::{erf_inv, erfc};
use std::borrow::Cow;
use std::f64::consts::{PI, SQRT_2};

/// Draws that a covariance is estimated from.
const ENOUGH: usize = 1000;
/// Frequencies whose curves are held at once: few enough to stay in the cache.
const BLOCK: usize = 64;

fn basis(angles: &[f64], p: usize) -> Array2<f64> {
    let psi =
        |(j, b): (usize, usize)| if b == 0 { 1.0 } else { SQRT_2 * (b as f64 * angles[j]).cos() };
    Array2::from_shape_fn((angles.len(), p), psi)
}

/// The mean of (draw, basis), and the deviations from it.
fn centred(draws: ArrayView2<f64>) -> (Array1<f64>, Array2<f32>) {
    let (p, first) = (draws.ncols(), draws.row(0).to_vec());
    let (mut deviations, mut sums) = (Array2::zeros(draws.dim()), vec![0.0; p]);
    let flat: &mut [f32] = deviations.as_slice_mut().unwrap_or_default();
    for (row, out) in draws.rows().into_iter().zip(flat.chunks_exact_mut(p)) {
        let row = row.to_slice().map_or_else(|| Cow::Owned(row.to_vec()), Cow::Borrowed);
        for (((out, sum), x), first) in out.iter_mut().zip(&mut sums).zip(&*row).zip(&first) {
            (*out, *sum) = ((x - first) as f32, *sum + x);
        }
    }
    let mean = Array1::from(sums) / draws.nrows() as f64;
    let shift: Vec<f32> =
        mean.iter().zip(&first).map(|(mean, first)| (mean - first) as f32).collect();
    for row in flat.chunks_exact_mut(p) {
        row.iter_mut().zip(&shift).for_each(|(x, shift)| *x -= shift);
    }
    (mean, deviations)
}

/// The value of this fractional `rank`, interpolated as NumPy does. `values` are reordered.
fn ranked(values: &mut [f32], rank: f64) -> f64 {
    let (_, &mut low, above) = values.select_nth_unstable_by(rank as usize, f32::total_cmp);
    let high = above.iter().copied().reduce(f32::min).unwrap_or(low);
    f64::from(low) + rank.fract() * f64::from(high - low)
}

/// The two quantiles that leave out 1 − `prob`. Only the values beyond ± `cut` are ranked, if
/// there are enough of them.
fn ends(values: &mut [f32], prob: f64, cut: f32, tails: &mut [f32]) -> [f64; 2] {
    let rank = (1.0 - prob) / 2.0 * (values.len() - 1) as f64;
    let mut count = 0;
    for &x in &*values {
        tails[count] = x;
        count += usize::from(x.abs() > cut);
    }
    let below = tails[..count].iter().filter(|x| **x < 0.0).count();
    let enough = below.min(count - below) as f64 > rank + 2.0;
    let values = if enough { &mut tails[..count] } else { values };
    [rank, (values.len() - 1) as f64 - rank].map(|rank| ranked(values, rank))
}

/// Calls `visit` with the curves and the spread of every row of `psi`, and returns the
/// multiple of the spread that holds a share `prob` of the curves whole. The spread is the mean
/// absolute deviation, which heavy tails disturb less than they do the SD.
fn scan(
    psi: ArrayView2<f32>,
    deviations: ArrayView2<f32>,
    prob: f64,
    mut visit: impl FnMut(&mut [f32], f32),
) -> f64 {
    let count = deviations.nrows();
    let (mut curves, mut farthest) = (Array2::zeros((BLOCK, count)), vec![0.0_f32; count]);
    for psi in psi.axis_chunks_iter(Axis(0), BLOCK) {
        let mut curves = curves.slice_axis_mut(Axis(0), (..psi.nrows()).into());
        general_mat_mul(1.0, &psi, &deviations.t(), 0.0, &mut curves);
        for row in curves.into_slice().unwrap_or_default().chunks_mut(count) {
            let spread = Kernel::best().enable(
                #[inline(always)]
                || {
                    let ((whole, rest), mut sums) = (row.as_chunks::<16>(), [0.0; 16]);
                    whole.iter().for_each(|x| (0..16).for_each(|i| sums[i] += x[i].abs()));
                    let spread =
                        sums.iter().chain(rest).map(|x| x.abs()).sum::<f32>() / count as f32;
                    let scale = spread.max(1e-30).recip();
                    farthest.iter_mut().zip(&*row).for_each(|(f, x)| *f = f.max(x.abs() * scale));
                    spread
                },
            );
            visit(row, spread);
        }
    }
    ranked(&mut farthest, prob * (count - 1) as f64)
}

/// (field, angle), from the mean and each angle's pointwise offsets and simultaneous reach.
fn fields(mean: Array1<f64>, offsets: impl Iterator<Item = [f64; 3]>) -> Array2<f64> {
    let mut fields = Array2::zeros((5, mean.len()));
    for ((mut out, mean), [lower, upper, reach]) in
        fields.columns_mut().into_iter().zip(mean).zip(offsets)
    {
        let all = [0.0, lower, upper, lower.min(-reach), upper.max(reach)];
        out.iter_mut().zip(all).for_each(|(out, offset)| *out = mean + offset);
    }
    fields
}

fn stacked(
    threads: Option<usize>,
    count: usize,
    angles: usize,
    of: impl Fn(usize) -> Array2<f64> + Sync,
) -> Result<Array3<f64>> {
    let mut all = Array3::zeros((5, count, angles));
    let parts = each(threads, count, of)?;
    all.axis_iter_mut(Axis(1)).zip(parts).for_each(|(mut out, part)| out.assign(&part));
    Ok(all)
}

/// (field, spectrum, angle), from `draws` of (draw, spectrum, basis).
pub fn drawn_intervals(draws: ArrayView3<f64>, angles: &[f64], prob: f64) -> Result<Array3<f64>> {
    drawn_intervals_on(None, draws, angles, prob)
}

/// [`drawn_intervals`], on at most this many `threads`.
pub fn drawn_intervals_on(
    threads: Option<usize>,
    draws: ArrayView3<f64>,
    angles: &[f64],
    prob: f64,
) -> Result<Array3<f64>> {
    check_probability(prob)?;
    let (total, count, p) = draws.dim();
    ensure!(total > 0, Data, "there are no draws to summarise");
    let psi = basis(angles, p);
    // In mean absolute deviations, a little inside the quantile of a normal law.
    let (single, cut) = (psi.mapv(|x| x as f32), (1.5 * erf_inv(prob)) as f32);
    stacked(threads, count, angles.len(), |at| {
        let (mean, deviations) = centred(draws.index_axis(Axis(1), at));
        let (mut offsets, mut tails) = (vec![], vec![0.0; total + 1]);
        let reach = scan(single.view(), deviations.view(), prob, |curves, spread| {
            offsets.push((ends(curves, prob, cut * spread, &mut tails), f64::from(spread)));
        });
        fields(psi.dot(&mean), offsets.iter().map(|&([low, high], size)| [low, high, reach * size]))
    })
}

/// The multiple of the SD within which a normal curve lies whole, at least `prob` of the time.
/// `turns` are the arc cosines of the correlations between neighbouring frequencies. A curve that
/// leaves the band either starts outside it, or crosses its edge between two neighbours (Hunter's
/// bound, in Efron's form).
fn normal_reach(turns: &[f64], prob: f64) -> f64 {
    let leaves = |c: f64| {
        let crossings: f64 = turns.iter().map(|turn| turn.min((2.0 * PI).sqrt() / c)).sum();
        erfc(c / SQRT_2) + crossings / PI * (-0.5 * c * c).exp()
    };
    let halve = |[low, high]: [f64; 2], _| {
        let middle = 0.5 * (low + high);
        if leaves(middle) > 1.0 - prob { [middle, high] } else { [low, middle] }
    };
    (0..24).fold([0.0, 16.0], halve)[1]
}

/// (field, spectrum, angle), for normal laws with these `means` and packed `covariances`.
pub fn normal_intervals(
    means: ArrayView2<f64>,
    covariances: ArrayView2<f64>,
    angles: &[f64],
    prob: f64,
) -> Result<Array3<f64>> {
    normal_intervals_on(None, means, covariances, angles, prob)
}

/// [`normal_intervals`], on at most this many `threads`.
pub fn normal_intervals_on(
    threads: Option<usize>,
    means: ArrayView2<f64>,
    covariances: ArrayView2<f64>,
    angles: &[f64],
    prob: f64,
) -> Result<Array3<f64>> {
    check_probability(prob)?;
    let (count, p) = means.dim();
    ensure!(covariances.dim() == (count, packed(p, 0)), Data, "give a covariance for each mean");
    let (psi, quantile) = (basis(angles, p), SQRT_2 * erf_inv(prob));
    let mut order: Vec<usize> = (0..angles.len()).collect();
    order.sort_by(|&i, &j| angles[i].total_cmp(&angles[j]));
    stacked(threads, count, angles.len(), |at| {
        let entry = |(a, b): (usize, usize)| covariances[(at, packed(a.max(b), a.min(b)))];
        let shaped = psi.dot(&Array2::from_shape_fn((p, p), entry));
        let covariance = |i: usize, j: usize| shaped.row(i).dot(&psi.row(j));
        let sds: Vec<f64> = (0..angles.len()).map(|j| covariance(j, j).max(0.0).sqrt()).collect();
        // Where there is no variance, the ratio is not a number and `min` gives 1.
        let turn =
            |i: usize, j: usize| (covariance(i, j) / (sds[i] * sds[j])).abs().min(1.0).acos();
        let turns: Vec<f64> = order.windows(2).map(|pair| turn(pair[0], pair[1])).collect();
        let reach = normal_reach(&turns, prob);
        let offsets = sds.iter().map(|sd| [-quantile * sd, quantile * sd, reach * sd]);
        fields(psi.dot(&means.row(at)), offsets)
    })
}

/// Each spectrum's packed covariance, from about 1,000 of its `draws` of (draw, spectrum, basis).
pub fn covariances(draws: ArrayView3<f64>) -> Result<Array2<f64>> {
    covariances_on(None, draws)
}

/// [`covariances`], on at most this many `threads`.
pub fn covariances_on(threads: Option<usize>, draws: ArrayView3<f64>) -> Result<Array2<f64>> {
    let (total, count, p) = draws.dim();
    ensure!(total > 0, Data, "there are no draws to summarise");
    let thinned = draws.slice_axis(Axis(0), Slice::new(0, None, (total / ENOUGH).max(1) as isize));
    let whole = each(threads, count, |at| {
        let (_, deviations) = centred(thinned.index_axis(Axis(1), at));
        deviations.t().dot(&deviations) / deviations.nrows() as f32
    })?;
    let pairs: Vec<_> = (0..p).flat_map(|a| (0..=a).map(move |b| (a, b))).collect();
    Ok(Array2::from_shape_fn((count, pairs.len()), |(at, pair)| f64::from(whole[at][pairs[pair]])))
}
