use super::{Curves, Kernel, Nodes, PAIRS, WIDTH};
use crate::testing::{curve, psi, seeded};
use proptest::collection::vec;
use proptest::prelude::*;
use std::f64::consts::{PI, SQRT_2};

fn angle() -> impl Strategy<Value = f64> {
    prop_oneof![8 => 0.0..PI, 1 => Just(0.0), 1 => Just(PI)]
}

fn log_ordinate() -> impl Strategy<Value = f64> {
    prop_oneof![200 => -20.0..20.0, 2 => -745.0..709.0, 2 => Just(f64::NEG_INFINITY)]
}

fn cosines(angles: &[f64]) -> Vec<f64> {
    angles.iter().map(|w| w.cos()).collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn exp_matches_the_standard_library(x in vec(prop_oneof![-1e3..1e3, log_ordinate()], 0..70)) {
        for kernel in Kernel::all() {
            let mut values = x.clone();
            kernel.exp(&mut values);
            for (x, got) in x.iter().zip(values) {
                prop_assert!((got / x.clamp(-600.0, 600.0).exp() - 1.0).abs() < 1e-13);
            }
        }
    }

    #[test]
    fn ratio_sum_matches_scalar_and_definition(
        points in vec((angle(), log_ordinate()), 0..150),
        theta in vec(-1.0..1.0, 1..70),
        scale in prop_oneof![Just(1.0_f64), Just(1e-300), 1.0..300.0],
    ) {
        let theta: Vec<f64> = theta.iter().map(|t| t * scale).collect();
        let (angles, log_y): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
        let want: f64 =
            points.iter().map(|&(w, y)| (y - curve(&theta, w)).clamp(-600.0, 600.0).exp()).sum();
        let scalar = Kernel::all()[0].ratio_sum(&cosines(&angles), &log_y, &theta);
        let tolerance = 1e-11 * scale.max(1.0) * want + 1e-250;
        for kernel in Kernel::all() {
            let got = kernel.ratio_sum(&cosines(&angles), &log_y, &theta);
            prop_assert!((got - want).abs() <= tolerance, "{}: {got} {want}", kernel.name());
            prop_assert!((got - scalar).abs() <= tolerance);
        }
    }

    #[test]
    fn remainder_matches_definition(
        points in vec((angle(), -1.0..5.0_f32, 0.0..5.0_f32), 0..70),
        terms in vec(prop::array::uniform4(-0.04..0.04_f32), 1..17),
        scale in prop_oneof![Just(1.0_f32), Just(1e-4), Just(0.0)],
    ) {
        let terms: Vec<[f32; 4]> = terms.iter().map(|quad| quad.map(|t| t * scale)).collect();
        let level = 0.1 * scale;
        let theta: Vec<f64> = std::iter::once(f64::from(level))
            .chain(terms.as_flattened().iter().map(|&t| f64::from(t) / SQRT_2))
            .collect();
        let lane = points.len() % WIDTH;
        let only = |x: f32| std::array::from_fn(|at| if at == lane { x } else { 0.01 });
        let terms = terms.iter().map(|quad| quad.map(only)).collect();
        let curves = Curves { count: lane + 1, level: only(level), terms };
        let mut nodes = vec![Nodes::default(); points.len().div_ceil(PAIRS)];
        let (mut want, mut size, mut largest) = (0.0, 0.0, 0.0_f64);
        for (k, &(w, near, far)) in points.iter().enumerate() {
            let (block, i) = (&mut nodes[k / PAIRS], k % PAIRS);
            (block.cos[i], block.twice_cos2[i]) = (w.cos() as f32, 2.0 * (2.0 * w).cos() as f32);
            (block.weights[lane][0][i], block.weights[lane][1][i]) = (near, far);
            for (weight, x) in [(near, curve(&theta, w)), (far, curve(&theta, PI - w))] {
                want += f64::from(weight) * (x.exp_m1() - x);
                size += f64::from(weight.abs()) * x * x;
                largest = largest.max(x * x);
            }
        }
        for kernel in Kernel::all() {
            let (got, reach) = kernel.remainder(&nodes, &curves)[lane];
            prop_assert!((got - want).abs() <= 2e-5 * size, "{}: {got} {want}", kernel.name());
            prop_assert!(reach >= 0.999 * largest);
        }
    }

    #[test]
    fn curve_and_moments_match_definition(
        points in vec((angle(), -1.0..1.0), 0..150),
        theta in vec(-1.0..1.0, 1..70),
    ) {
        let (angles, values): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
        for kernel in Kernel::all() {
            for (got, &w) in kernel.curve(&cosines(&angles), &theta).iter().zip(&angles) {
                prop_assert!((got - curve(&theta, w)).abs() < 1e-11);
            }
            let moments = kernel.moments(&cosines(&angles), &values, theta.len());
            for (b, got) in moments.iter().enumerate() {
                let want: f64 = points.iter().map(|&(w, v)| v * psi(b, w)).sum();
                prop_assert!((got - want).abs() < 1e-10);
            }
        }
    }
}
