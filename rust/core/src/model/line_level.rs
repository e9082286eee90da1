//! Whose the lines are, in a nested design.
//!
//! A peak that a person has in every condition needs one line for them all: a line in each
//! recording would trade places with the person's smooth part only slowly. A peak in one condition,
//! such as alpha with the eyes closed, needs a line there alone. The data say which it is.

use super::line_prior::LinePrior;
use super::problem::Unit;
use crate::input::design::{Design, Nesting};
use crate::math::linalg::add_scaled;
use std::collections::BTreeMap;

/// A change between conditions holds a line if its log Bayes factor is this much.
const EVIDENCE: f64 = 4.0;
/// Lines go by condition if over this share of the people show one.
const SHARE: f64 = 0.5;

/// Unshrunk coefficients, and the information in each.
type Reading = (Vec<f64>, f64);

/// The nested level whose nodes hold the lines, or `None` if each series does. `by_condition` is
/// left to the data if it is `None`.
pub fn choose(
    design: &Design,
    units: &[Unit],
    prior: &LinePrior,
    decay: &[f64],
    by_condition: Option<bool>,
) -> Option<usize> {
    let in_one_cell = |level: &Nesting| {
        let mut cells = vec![None; level.nodes];
        let mut members = level.node_of.iter().zip(units);
        members.all(|(&node, unit)| *cells[node].get_or_insert(unit.cell) == unit.cell)
    };
    let top = design.nested.first()?;
    let differ = || {
        let changes = changes(&top.node_of, units);
        let count = changes.iter().filter(|change| holds_a_line(change, prior, decay)).count();
        count as f64 > SHARE * changes.len() as f64
    };
    if in_one_cell(top) || !by_condition.unwrap_or_else(differ) {
        return Some(0);
    }
    design.nested.iter().position(in_one_cell)
}

/// For each person with several conditions, their most unlike two: one less the other.
fn changes(people: &[usize], units: &[Unit]) -> Vec<Reading> {
    let mut sums: BTreeMap<usize, BTreeMap<usize, Reading>> = BTreeMap::new();
    for (&person, Unit { whittle, anchor, cell, .. }) in people.iter().zip(units) {
        let cells = sums.entry(person).or_default();
        let (sum, total) = cells.entry(*cell).or_insert_with(|| (vec![0.0; anchor.len()], 0.0));
        add_scaled(sum, whittle.information(), anchor);
        add_scaled(sum, 1.0, &whittle.gradient(&whittle.ratio_moments(anchor, anchor.len())));
        *total += whittle.information();
    }
    let less = |(a, h): &Reading, (b, k): &Reading| -> Reading {
        (a.iter().zip(b).map(|(a, b)| a / h - b / k).collect(), h * k / (h + k))
    };
    let size = |(change, _): &Reading| change[1..].iter().map(|x| x * x).sum::<f64>();
    let most_unlike = |cells: &BTreeMap<usize, Reading>| {
        let own: Vec<_> = cells.values().collect();
        let pairs = own.iter().enumerate().flat_map(|(at, a)| own[..at].iter().map(|b| less(a, b)));
        pairs.max_by(|a, b| size(a).total_cmp(&size(b)))
    };
    sums.values().filter_map(most_unlike).collect()
}

/// Whether a narrow bump, up or down, explains a change better than a smooth curve alone.
fn holds_a_line((change, h): &Reading, prior: &LinePrior, decay: &[f64]) -> bool {
    let precision = |scale: f64| decay.iter().map(move |d| h / (1.0 + h * scale * d));
    let fit = |scale: &f64| {
        precision(*scale).zip(change).skip(1).map(|(w, x)| w.ln() - w * x * x).sum::<f64>()
    };
    let scales = (-8..=8).map(|power| 2f64.powi(power));
    let scale = scales.max_by(|a, b| fit(a).total_cmp(&fit(b))).unwrap_or(1.0);
    let mut precision: Vec<_> = precision(scale).collect();
    precision[0] = 0.0;
    [1.0, -1.0].into_iter().any(|sign| {
        let weighted: Vec<_> = precision.iter().zip(change).map(|(w, x)| sign * w * x).collect();
        let scan = prior.scan(&precision, &weighted);
        let narrow = &scan[..scan.len() / 2];
        narrow.iter().any(|own| own - (narrow.len() as f64).ln() > EVIDENCE)
    })
}
