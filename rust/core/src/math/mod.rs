//! Arithmetic, random numbers, memory and threads, which know nothing of spectra.

pub mod kernel;
pub mod linalg;
pub mod memory;
pub mod octet;
pub mod order;
pub mod parallel;
pub mod random;
