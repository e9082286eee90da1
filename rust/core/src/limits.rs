//! The largest problems accepted. Memory usually binds first.

/// Series in one fit.
pub const SERIES: usize = 1_000_000;
/// Ordinates in one series.
pub const ORDINATES: usize = 50_000_000;
/// Cosines in the basis.
pub const BASIS: usize = 512;
/// Kept draws, or tuning sweeps, in one chain.
pub const DRAWS: usize = 100_000_000;
/// Sweeps for each kept draw.
pub const THIN: usize = 100_000;
/// Chains, and threads.
pub const CHAINS: usize = 1024;
/// Groups times conditions, and covariates, together.
pub const COLUMNS: usize = 256;
/// Modes of variation.
pub const MODES: usize = 16;
/// Cells in a griddy Gibbs grid.
pub const GRID: usize = 100_000;
/// Recordings of one subject.
pub const REPEATS: usize = 1000;
/// Resamples in a test or a bound.
pub const RESAMPLES: usize = 1_000_000;
/// Times that automatic draws may double.
pub const DOUBLINGS: usize = 5;
/// Times that automatic thinning may double.
pub const THINNINGS: usize = 3;
