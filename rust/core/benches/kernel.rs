//! The likelihood kernels on each instruction set, beside the CPU's ceiling for multiply-adds.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use hbest_core::kernel::{Curves, Kernel, Nodes, PAIRS, WIDTH};
use std::array::from_fn;
use std::hint::black_box;
use std::time::Duration;

const ORDINATES: usize = 512;
const NODES: usize = 96;

fn kernels(criterion: &mut Criterion) {
    let angle = |j: usize, of: usize| std::f64::consts::PI * (j as f64 + 0.5) / of as f64;
    let cos: Vec<f64> = (0..ORDINATES).map(|j| angle(j, ORDINATES).cos()).collect();
    let log_y: Vec<f64> = (0..ORDINATES).map(|j| (j as f64).sin()).collect();
    let theta: Vec<f64> = (1..=16).map(|b| 0.3 / f64::from(b)).collect();
    let nodes: Vec<Nodes> = (0..NODES / 2)
        .step_by(PAIRS)
        .map(|at| Nodes {
            cos: from_fn(|i| angle(at + i, NODES).cos() as f32),
            twice_cos2: from_fn(|i| 2.0 * (2.0 * angle(at + i, NODES)).cos() as f32),
            weights: [[[5.0; PAIRS]; 2]; WIDTH],
        })
        .collect();
    let curves = Curves { count: WIDTH, level: [0.01; WIDTH], terms: vec![[[0.02; WIDTH]; 4]; 4] };
    for kernel in Kernel::all() {
        let mut group = criterion.benchmark_group(kernel.name());
        group.warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
        group.throughput(Throughput::Elements(ORDINATES as u64));
        group.bench_function("full_sum", |b| {
            b.iter(|| kernel.ratio_sum(&cos, &log_y, black_box(&theta)))
        });
        group.bench_function("moments", |b| b.iter(|| kernel.moments(&cos, black_box(&log_y), 31)));
        group.throughput(Throughput::Elements((WIDTH * ORDINATES) as u64));
        group.bench_function("quadrature", |b| {
            b.iter(|| kernel.remainder(&nodes, black_box(&curves)))
        });
        group.throughput(Throughput::Elements(kernel.fma_ceiling(1000) as u64));
        group.bench_function("fma", |b| b.iter(|| kernel.fma_ceiling(black_box(1000))));
        group.finish();
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
