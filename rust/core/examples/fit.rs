//! Fits periodograms from standard input and prints the population's draws, one number a line.
//!
//!     cargo run --release --example fit -- seed 1 model paper < periodograms.txt
//!
//! Arguments are pairs of a setting and its value. Each line of the input is one series:
//! `group weight count`, then count pairs of `angle ordinate`.

use hbest_core::{Data, Periodogram, Settings, sample};
use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let mut settings = Settings::default();
    for pair in std::env::args().skip(1).collect::<Vec<_>>().chunks(2) {
        settings.set(&pair[0], pair.get(1).ok_or("a setting has no value")?)?;
    }

    let mut data = Data::default();
    for line in std::io::stdin().lines() {
        let numbers = line?.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let [group, weight, _count, pairs @ ..] = &numbers[..] else {
            return Err("a line does not start with its group, weight and count".into());
        };
        let column = |first| pairs.iter().skip(first).step_by(2).copied().collect();
        let mut series = Periodogram::new(column(0), column(1));
        series.weight = *weight;
        data.series.push(series);
        data.groups.push(*group as usize);
    }

    let draws = sample(&data, &settings)?;
    for value in draws.get("population").into_iter().flatten() {
        println!("{value}");
    }
    Ok(())
}
