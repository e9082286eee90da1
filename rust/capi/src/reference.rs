//! One recording, held against a saved reference cohort.

use crate::status::{Failure, HbestStatus, guarded};
use crate::{copied, present, text};
use hbest_core::reference::{Band, Person, Reference, Score};
use std::ffi::{CString, c_char};
use std::sync::Arc;

const WHAT: &str = "the recording";

/// A reference cohort. It never changes, so any number of threads may score against it at once.
pub struct HbestReference(Arc<Reference>);

/// One recording's score. It may outlive its reference, and be read from any thread.
pub struct HbestScore {
    score: Score,
    flags: CString,
}

/// One of a person's covariates, such as {"age", "54"} or {"sex", "female"}.
#[repr(C)]
pub struct HbestCovariate {
    pub name: *const c_char,
    /// A label, or a number with a decimal point if any.
    pub value: *const c_char,
}

/// What a score says of the whole spectrum.
#[repr(C)]
pub struct HbestVerdict {
    /// Those that were used.
    pub seconds: f64,
    /// Near 1 for a typical member of the cohort.
    pub statistic: f64,
    /// The share of like people in the cohort whose spectrum would lie as far out.
    pub p_value: f64,
    /// What the user should be told, a line each, or "". Valid until the score is freed.
    pub flags: *const c_char,
}

/// What a score says of one band.
#[repr(C)]
pub struct HbestBandScore {
    /// The power to expect if the recording went on for as long as the cohort's did.
    pub estimate: f64,
    pub lower: f64,
    pub upper: f64,
    /// From 0 to 100, among recordings of this length. NaN if a covariate is far out of range.
    pub centile: f64,
    /// Why the figures should be read with care, or "".
    pub flag: [c_char; 256],
}

/// Clears `*out`, and fills it if `make` succeeds.
unsafe fn boxed<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T, Failure>) -> HbestStatus {
    guarded(|| unsafe {
        let out = present((!out.is_null()).then_some(out), "out")?;
        out.write(std::ptr::null_mut());
        out.write(Box::into_raw(Box::new(make()?)));
        Ok(())
    })
}

/// Reads a file that Python's `reference.save` or `hbest reference` wrote into `*out`, which is set
/// to NULL on failure.
///
/// # Safety
/// `path` is terminated, and `out` is writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_reference_load(
    path: *const c_char,
    out: *mut *mut HbestReference,
) -> HbestStatus {
    unsafe { boxed(out, || Ok(HbestReference(Arc::new(Reference::load(text(path, "path")?)?)))) }
}

/// Frees a reference.
///
/// # Safety
/// `reference` is NULL, or from `hbest_reference_load` and no longer in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_reference_free(reference: *mut HbestReference) {
    if !reference.is_null() {
        drop(unsafe { Box::from_raw(reference) });
    }
}

/// The `*count` edges in Hz of the reference's cells, valid until it is freed. A spectrum is the
/// power of each cell over its width.
///
/// # Safety
/// `reference` is live, and `edges` and `count` are writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_reference_edges(
    reference: *const HbestReference,
    edges: *mut *const f64,
    count: *mut usize,
) -> HbestStatus {
    guarded(|| unsafe {
        let own = &present(reference.as_ref(), "reference")?.0.grid().edges;
        present((!edges.is_null() && !count.is_null()).then_some(()), "edges or count")?;
        edges.write(own.as_ptr());
        count.write(own.len());
        Ok(())
    })
}

unsafe fn person(
    reference: &Reference,
    covariates: *const HbestCovariate,
    count: usize,
) -> Result<Person, Failure> {
    // SAFETY: a covariate is two pointers, and the caller passes `count` of them.
    let pairs = match count {
        0 => vec![],
        _ => unsafe { copied(covariates.cast::<[*const c_char; 2]>(), count, "covariates")? },
    };
    let texts = pairs.iter().map(|&[name, value]| unsafe {
        Ok((text(name, "a covariate's name")?, text(value, "a covariate's value")?))
    });
    Ok(reference.person(&texts.collect::<Result<Vec<_>, Failure>>()?)?)
}

/// Scores one recording into `*out`, which is set to NULL on failure. NaN marks a gap.
///
/// The `count` `values` are samples at `fs` Hz in the cohort's unit. For a reference of heartbeats,
/// `fs` is 0 and they are intervals in ms, which are cleaned and resampled as the cohort's were.
///
/// # Safety
/// `reference` is live, the arrays hold as many entries as is said, and `out` is writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_score(
    reference: *const HbestReference,
    values: *const f64,
    count: usize,
    fs: f64,
    covariates: *const HbestCovariate,
    covariate_count: usize,
    out: *mut *mut HbestScore,
) -> HbestStatus {
    unsafe {
        boxed(out, || {
            let reference = &present(reference.as_ref(), "reference")?.0;
            let values = copied(values, count, "values")?;
            let person = person(reference, covariates, covariate_count)?;
            let score = if fs == 0.0 {
                reference.score_beats(&values, &person, WHAT)?
            } else if reference.is_of_beats() {
                let problem = "the reference is of heartbeats; give intervals in ms, and no rate";
                return Err(Failure::argument(problem.into()));
            } else {
                reference.score(&values, fs, &person, WHAT)?
            };
            let flags = CString::new(score.flags.join("\n")).unwrap_or_default();
            Ok(HbestScore { score, flags })
        })
    }
}

/// How unusual the whole spectrum is, and the score's flags. Always show those.
///
/// # Safety
/// `score` is live, and `out` is writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_score_test(
    score: *const HbestScore,
    out: *mut HbestVerdict,
) -> HbestStatus {
    guarded(|| unsafe {
        let HbestScore { score, flags } = present(score.as_ref(), "score")?;
        let Score { seconds, statistic, p_value, .. } = *score;
        let out = present((!out.is_null()).then_some(out), "out")?;
        out.write(HbestVerdict { seconds, statistic, p_value, flags: flags.as_ptr() });
        Ok(())
    })
}

/// The power from `band[0]` to `band[1]` Hz, with an interval of probability `prob`. Unless `over`
/// is NULL, it is divided by the power from `over[0]` to `over[1]`.
///
/// # Safety
/// `score` is live, `band` holds two values, `over` is NULL or holds two, and `out` is writable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_score_band(
    score: *const HbestScore,
    band: *const f64,
    over: *const f64,
    prob: f64,
    out: *mut HbestBandScore,
) -> HbestStatus {
    guarded(|| unsafe {
        let [edges, over] = [band, over].map(|pair| pair.cast::<[f64; 2]>().as_ref().copied());
        let band = Band { edges: present(edges, "band")?, over };
        let found = present(score.as_ref(), "score")?.score.band(band, prob)?;
        let (out, mut flag) = (present((!out.is_null()).then_some(out), "out")?, [0; 256]);
        flag[..255].iter_mut().zip(found.flag.bytes()).for_each(|(to, byte)| *to = byte as c_char);
        let (estimate, lower, upper) = (found.estimate, found.lower, found.upper);
        out.write(HbestBandScore { estimate, lower, upper, centile: found.centile, flag });
        Ok(())
    })
}

/// Frees a score.
///
/// # Safety
/// `score` is NULL, or from `hbest_score` and no longer in use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hbest_score_free(score: *mut HbestScore) {
    if !score.is_null() {
        drop(unsafe { Box::from_raw(score) });
    }
}
