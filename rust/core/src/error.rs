//! The ways a fit can fail.

/// Why no draws were returned. Each message gives the cause and the remedy.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The periodograms, groups or covariates cannot be used.
    #[error("{0}")]
    Data(String),
    /// A setting is unknown or out of range.
    #[error("{0}")]
    Setting(String),
    /// The design cannot answer the question that was put to it.
    #[error("{0}")]
    Unanswerable(String),
    /// The fit needs more memory or threads than can be had.
    #[error("{0}")]
    Resources(String),
    /// Floating point could not represent the posterior.
    #[error("{0}")]
    Numerical(String),
    /// The monitor asked to stop.
    #[error("the fit was cancelled before it finished")]
    Cancelled,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Returns the error `kind` with a formatted message unless `condition` holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::$kind(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
