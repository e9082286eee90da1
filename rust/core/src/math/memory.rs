//! Large arrays: making them without aborting, and handing out their parts.

use crate::error::{Error, Result};

/// Zeroed memory, or an error where `vec!` would abort.
pub fn zeros<T: bytemuck::Zeroable>(count: usize) -> Result<Vec<T>> {
    bytemuck::try_zeroed_vec(count).map_err(|()| {
        let size = gigabytes(size_of::<T>() as f64 * count as f64);
        Error::Resources(format!("could not allocate {size}; {REMEDY}"))
    })
}

pub const REMEDY: &str =
    "ask for fewer draws, chains or cosines, or thin or leave out the individual draws";

pub fn gigabytes(bytes: f64) -> String {
    format!("{:.2} GB", bytes / 1e9)
}

/// Splits the next `count` values off `rest`, or none if it is empty.
pub fn take<'a, T>(rest: &mut &'a mut [T], count: usize) -> &'a mut [T] {
    rest.split_off_mut(..count).unwrap_or_default()
}
