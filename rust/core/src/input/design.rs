//! Who was recorded, when and how often: the labels of [`Data`], arranged once for every use.

use super::data::Data;
use crate::error::{Result, ensure};
use crate::limits;
use nalgebra::{DMatrix, DVector};
use ndarray::{ArrayView1, ArrayView2};
use std::collections::HashMap;

/// One recording, which is one periodogram or several windows.
#[derive(Debug, Clone, PartialEq)]
pub struct Recording {
    pub windows: Vec<usize>,
    /// Its group and condition as one number: group × conditions + condition.
    pub cell: usize,
    pub subject: usize,
    /// Centred covariates of unit variance.
    pub covariates: Vec<f64>,
}

/// A level between the population and the periodograms, whose nodes each have an effect.
#[derive(Debug, Clone)]
pub struct Nesting {
    /// The name of its scales in the output.
    pub name: &'static str,
    pub nodes: usize,
    /// Each periodogram's node.
    pub node_of: Vec<usize>,
    /// Each node's node in the level above. Empty at the top.
    pub parents: Vec<usize>,
}

#[derive(Debug, Clone)]
pub struct Design {
    pub groups: usize,
    pub conditions: usize,
    pub subjects: usize,
    pub recordings: Vec<Recording>,
    /// Each periodogram's recording.
    pub owners: Vec<usize>,
    /// Whether the periodograms were given as windows of recordings.
    pub windowed: bool,
    /// The SD that each covariate was divided by.
    pub covariate_sd: Vec<f64>,
    /// From the top down. A level whose nodes all have one child is left out.
    pub nested: Vec<Nesting>,
}

/// How many distinct labels there are, once they are known to count from 0 with none skipped.
fn distinct(labels: &[usize], count: usize, kind: &str) -> Result<usize> {
    ensure!(
        labels.is_empty() || labels.len() == count,
        Data,
        "there are {} {kind} numbers for {count} series; give one for each",
        labels.len()
    );
    let mut seen = vec![false; labels.len()];
    labels.iter().filter(|&&label| label < count).for_each(|&label| seen[label] = true);
    let used = seen.iter().take_while(|seen| **seen).count();
    ensure!(
        labels.iter().all(|&label| label < used),
        Data,
        "{kind} {used} has no series; number the {kind}s from 0 with none skipped"
    );
    Ok(used.max(1))
}

/// Which of two or three values each one is, if there are no more and none occurs alone.
pub fn few_values(values: &[f64]) -> Option<Vec<usize>> {
    let near = 1e-9 * values.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
    let (mut seen, mut classes) = (Vec::<(f64, usize)>::new(), vec![]);
    for &value in values {
        let class = seen.iter().position(|(x, _)| (x - value).abs() <= near).unwrap_or(seen.len());
        match seen.get_mut(class) {
            Some((_, count)) => *count += 1,
            None if class < 3 => seen.push((value, 1)),
            None => return None,
        }
        classes.push(class);
    }
    (seen.len() > 1 && seen.iter().all(|(_, count)| *count > 1)).then_some(classes)
}

impl Design {
    /// Validates the data too.
    pub fn new(data: &Data) -> Result<Self> {
        data.validate()?;
        let count = data.series.len();
        let groups = distinct(&data.groups, count, "group")?;
        let conditions = distinct(&data.conditions, count, "condition")?;
        let subjects = distinct(&data.subjects, count, "subject")?;
        let windowed = !data.recordings.is_empty();
        let size = if windowed { distinct(&data.recordings, count, "recording")? } else { count };
        ensure!(
            groups * conditions + data.covariates.len() <= limits::COLUMNS,
            Data,
            "there are more than {} groups (times conditions) and covariates; merge or drop some",
            limits::COLUMNS
        );
        let owners = if windowed { data.recordings.clone() } else { (0..count).collect() };
        let mut windows = vec![vec![]; size];
        owners.iter().enumerate().for_each(|(at, &owner)| windows[owner].push(at));
        let label = |labels: &[usize], at: usize| labels.get(at).copied().unwrap_or(0);
        let cell = |at| label(&data.groups, at) * conditions + label(&data.conditions, at);
        for (at, first) in owners.iter().map(|&owner| windows[owner][0]).enumerate() {
            ensure!(
                (cell(at), label(&data.subjects, at))
                    == (cell(first), label(&data.subjects, first))
                    && data.covariates.iter().all(|x| x[at] == x[first]),
                Data,
                "series {first} and {at} are windows of one recording, but differ in group, \
                 condition, subject or a covariate; give them the same"
            );
        }
        let spreads: Vec<(f64, f64)> = (data.covariates.iter())
            .map(|x| {
                let values = windows.iter().map(|own| x[own[0]]);
                let mean = values.clone().sum::<f64>() / size as f64;
                (mean, (values.map(|x| (x - mean).powi(2)).sum::<f64>() / size as f64).sqrt())
            })
            .collect();
        // The recordings of a lone subject are the only replicates that there are.
        let repeated = subjects > 1;
        let recordings = windows.into_iter().enumerate().map(|(at, windows)| Recording {
            cell: cell(windows[0]),
            subject: if repeated { data.subjects[windows[0]] } else { at },
            covariates: (data.covariates.iter().zip(&spreads))
                .map(|(x, (mean, sd))| (x[windows[0]] - mean) / sd)
                .collect(),
            windows,
        });
        let mut design = Self {
            groups,
            conditions,
            subjects: if repeated { subjects } else { size },
            recordings: recordings.collect(),
            owners,
            windowed,
            covariate_sd: spreads.iter().map(|spread| spread.1).collect(),
            nested: vec![],
        };
        design.check_cells()?;
        design.nested = design.nest();
        Ok(design)
    }

