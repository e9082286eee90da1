//! Which channels and contrasts are resampled together, and which cannot be.

use super::Channel;
use super::draws::{Scheme, arrangements};
use super::people::People;
use crate::error::{Error, Result, ensure};
use crate::input::data::Data;
use crate::input::design::Design;
use nalgebra::DMatrix;
use ndarray::ArrayView2;
use std::collections::BTreeSet;

/// The level that a design must be able to reach.
pub const LEVEL: f64 = 0.05;

/// Channels that have the same recordings.
pub struct Panel {
    pub design: Design,
    /// Each subject's number in the whole study.
    pub ids: Vec<usize>,
    pub channels: Vec<usize>,
    /// Whether subjects were named, so that a comparison of conditions is meant to be within them.
    named: bool,
}

impl Panel {
    /// The one with the most recordings comes first.
    pub fn all(channels: &[Channel]) -> Result<Vec<Self>> {
        ensure!(!channels.is_empty(), Data, "there are no channels; give one at least");
        let mut panels: Vec<Self> = vec![];
        let total: usize = channels.iter().map(|(data, _)| data.series.len()).sum();
        for (at, &(data, ids)) in channels.iter().enumerate() {
            let design = Design::new(data)?;
            let ids = if ids.is_empty() { (0..design.subjects).collect() } else { ids.to_vec() };
            let distinct: BTreeSet<_> = ids.iter().filter(|&&id| id < total).collect();
            ensure!(
                ids.len() == design.subjects && distinct.len() == ids.len(),
                Data,
                "channel {at} has {} subjects; give each a number of its own, from 0",
                design.subjects
            );
            match panels
                .iter_mut()
                .find(|p| p.ids == ids && p.design.recordings == design.recordings)
            {
                Some(panel) => panel.channels.push(at),
                None => {
                    let named = data.subjects.iter().any(|&subject| subject > 0);
                    panels.push(Self { design, ids, channels: vec![at], named });
                }
            }
        }
        panels.sort_by_key(|panel| std::cmp::Reverse(panel.design.recordings.len()));
        Ok(panels)
    }

    /// (recording, channel × measure), from every channel's (periodogram, measure).
    pub fn side_by_side(&self, values: &[ArrayView2<f64>]) -> Result<DMatrix<f64>> {
        let own = self.channels.iter().map(|&channel| self.design.typical(values[channel]));
        let own: Vec<_> = own.collect::<Result<_>>()?;
        let flat: Vec<f64> = own.iter().flatten().copied().collect();
        ensure!(
            flat.iter().all(|x| x.is_finite()),
            Data,
            "a value is not finite; check the series"
        );
        let rows = self.design.recordings.len();
        Ok(DMatrix::from_vec(rows, flat.len() / rows, flat))
    }
}

/// Why a contrast cannot be tested.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Refusal {
    NobodyInBoth,
    Lone,
    Confounded(usize),
    Overlapping([usize; 2]),
    Inestimable,
}

impl Refusal {
    /// The cause and the remedy.
    pub fn reason(self, data: &Data) -> String {
        let name = |at: usize| {
            data.covariate_names.get(at).map_or_else(|| at.to_string(), |n| format!("'{n}'"))
        };
        match self {
            Self::NobodyInBoth => {
                "nobody was recorded in both conditions (in one of the groups, if \
                 there are several), so they cannot be compared within people; check the subjects' \
                 IDs, or give the conditions as groups if the people really differ"
                    .into()
            }
            Self::Lone => "one side of the comparison rests on a single person, or on too few to \
                 show how people scatter; add people, or remove covariates"
                .into(),
            Self::Confounded(at) => format!(
                "covariate {} is confounded with the groups or conditions, which explain over 90% \
                 of it, so their effects cannot be told apart; leave out one or the other",
                name(at)
            ),
            Self::Overlapping([a, b]) => format!(
                "covariates {} and {} explain over 90% of each other, so their effects cannot be \
                 told apart; leave one out",
                name(a),
                name(b)
            ),
            Self::Inestimable => {
                "the covariates and the design together leave nothing to estimate \
                 it from; remove covariates"
                    .into()
            }
        }
    }
}

/// One contrast in one panel.
pub struct Part {
    pub row: usize,
    pub panel: usize,
    pub people: People,
}

