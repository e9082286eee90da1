//! Band powers and contrasts, from a request and the arrays of its fit.

use crate::status::{Failure, HbestStatus, guarded};
use crate::{HbestArray, HbestRequest, copied, present};
use hbest_core::summary::{Estimate, Summary};
use ndarray::{ArrayViewD, aview1};

/// A power or a ratio of powers, with its interval.
#[repr(C)]
pub struct HbestEstimate {
    pub estimate: f64,
    pub lower: f64,
    pub upper: f64,
    /// The probability that it exceeds 1.
    pub prob_greater: f64,
}

impl HbestEstimate {
    fn of(log: &Estimate, prob: f64) -> Result<Self, Failure> {
        let [value, lower, upper, prob_greater] = log.interval(prob)?;
        Ok(Self { estimate: value.exp(), lower: lower.exp(), upper: upper.exp(), prob_greater })
    }
}

unsafe fn view<'a>(array: *const HbestArray, name: &str) -> Result<ArrayViewD<'a, f64>, Failure> {
    // SAFETY: the caller passes null, or an array whose pointers hold what it says they do.
    let (array, shape, values) = unsafe {
        let array = present(array.as_ref(), name)?;
        let values = present(array.values.as_ref(), name).map(|_| array.values)?;
        (
            array,
            copied(array.shape, array.rank, name)?,
            std::slice::from_raw_parts(values, array.count),
        )
    };
    ArrayViewD::from_shape(shape, values)
        .map_err(|_| Failure::argument(format!("{name} does not have {} values", array.count)))
}

unsafe fn summary<'a>(
    request: *const HbestRequest,
    means: *const HbestArray,
) -> Result<Summary<'a>, Failure> {
    // SAFETY: the caller passes null or live pointers.
    let (request, means) =
        unsafe { (present(request.as_ref(), "request")?, view(means, "means")?) };
    let means = means
        .into_dimensionality()
        .map_err(|_| Failure::argument("means must be window_mean or individual_mean".into()))?;
    Ok(Summary::new(&request.data, means)?.on(request.settings.threads))
}

/// A group's power between the angles `low` and `high`, or a ratio of such powers, in `*out`.
/// Over all angles, power is a series' variance.
///
/// `means` is the fit's "window_mean" if it has one, or else its "individual_mean". `weights` has
/// an entry for each cell (group * conditions + condition), then for each covariate: {1, 0} is the
/// first of two groups, {1, -1} is its ratio to the second, and {0, 0, 1} is a covariate's effect.
///
/// # Safety
/// `request` and `means` are live, `weights` holds `count` values, and `out` is writable.
#[unsafe(no_mangle)]
#[allow(clippy::too_many_arguments)]
pub unsafe extern "C" fn hbest_band_contrast(
    request: *const HbestRequest,
    means: *const HbestArray,
    low: f64,
    high: f64,
    weights: *const f64,
    count: usize,
    prob: f64,
    out: *mut HbestEstimate,
) -> HbestStatus {
    guarded(|| unsafe {
        let (summary, weights) = (summary(request, means)?, copied(weights, count, "weights")?);
        let (sums, row) =
            (summary.band_sums(&[[low, high]])?, aview1(&weights).insert_axis(ndarray::Axis(0)));
        let found = HbestEstimate::of(&summary.contrasts(sums.view(), row, false)?[(0, 0)], prob)?;
        present((!out.is_null()).then_some(out), "out")?.write(found);
        Ok(())
    })
}

/// Each of the `count` recordings' power between the angles `low` and `high`, in `out`.
///
/// `means` is as for `hbest_band_contrast`. `spread` is the first that the fit has of
/// "window_cov", "individual_cov" and "individual".
///
/// # Safety
/// `request`, `means` and `spread` are live, and `out` has room for `count` estimates.
#[unsafe(no_mangle)]
#[allow(clippy::too_many_arguments)]
pub unsafe extern "C" fn hbest_band_powers(
    request: *const HbestRequest,
    means: *const HbestArray,
    spread: *const HbestArray,
    low: f64,
    high: f64,
    prob: f64,
    out: *mut HbestEstimate,
    count: usize,
) -> HbestStatus {
    guarded(|| unsafe {
        let logs =
            summary(request, means)?.recording_powers(view(spread, "spread")?, [low, high])?;
        if out.is_null() || count != logs.len() {
            return Err(Failure::argument(format!(
                "out must have room for {} estimates",
                logs.len()
            )));
        }
        for (at, log) in logs.iter().enumerate() {
            out.add(at).write(HbestEstimate::of(log, prob)?);
        }
        Ok(())
    })
}
