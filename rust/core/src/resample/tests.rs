use super::*;
use crate::math::random::Stream;
use crate::testing::{seeded, simulate};
use ndarray::array;
use proptest::prelude::*;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// Two groups that differ in nothing but their `spreads`.
fn groups(sizes: [usize; 2], spreads: [f64; 2], seed: u64) -> Data {
    let mut rng = Stream::new(seed, 1, 0);
    let groups: Vec<usize> = (0..2).flat_map(|group| vec![group; sizes[group]]).collect();
    let series = groups.iter().enumerate().map(|(at, &group)| {
        let theta = [0.5, 0.3, 0.2].map(|sd| sd * spreads[group] * rng.normal());
        simulate(&theta, 32, 1000 * seed + at as u64)
    });
    Data { series: series.collect(), groups, ..Data::default() }
}

fn resampler(data: &Data, resamples: usize, threads: usize) -> Resampler<'_> {
    Resampler::new(data, Resampling { resamples, seed: 7, threads }).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, ..seeded() })]

    #[test]
    fn threads_change_nothing(sizes in [4..12_usize, 4..12], seed in 0..1000_u64) {
        let (data, contrast) = (groups(sizes, [1.0, 2.0], seed), array![[1.0, -1.0]]);
        let [one, three] = [1, 3].map(|threads| {
            let own = resampler(&data, 199, threads);
            (own.test(contrast.view(), &[]).unwrap(), own.regions(contrast.view(), &[]).unwrap())
        });
        prop_assert!((0.005..=1.0).contains(&one.0.p_value));
        prop_assert_eq!(one, three);
    }

    #[test]
    fn a_score_has_the_tail_of_its_t(t in 0.5..6.0_f64, degrees in 3.0..100.0) {
        let score = normal_score(t * t, degrees);
        let exact = -Normal::standard().inverse_cdf(StudentsT::new(0.0, 1.0, degrees).unwrap().sf(t));
        prop_assert!((score - exact).abs() < 0.02);
        prop_assert!((t_score(score, degrees) - t).abs() < 1e-9);
    }
}

#[test]
fn a_small_group_that_scatters_more_gives_no_false_findings() {
    let alarm = |&seed: &u64| {
        let data = groups([6, 24], [3.0, 1.0], seed);
        resampler(&data, 99, 1).test(array![[1.0, -1.0]].view(), &[]).unwrap().p_value <= 0.05
    };
    // 15 are expected, with an SD of 3.8.
    let alarms = (0..300).filter(alarm).count();
    assert!((4..=26).contains(&alarms), "{alarms}");
}

#[test]
fn a_contrast_that_is_no_comparison_is_refused() {
    let data = groups([5, 5], [1.0; 2], 0);
    for bad in [array![[1.0, 0.0]], array![[0.0, 0.0]], array![[1.0, f64::NAN]], array![[1.0]]] {
        assert!(matches!(resampler(&data, 99, 1).test(bad.view(), &[]), Err(Error::Setting(_))));
    }
    let (rows, bands) = (array![[1.0, -1.0]], [[0.5, 1.0], [1.0, 2.0]]);
    for bad in [[0, 0], [0, 2]] {
        let found = resampler(&data, 99, 1).test_with_ratios(rows.view(), &bands, &[bad]);
        assert!(matches!(found, Err(Error::Setting(_))));
    }
    let few = groups([3, 3], [1.0; 2], 0);
    let found = resampler(&few, 99, 1).test(array![[1.0, -1.0]].view(), &[]);
    assert!(matches!(found, Err(Error::Unanswerable(_))));
}
