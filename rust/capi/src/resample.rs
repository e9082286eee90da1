//! The test of whole spectra, from a request alone.

use crate::status::{Failure, HbestStatus, guarded};
use crate::{HbestRequest, copied, present};
use hbest_core::resample::{Resampler, Resampling};
use ndarray::ArrayView2;

/// Whether spectra differ.
#[repr(C)]
pub struct HbestTest {
    /// Near 1 where nothing differs.
    pub statistic: f64,
    pub p_value: f64,
    /// How many people it rests on.
    pub people: usize,
    /// How many of the contrasts the design could not answer. Test one alone to learn why.
    pub left_out: usize,
}

/// Tests whether any of `contrasts` differs from 0 at any frequency, by resampling people. It needs
/// no fit, and uses the request's `seed` and `threads`.
///
/// `weights` holds each contrast's `count` weights in turn, as for `hbest_band_contrast`. `bands`
/// holds the lower and upper angle of each of `band_count` bands; with none, octaves are taken.
/// 1999 `resamples` are usual. A design that cannot answer gives `HBEST_STATUS_UNANSWERABLE`.
///
/// # Safety
/// `request` is live, the arrays hold as many values as is said, and `out` is writable.
#[unsafe(no_mangle)]
#[allow(clippy::too_many_arguments)]
pub unsafe extern "C" fn hbest_test(
    request: *const HbestRequest,
    weights: *const f64,
    contrasts: usize,
    count: usize,
    bands: *const f64,
    band_count: usize,
    resamples: usize,
    out: *mut HbestTest,
) -> HbestStatus {
    guarded(|| unsafe {
        let request = present(request.as_ref(), "request")?;
        let out = present((!out.is_null()).then_some(out), "out")?;
        let weights = copied(weights, contrasts.saturating_mul(count), "weights")?;
        let rows = ArrayView2::from_shape((contrasts, count), &weights)
            .map_err(|_| Failure::argument(format!("{contrasts} contrasts are too many")))?;
        let bands = match band_count {
            0 => vec![],
            _ => copied(bands.cast::<[f64; 2]>(), band_count, "bands")?,
        };
        let mut settings = Resampling::default();
        (settings.resamples, settings.seed, settings.threads) =
            (resamples, request.settings.seed, request.settings.threads.unwrap_or(0));
        let found = Resampler::new(&request.data, settings)?.test(rows, &bands)?;
        out.write(HbestTest {
            statistic: found.statistic,
            p_value: found.p_value,
            people: found.people,
            left_out: found.left_out.len(),
        });
        Ok(())
    })
}
