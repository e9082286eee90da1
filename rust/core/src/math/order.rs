//! Quantiles and running medians, of values that are not NaN.

use super::kernel::Kernel;
use super::octet::{LANES, Octet};

/// Between the two nearest of some `values`, which are reordered.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let place = share * (values.len() - 1) as f64;
    let (_, &mut low, above) = values.select_nth_unstable_by(place as usize, f64::total_cmp);
    let high = above.iter().copied().reduce(f64::min).unwrap_or(low);
    low + place.fract() * (high - low)
}

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    quantile(&mut values.collect::<Vec<_>>(), 0.5)
}

/// The median of every `width` values in a row, for an odd width.
///
/// Each lane slides a sorted window along its own eighth of the values, and never branches.
pub fn running_median(values: &[f64], width: usize) -> Vec<f64> {
    let count = values.len() + 1 - width;
    let (each, far) = (count.div_ceil(LANES), Octet::from(f64::INFINITY));
    let across = |at: usize| {
        Octet(std::array::from_fn(|lane| values[(lane * each + at).min(values.len() - 1)]))
    };
    let entering: Vec<_> = (0..each + width - 1).map(across).collect();
    let (mut sorted, mut medians) = (vec![far; width + 1], vec![0.0; each * LANES]);
    Kernel::best().enable(
        #[inline(always)]
        || {
            for (at, &new) in entering.iter().enumerate() {
                let old = if at < width { far } else { entering[at - width] };
                // `kept` is the window without the old value, and the new one sinks into that.
                let (mut below, mut own) = (Octet::from(f64::NEG_INFINITY), sorted[0]);
                for k in 0..width {
                    let next = sorted[k + 1];
                    let (kept, raised) =
                        (own.if_under(old, own, next), below.if_under(new, new, below));
                    sorted[k] = raised.if_under(kept, raised, kept);
                    (below, own) = (kept, next);
                }
                if let Some(first) = (at + 1).checked_sub(width) {
                    for (lane, median) in sorted[width / 2].0.into_iter().enumerate() {
                        medians[lane * each + first] = median;
                    }
                }
            }
        },
    );
    medians.truncate(count);
    medians
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::{collection::vec, prelude::*};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_running_median_is_that_of_each_window(half in 0..8_usize, own in vec(-9..9, 15..90)) {
            let values: Vec<_> = own.into_iter().map(f64::from).collect();
            let each = values.windows(2 * half + 1).map(|own| median(own.iter().copied()));
            prop_assert_eq!(running_median(&values, 2 * half + 1), each.collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_quantile_lies_between_its_neighbours() {
        let found = [0.0, 0.5, 0.75, 1.0].map(|share| quantile(&mut [8.0, 1.0, 4.0, 2.0], share));
        assert_eq!(found, [1.0, 3.0, 5.0, 8.0]);
    }
}
