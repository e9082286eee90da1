//! The C interface: periodograms in, draws out. No panic crosses it.
//!
//! `unsafe` here only trusts the caller's pointers, after checking them for null.

mod reference;
mod resample;
mod status;
mod summary;

use hbest_core::{Data, Draws, Periodogram, Settings};
pub use status::HbestStatus;
use status::{Failure, guarded};
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

/// The data and settings of a fit. Build it on one thread; several may then sample it at once.
#[derive(Default)]
pub struct HbestRequest {
    data: Data,
    settings: Settings,
    cancelled: AtomicBool,
}

/// The arrays of a finished fit.
pub struct HbestFit {
    draws: Draws,
    /// Each array's name, and the names of its axes joined by commas.
    labels: Vec<[CString; 2]>,
}

/// A view of one array, valid until its fit is freed. Values are in row-major order.
#[repr(C)]
pub struct HbestArray {
    pub name: *const c_char,
    /// The names of the axes, such as "chain,draw,group,basis".
    pub dims: *const c_char,
    pub rank: usize,
    /// The length of each of the `rank` axes.
    pub shape: *const usize,
    pub count: usize,
    pub values: *const f64,
}

/// Called on the sampling thread about every 50 ms. Return non-zero to cancel the fit.
pub type HbestMonitor =
    Option<unsafe extern "C" fn(done: u64, total: u64, user: *mut c_void) -> c_int>;

unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str, Failure> {
    // SAFETY: the caller passes null or a terminated string.
    let text = unsafe { CStr::from_ptr(present(pointer.as_ref(), name)?) };
    text.to_str().map_err(|_| Failure::argument(format!("{name} is not UTF-8")))
}

unsafe fn copied<T: Copy>(pointer: *const T, count: usize, name: &str) -> Result<Vec<T>, Failure> {
    if pointer.is_null() || count > hbest_core::limits::ORDINATES {
        return Err(Failure::argument(format!(
            "{name} is NULL, or its count {count} is too large"
        )));
    }
    // SAFETY: the caller passes `count` readable values.
    Ok(unsafe { std::slice::from_raw_parts(pointer, count) }.to_vec())
}

fn present<T>(reference: Option<T>, name: &str) -> Result<T, Failure> {
    reference.ok_or_else(|| Failure::argument(format!("{name} is NULL")))
}

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn hbest_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Why this thread's last failed call failed. Valid until its next failure.
#[unsafe(no_mangle)]
pub extern "C" fn hbest_last_error() -> *const c_char {
    status::last_error()
}

/// A request with no series and the default settings.
#[unsafe(no_mangle)]
pub extern "C" fn hbest_request_new() -> *mut HbestRequest {
    Box::into_raw(Box::default())
}

/// Frees a request.
///
/// # Safety
/// `request` is NULL, or from `hbest_request_new` and no longer in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_request_free(request: *mut HbestRequest) {
    if !request.is_null() {
        drop(unsafe { Box::from_raw(request) });
    }
}

/// Sets `model`, `sampler`, `seed`, `draws` or another setting from text, such as "paper" or "500".
///
/// # Safety
/// `request` is live and not being sampled. The strings are terminated.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_set(
    request: *mut HbestRequest,
    name: *const c_char,
    value: *const c_char,
) -> HbestStatus {
    guarded(|| unsafe {
        let settings = &mut present(request.as_mut(), "request")?.settings;
        Ok(settings.set(text(name, "name")?, text(value, "value")?)?)
    })
}

/// Copies in one series' periodogram: `count` angles in [0, pi] and their ordinates. `weight` is 1
/// without a taper, groups count from 0, and `name` may be NULL.
///
/// # Safety
/// `request` is live and not being sampled. Both arrays hold `count` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_add_series(
    request: *mut HbestRequest,
    name: *const c_char,
    angles: *const f64,
    ordinates: *const f64,
    count: usize,
    weight: f64,
    group: usize,
) -> HbestStatus {
    guarded(|| unsafe {
        let data = &mut present(request.as_mut(), "request")?.data;
        let mut series = Periodogram::new(
            copied(angles, count, "angles")?,
            copied(ordinates, count, "ordinates")?,
        );
        series.weight = weight;
        series.name = if name.is_null() { None } else { Some(text(name, "name")?.to_owned()) };
        data.series.push(series);
        data.groups.push(group);
        Ok(())
    })
}

/// Copies in a numeric covariate, with one value for each series.
///
/// # Safety
/// `request` is live and not being sampled. `values` holds `count` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_add_covariate(
    request: *mut HbestRequest,
    values: *const f64,
    count: usize,
) -> HbestStatus {
    guarded(|| unsafe {
        present(request.as_mut(), "request")?
            .data
            .covariates
            .push(copied(values, count, "values")?);
        Ok(())
    })
}