/// Contrasts that are judged together.
pub struct Family<'a> {
    panels: &'a [Panel],
    pub parts: Vec<Part>,
    /// (row, panel, why).
    pub refusals: Vec<(usize, usize, Refusal)>,
    /// (row, channel, why), once the family is known to be [`answerable`](Self::answerable).
    pub left_out: Vec<(usize, usize, String)>,
    /// Whether every contrast is a difference or an effect, and not a level.
    pub compares: bool,
    /// The rows that compare conditions within groups.
    of_conditions: Vec<bool>,
}

impl<'a> Family<'a> {
    pub fn new(panels: &'a [Panel], contrasts: ArrayView2<f64>) -> Result<Self> {
        ensure!(contrasts.nrows() > 0, Setting, "there is no contrast; give one at least");
        let (mut parts, mut refusals, mut of_conditions) = (vec![], vec![], vec![]);
        let mut compares = true;
        for (row, contrast) in contrasts.rows().into_iter().enumerate() {
            for (panel, Panel { design, .. }) in panels.iter().enumerate() {
                let contrast = design.standardised(contrast)?;
                let (cells, effects) = contrast.as_slice().split_at(design.cells());
                let [on_cells, on_effects] = [cells, effects].map(|x| x.iter().any(|w| *w != 0.0));
                ensure!(
                    on_cells != on_effects,
                    Setting,
                    "contrast {row} must weigh the cells or the covariates, and not both"
                );
                let cancel = |x: &[f64]| x.iter().sum::<f64>().abs() <= 1e-9 * contrast.amax();
                compares &= cancel(cells);
                of_conditions
                    .resize(row + 1, on_cells && cells.chunks(design.conditions).all(cancel));
                match People::new(design, &contrast) {
                    Ok(people) => parts.push(Part { row, panel, people }),
                    Err(refusal) => refusals.push((row, panel, refusal)),
                }
            }
        }
        Ok(Self { panels, parts, refusals, left_out: vec![], compares, of_conditions })
    }

    /// Without the contrasts that could be resampled, but would answer another question.
    pub fn screened(mut self) -> Self {
        self.parts.retain(|Part { row, panel, people }| {
            let Panel { design, named, .. } = &self.panels[*panel];
            let unpaired = self.of_conditions[*row] && *named && !design.is_crossed();
            let refusal = (unpaired.then_some(Refusal::NobodyInBoth)).or(people.doubt);
            self.refusals.extend(refusal.map(|refusal| (*row, *panel, refusal)));
            refusal.is_none()
        });
        self
    }

    /// What can be tested, or an error that says why nothing can.
    pub fn answerable(mut self, data: &Data) -> Result<Self> {
        ensure!(self.compares, Setting, "a tested contrast's weights on the cells must sum to 0");
        self = self.screened();
        if self.parts.is_empty() {
            return Err(Error::Unanswerable(self.refusals[0].2.reason(data)));
        }
        let count = self.arrangements();
        ensure!(
            count.recip() <= LEVEL,
            Unanswerable,
            "the {} people who count here are too few: their labels have only {count} \
             arrangements, so no p-value could be under {:.2}. It takes groups of 3 and 4, or 6 \
             people for a covariate or in both conditions",
            self.people(),
            count.recip()
        );
        for &(row, panel, refusal) in &self.refusals {
            let channels = self.panels[panel].channels.iter();
            self.left_out.extend(channels.map(|&channel| (row, channel, refusal.reason(data))));
        }
        Ok(self)
    }

    /// In the panel that has the most.
    pub fn arrangements(&self) -> f64 {
        let of = |panel: usize| {
            let own = self.parts.iter().filter(|part| part.panel == panel);
            arrangements(&own.map(|part| &part.people).collect::<Vec<_>>())
        };
        (0..self.panels.len()).map(of).fold(1.0, f64::max)
    }

    pub fn people(&self) -> usize {
        let ids = self.parts.iter().flat_map(|Part { panel, people, .. }| {
            people.people.iter().map(|person| self.panels[*panel].ids[person.subject])
        });
        ids.collect::<BTreeSet<_>>().len()
    }

    /// Signs are flipped in a paired design, unless they are too few to resolve a `level`.
    pub fn scheme(&self, level: f64) -> Scheme {
        let paired = self.parts.iter().all(|part| part.people.is_paired());
        let fine = level * (self.people() as f64 - 1.0).exp2() >= 5.0;
        if paired && fine { Scheme::Flips } else { Scheme::Rotations }
    }
}
