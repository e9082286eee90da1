//! Extra columns that keep differences between people out of what is estimated within them.
//!
//! Those who drop out may differ from those who stay, and a covariate may act between people as it
//! does not within one. A regression that also has each person's own mean of a column estimates that
//! column within people alone (Mundlak's device). Complete designs need none.

use crate::input::design::Design;
use nalgebra::{DMatrix, DVector};

/// So many people in two conditions are enough to compare them, however many have only one.
const ENOUGH: usize = 6;
/// A covariate's part that the other columns explain all but this share of cannot be told from them.
const LEAST_OWN: f64 = 0.08;

/// Each person's share of each cell, less its mean over their group's people.
fn patterns(design: &Design, own: &[Vec<usize>]) -> Vec<DVector<f64>> {
    let cells_of = |own: &Vec<usize>| {
        let mut cells: Vec<_> = own.iter().map(|&at| design.recordings[at].cell).collect();
        cells.sort_unstable();
        cells.dedup();
        cells
    };
    let cells: Vec<_> = own.iter().map(cells_of).collect();
    let pattern = |cell: usize| {
        let present = cells.iter().filter(|own| own.contains(&cell));
        let (all, both) = (present.clone().count(), present.filter(|own| own.len() > 1).count());
        let of_group = |own: &&Vec<usize>| own[0] / design.conditions == cell / design.conditions;
        let share = |own: &Vec<usize>| f64::from(own.contains(&cell)) / own.len() as f64;
        let group = cells.iter().filter(of_group);
        let mean = group.clone().map(share).sum::<f64>() / group.count() as f64;
        let centred = |at: usize, _| {
            Some(&cells[design.recordings[at].subject])
                .filter(of_group)
                .map_or(0.0, |x| share(x) - mean)
        };
        (both >= ENOUGH || (both > 1 && 2 * both >= all))
            .then(|| DVector::from_fn(design.recordings.len(), centred))
    };
    (0..design.cells()).filter_map(pattern).collect()
}

/// The lesser of a covariate's parts, between people or within them. Its effect is then the other's.
fn lesser_part(values: DVector<f64>, own: &[Vec<usize>]) -> DVector<f64> {
    let mut means = values.clone();
    for own in own {
        let mean = values.select_rows(own).mean();
        own.iter().for_each(|&at| means[at] = mean);
    }
    let within = values - &means;
    if within.norm_squared() > means.norm_squared() { means } else { within }
}

/// The design's own columns, then as many extra ones as the recordings can bear.
pub fn predictors(design: &Design) -> DMatrix<f64> {
    let count = design.recordings.len();
    let mut all = DMatrix::zeros(count, design.known());
    for (at, recording) in design.recordings.iter().enumerate() {
        design.predictors(recording).for_each(|(c, x)| all[(at, c)] = x);
    }
    if design.subjects == count {
        return all;
    }
    let own = design.by_subject();
    let parts = (design.cells()..design.known()).map(|c| lesser_part(all.column(c).into(), &own));
    let extra: Vec<_> = (patterns(design, &own).into_iter().map(|column| (column, 1e-6)))
        .chain(parts.map(|column| (column, LEAST_OWN)))
        .filter(|(column, _)| column.amax() > 1e-6)
        .collect();
    for (column, least) in extra {
        let Some(gram) = all.tr_mul(&all).cholesky() else { break };
        let left = &column - &all * gram.solve(&all.tr_mul(&column));
        if left.norm_squared() > least * column.norm_squared() && all.ncols() + 1 < count {
            let last = all.ncols();
            all = all.insert_column(last, 0.0);
            all.set_column(last, &column.normalize());
        }
    }
    all
}
