//! Errors and panics, turned into a code and a message.

use hbest_core::Error;
use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The outcome of a call. On failure, `hbest_last_error` has the cause and the remedy.
#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HbestStatus {
    Ok = 0,
    /// A pointer is NULL, or names nothing.
    BadArgument = 1,
    /// The periodograms, groups or covariates cannot be used.
    BadData = 2,
    /// A setting is unknown or out of range.
    BadSetting = 3,
    /// The fit needs more memory or threads than can be had.
    NoResources = 4,
    /// Floating point could not represent the posterior.
    Numerical = 5,
    Cancelled = 6,
    /// A defect in the library.
    Internal = 7,
    /// The design cannot answer the question, as when there are too few people.
    Unanswerable = 8,
}

pub struct Failure(HbestStatus, String);

impl Failure {
    pub fn argument(message: String) -> Self {
        Self(HbestStatus::BadArgument, message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Data(_) => HbestStatus::BadData,
            Error::Setting(_) => HbestStatus::BadSetting,
            Error::Resources(_) => HbestStatus::NoResources,
            Error::Numerical(_) => HbestStatus::Numerical,
            Error::Unanswerable(_) => HbestStatus::Unanswerable,
            Error::Cancelled => HbestStatus::Cancelled,
            _ => HbestStatus::Internal,
        };
        Self(status, error.to_string())
    }
}

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

pub fn last_error() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Runs `call`, keeping the message of an error or a panic for `last_error`.
pub fn guarded(call: impl FnOnce() -> Result<(), Failure>) -> HbestStatus {
    let Failure(status, message) = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(())) => return HbestStatus::Ok,
        Ok(Err(failure)) => failure,
        Err(_) => {
            Failure(HbestStatus::Internal, "hbest hit an internal error; please report it".into())
        }
    };
    // This fails only while the thread is exiting, when nothing could read the message.
    let _ = MESSAGE.try_with(|slot| slot.replace(CString::new(message).unwrap_or_default()));
    status
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status() {
        assert_eq!(guarded(|| panic!("deliberate")), HbestStatus::Internal);
        assert!(MESSAGE.with_borrow(|message| message.to_string_lossy().contains("internal")));
    }
}
