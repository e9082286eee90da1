//! How many cosines a cohort's periodograms call for, and how many they can tell apart.

use super::data::Data;
use super::settings::Settings;
use std::f64::consts::PI;

const CELLS: usize = 2048;
/// The share of the ordinates on one grid from which the fast sampler stalls.
const ALIASED: f64 = 0.4;

impl Data {
    /// [`Settings::auto_basis`], within the [`Data::basis_limit`].
    pub fn auto_basis(&self) -> usize {
        let wanted = Settings::auto_basis(self.series.iter().map(|s| s.angles.len()).collect());
        self.basis_limit().map_or(wanted, |limit| limit.min(wanted))
    }

    /// The most cosines that short segments resolve, if that is 64 or fewer.
    ///
    /// Segments of one length share a grid of R angles, however many they are. On it, cosines b and
    /// 2R − b coincide, and the mean of exp(2iR · angle) has size 1. The limit is two thirds of R,
    /// less two for the grid's missing ends, and at least what one segment alone would get.
    pub fn basis_limit(&self) -> Option<usize> {
        let mut counts = vec![0.0; CELLS + 1];
        for angle in self.series.iter().flat_map(|s| &s.angles) {
            counts[((angle * (CELLS as f64 / PI) + 0.5) as usize).min(CELLS)] += 1.0;
        }
        let least = ALIASED * counts.iter().sum::<f64>();
        let is_aliased = |order: &usize| {
            let (sin, cos) = (*order as f64 * PI / CELLS as f64).sin_cos();
            let horner = |(re, im): (f64, f64), n| (re * cos - im * sin + n, re * sin + im * cos);
            let (re, im) = counts.iter().fold((0.0, 0.0), horner);
            re.hypot(im) > least
        };
        // Lower orders are large on any grid, since the angles span only half a circle.
        let order = (8..198).find(is_aliased)?;
        Some((order / 3 - 1).max(Settings::auto_basis(vec![order.div_ceil(2)])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::data::Periodogram;

    /// One series, from segments with these numbers of points.
    fn cut(lengths: &[usize]) -> Data {
        let grid = |&n: &usize| (1..=n / 2).map(move |j| 2.0 * PI * j as f64 / n as f64);
        let angles: Vec<_> = lengths.iter().flat_map(grid).collect();
        Data::new(vec![Periodogram::new(angles.clone(), vec![1.0; angles.len()])])
    }

    #[test]
    fn a_series_in_one_piece_is_never_limited() {
        for n in (4..300).chain([1000, 4096, 8192, 100_000]) {
            assert_eq!(cut(&[n]).auto_basis(), Settings::auto_basis(vec![n / 2]), "{n} points");
        }
    }

    #[test]
    fn equal_segments_limit_the_basis_in_any_order() {
        for (n, limit) in [(12, 4), (25, 7), (60, 18), (128, 41)] {
            let mut data = cut(&[n; 200]);
            assert_eq!(data.auto_basis(), limit, "{n} points");
            data.series[0].angles.sort_by(f64::total_cmp);
            assert_eq!(data.auto_basis(), limit, "{n} points, sorted");
        }
    }

    #[test]
    fn segments_of_many_lengths_resolve_more_than_any_one() {
        assert_eq!(cut(&(30..130).collect::<Vec<_>>()).auto_basis(), 64);
    }
}