    pub fn cells(&self) -> usize {
        self.groups * self.conditions
    }

    /// The regression's columns: the cells, then the covariates.
    pub fn known(&self) -> usize {
        self.cells() + self.covariate_sd.len()
    }

    /// Each subject's recordings.
    pub fn by_subject(&self) -> Vec<Vec<usize>> {
        let mut own = vec![vec![]; self.subjects];
        self.recordings.iter().enumerate().for_each(|(at, one)| own[one.subject].push(at));
        own
    }

    /// Whether anyone was recorded in two conditions.
    pub fn is_crossed(&self) -> bool {
        let mut first = vec![None; self.subjects];
        self.recordings.iter().any(|one| *first[one.subject].get_or_insert(one.cell) != one.cell)
    }

    /// A caller's contrast, whose covariates are in their own units, on the regression's columns.
    pub fn standardised(&self, contrast: ArrayView1<f64>) -> Result<DVector<f64>> {
        ensure!(
            contrast.len() == self.known() && contrast.iter().all(|x| x.is_finite()),
            Setting,
            "a contrast needs {} finite weights: one for each cell, then for each covariate",
            self.known()
        );
        let sd = |c: usize| c.checked_sub(self.cells()).map_or(1.0, |c| self.covariate_sd[c]);
        Ok(DVector::from_fn(contrast.len(), |c, _| contrast[c] / sd(c)))
    }

    /// The mean over each recording's windows of `values` (periodogram, any).
    pub fn typical(&self, values: ArrayView2<f64>) -> Result<DMatrix<f64>> {
        ensure!(values.nrows() == self.owners.len(), Data, "give a value for each series");
        Ok(DMatrix::from_fn(self.recordings.len(), values.ncols(), |at, k| {
            let own = &self.recordings[at].windows;
            own.iter().map(|&window| values[(window, k)]).sum::<f64>() / own.len() as f64
        }))
    }

    /// The recording that a periodogram belongs to.
    pub fn of(&self, series: usize) -> &Recording {
        &self.recordings[self.owners[series]]
    }

    /// (column, value) for a recording's cell and each of its covariates.
    pub fn predictors<'a>(
        &self,
        of: &'a Recording,
    ) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        std::iter::once((of.cell, 1.0)).chain((self.cells()..).zip(of.covariates.iter().copied()))
    }

    fn check_cells(&self) -> Result<()> {
        let (mut filled, mut seen) = (vec![false; self.cells()], vec![(None, 0); self.subjects]);
        for Recording { cell, subject, .. } in &self.recordings {
            filled[*cell] = true;
            let (group, count) = &mut seen[*subject];
            *count += 1;
            ensure!(
                *group.get_or_insert(cell / self.conditions) == cell / self.conditions,
                Data,
                "subject {subject} is in two groups; give what varies within a person as conditions"
            );
            ensure!(
                *count <= limits::REPEATS,
                Data,
                "subject {subject} has over {} recordings; join them as windows or segments",
                limits::REPEATS
            );
        }
        let empty = filled.iter().position(|filled| !filled).unwrap_or(0);
        ensure!(
            filled[empty],
            Data,
            "group {} has no series in condition {}, so its spectrum there cannot be estimated; \
             leave out that group or that condition",
            empty / self.conditions,
            empty % self.conditions
        );
        Ok(())
    }

    fn nest(&self) -> Vec<Nesting> {
        let numbered = |name, key: &dyn Fn(usize) -> (usize, usize)| {
            let mut numbers = HashMap::new();
            let mut number = |key| {
                let next = numbers.len();
                *numbers.entry(key).or_insert(next)
            };
            let node_of = (0..self.owners.len()).map(|at| number(key(at))).collect();
            Nesting { name, nodes: numbers.len(), node_of, parents: vec![] }
        };
        let mut levels = vec![];
        let mut below = self.owners.len();
        for level in [
            numbered("recording_scale", &|at| (self.owners[at], 0)),
            numbered("response_scale", &|at| (self.of(at).subject, self.of(at).cell)),
            numbered("subject_scale", &|at| (self.of(at).subject, 0)),
        ] {
            if (2..below).contains(&level.nodes) {
                below = level.nodes;
                levels.insert(0, level);
            }
        }
        for at in 1..levels.len() {
            let mut parents = vec![0; levels[at].nodes];
            let pairs = levels[at].node_of.iter().zip(&levels[at - 1].node_of);
            pairs.for_each(|(&node, &parent)| parents[node] = parent);
            levels[at].parents = parents;
        }
        levels
    }
}