/// Copies in each series' number among the "subjects" or the "conditions", or, if the series are
/// windows, among the "recordings". Numbers count from 0, with none skipped.
///
/// # Safety
/// `request` is live and not being sampled. `kind` is terminated, and `labels` holds `count` values.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_set_labels(
    request: *mut HbestRequest,
    kind: *const c_char,
    labels: *const usize,
    count: usize,
) -> HbestStatus {
    guarded(|| unsafe {
        let data = &mut present(request.as_mut(), "request")?.data;
        let field = match text(kind, "kind")? {
            "subjects" => &mut data.subjects,
            "conditions" => &mut data.conditions,
            "recordings" => &mut data.recordings,
            other => {
                return Err(Failure::argument(format!(
                    "there are no labels of kind '{other}'; use subjects, conditions or recordings"
                )));
            }
        };
        *field = copied(labels, count, "labels")?;
        Ok(())
    })
}

/// From any thread, stops every running and later fit of this request.
///
/// # Safety
/// `request` is NULL or live.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_cancel(request: *const HbestRequest) {
    if let Some(request) = unsafe { request.as_ref() } {
        request.cancelled.store(true, Ordering::Relaxed);
    }
}

/// Samples the posterior into `*fit`, which is set to NULL on failure. `monitor` may be NULL.
///
/// # Safety
/// `request` is live and `fit` is writable. `monitor` returns, and does not jump or throw.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_sample(
    request: *const HbestRequest,
    monitor: HbestMonitor,
    user: *mut c_void,
    fit: *mut *mut HbestFit,
) -> HbestStatus {
    guarded(|| unsafe {
        let fit = present((!fit.is_null()).then_some(fit), "fit")?;
        fit.write(std::ptr::null_mut());
        let request = present(request.as_ref(), "request")?;
        let draws = hbest_core::sample_with(&request.data, &request.settings, |progress| {
            let stop =
                monitor.is_some_and(|monitor| monitor(progress.done, progress.total, user) != 0);
            if stop || request.cancelled.load(Ordering::Relaxed) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })?;
        let label = |v: &hbest_core::Variable| {
            [v.name.to_owned(), v.dims.join(",")].map(|s| CString::new(s).unwrap_or_default())
        };
        let labels = draws.variables.iter().map(label).collect();
        fit.write(Box::into_raw(Box::new(HbestFit { draws, labels })));
        Ok(())
    })
}

/// How many arrays a fit has.
///
/// # Safety
/// `fit` is NULL or live.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_fit_count(fit: *const HbestFit) -> usize {
    unsafe { fit.as_ref() }.map_or(0, |fit| fit.labels.len())
}

/// Describes array number `index` in `*array`.
///
/// # Safety
/// `fit` is live and `array` is writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_fit_at(
    fit: *const HbestFit,
    index: usize,
    array: *mut HbestArray,
) -> HbestStatus {
    guarded(|| unsafe {
        let (fit, array) =
            (present(fit.as_ref(), "fit")?, present((!array.is_null()).then_some(array), "array")?);
        let Some([name, dims]) = fit.labels.get(index) else {
            return Err(Failure::argument(format!(
                "there is no array {index}; see hbest_fit_count"
            )));
        };
        let values = &fit.draws.variables[index].values;
        array.write(HbestArray {
            name: name.as_ptr(),
            dims: dims.as_ptr(),
            rank: values.ndim(),
            shape: values.shape().as_ptr(),
            count: values.len(),
            values: values.as_ptr(),
        });
        Ok(())
    })
}

/// Describes the array called `name`, such as "population", in `*array`.
///
/// # Safety
/// `fit` is live, `name` is terminated and `array` is writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_fit_get(
    fit: *const HbestFit,
    name: *const c_char,
    array: *mut HbestArray,
) -> HbestStatus {
    let mut index = 0;
    let status = guarded(|| unsafe {
        let (variables, name) =
            (&present(fit.as_ref(), "fit")?.draws.variables, text(name, "name")?);
        let found = variables.iter().position(|v| v.name == name);
        index =
            found.ok_or_else(|| Failure::argument(format!("this fit has no array '{name}'")))?;
        Ok(())
    });
    if status == HbestStatus::Ok { unsafe { hbest_fit_at(fit, index, array) } } else { status }
}

/// Frees a fit.
///
/// # Safety
/// `fit` is NULL, or from `hbest_sample` and no longer in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_fit_free(fit: *mut HbestFit) {
    if !fit.is_null() {
        drop(unsafe { Box::from_raw(fit) });
    }
}
