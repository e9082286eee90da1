//! Tests, regions and simultaneous bounds, by resampling people in ways that the design allows.
//!
//! A contrast is a row of weights on the cells (group × conditions + condition) and then on the
//! covariates, as in [`Summary::contrasts`](crate::summary::Summary::contrasts). Results depend on
//! the seed, and not on the number of threads.
//!
//! `people` reduces a contrast to a row for each person, `block` prepares their values, and `draws`
//! resamples them. `features`, `shapes` and `clusters` are what the statistics are made of.

mod block;
mod clusters;
mod draws;
mod features;
mod panel;
mod people;
mod shapes;
#[cfg(test)]
mod tests;

use crate::error::{Error, Result, ensure};
use crate::input::data::{Data, Periodogram};
use crate::limits;
use crate::math::parallel::available_threads;
use crate::summary::{Band, Estimate, bands, check_probability, regress};
use block::{Block, Outcome, Scatter, normal_score, t_score};
use clusters::Map;
use draws::{Law, Scheme, resample};
use features::Grid;
use nalgebra::DMatrix;
use ndarray::{Array2, ArrayView2, Axis};
use panel::{Family, LEVEL, Panel};
use statrs::function::erf::erfc_inv;
use std::borrow::Cow;
use std::f64::consts::{PI, SQRT_2};

/// The shapes' share of a test's level. The bands have the rest.
const SHAPE_SHARE: f64 = 2.0 / 3.0;

/// How to resample.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Resampling {
    /// How many times. Where a paired design has fewer arrangements, each is tried once.
    pub resamples: usize,
    /// Fixes the result.
    pub seed: u64,
    /// 0 for all that are available.
    pub threads: usize,
}

impl Default for Resampling {
    fn default() -> Self {
        Self { resamples: 1999, seed: 0, threads: 0 }
    }
}

impl Resampling {
    fn threads(&self) -> usize {
        if self.threads == 0 { available_threads() } else { self.threads.min(limits::CHAINS) }
    }
}

/// One channel of a study: its data, and a number for each of its subjects that is theirs in every
/// channel. Without subjects, each recording is one.
pub type Channel<'a> = (&'a Data, &'a [usize]);

/// Whether spectra differ.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Test {
    /// The contrasts' squared size along the principal shapes, over that expected by chance.
    pub statistic: f64,
    /// The chance of evidence as strong, in the shapes or in the bands, if nothing differs.
    pub p_value: f64,
    /// How many people it rests on.
    pub people: usize,
    /// Each contrast and channel that had to be left out, with the reason.
    pub left_out: Vec<(usize, usize, String)>,
}

/// Where spectra differ.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Regions {
    /// The angles that were compared. Nothing under `floor` was.
    pub angles: Vec<f64>,
    /// See `angles`.
    pub floor: f64,
    /// (channel, angle): the family-wise p-value of the cluster that a point is in, or else 1.
    pub p_values: Array2<f64>,
    /// Each point's cluster, from 1, negated where the contrast is negative; or else 0.
    pub clusters: Array2<i32>,
    /// As for a [`Test`].
    pub left_out: Vec<(usize, usize, String)>,
}

/// The channels of one study, or the one channel of a fit.
pub struct Resampler<'a> {
    channels: Vec<&'a Data>,
    panels: Vec<Panel>,
    settings: Resampling,
    load: Option<Load<'a>>,
}

/// Gives the periodograms of the channel with this number.
pub type Load<'a> = &'a (dyn Fn(usize) -> Vec<Periodogram> + Sync);

impl<'a> Resampler<'a> {
    /// For the data of one fit.
    pub fn new(data: &'a Data, settings: Resampling) -> Result<Self> {
        Self::over_channels(&[(data, &[])], settings)
    }

    /// For channels that share a design, though each may lack some recordings.
    pub fn over_channels(channels: &[Channel<'a>], settings: Resampling) -> Result<Self> {
        ensure!(
            (19..=limits::RESAMPLES).contains(&settings.resamples),
            Setting,
            "resamples is {}; give between 19 and {}",
            settings.resamples,
            limits::RESAMPLES
        );
        let panels = Panel::all(channels)?;
        let channels = channels.iter().map(|one| one.0).collect();
        Ok(Self { channels, panels, settings, load: None })
    }

    /// Takes only the labels from the channels' data, and has `load` give their periodograms one
    /// channel at a time. A large study then need not be held at once.
    pub fn loading(self, load: Load<'a>) -> Self {
        Self { load: Some(load), ..self }
    }

    fn data(&self, channel: usize) -> Result<Cow<'a, Data>> {
        let labelled = self.channels[channel];
        let Some(load) = self.load else { return Ok(Cow::Borrowed(labelled)) };
        let data = Data { series: load(channel), ..labelled.clone() };
        ensure!(
            data.series.len() == labelled.series.len(),
            Data,
            "channel {channel} has labels for {} series; give a periodogram for each",
            labelled.series.len()
        );
        data.validate()?;
        Ok(Cow::Owned(data))
    }

    /// `f` of each channel's data.
    fn each<R>(&self, f: impl Fn(&Data) -> Result<R>) -> Result<Vec<R>> {
        (0..self.channels.len()).map(|channel| f(&*self.data(channel)?)).collect()
    }

    fn grid(&self) -> Result<Grid> {
        let first = &self.panels[0];
        Ok(Grid::new(&*self.data(first.channels[0])?, &first.design))
    }

    /// Each panel's (recording, channel × node), and the nodes that every channel has, from each
    /// channel's `own` [`Grid::spectra`].
    fn spectra(&self, own: &[(Array2<f64>, Vec<bool>)]) -> Result<(Vec<DMatrix<f64>>, Vec<usize>)> {
        let nodes: Vec<usize> =
            (0..own[0].1.len()).filter(|&node| own.iter().all(|(_, kept)| kept[node])).collect();
        ensure!(!nodes.is_empty(), Data, "the series share no frequencies; use longer ones");
        let kept: Vec<_> = own.iter().map(|(logs, _)| logs.select(Axis(1), &nodes)).collect();
        Ok((self.side_by_side(&kept)?, nodes))
    }

    fn side_by_side(&self, values: &[Array2<f64>]) -> Result<Vec<DMatrix<f64>>> {
        let views: Vec<_> = values.iter().map(|own| own.view()).collect();
        self.panels.iter().map(|panel| panel.side_by_side(&views)).collect()
    }

    fn answerable(&self, contrasts: ArrayView2<f64>) -> Result<Family<'_>> {
        Family::new(&self.panels, contrasts)?.answerable(self.channels[0])
    }

    /// Tests whether any of the `contrasts` differs from 0, at any frequency in any channel.
    ///
    /// It looks at the principal shapes of the log spectra, and at the power in each of `bands`, and
    /// pays for looking at both. Without bands it takes octaves. A design that cannot answer gives
    /// [`Error::Unanswerable`].
    pub fn test(&self, contrasts: ArrayView2<f64>, bands: &[Band]) -> Result<Test> {
        self.test_with_ratios(contrasts, bands, &[])
    }

    /// The same, looking also at the ratio of each pair of `bands` whose positions are in `ratios`.
    pub fn test_with_ratios(
        &self,
        contrasts: ArrayView2<f64>,
        bands: &[Band],
        ratios: &[[usize; 2]],
    ) -> Result<Test> {
        bands::check(bands)?;
        ensure!(
            ratios.iter().all(|&[over, under]| over != under && over.max(under) < bands.len()),
            Setting,
            "ratios must be pairs of different band numbers under {}",
            bands.len()
        );
        let (family, grid) = (self.answerable(contrasts)?, self.grid()?);
        let octaves = [[0.0, 1.0], [1.0, 2.0], [2.0, 4.0], [4.0, 8.0], [8.0, 16.0]];
        let octaves = octaves.map(|band| band.map(|sixteenths| sixteenths * PI / 16.0));
        let bands = if bands.is_empty() { &octaves } else { bands };
        let threads = self.settings.threads();
        let both = |data: &Data| {
            Ok((grid.spectra(data, threads)?, grid.powers(data, bands, ratios, threads)?))
        };
        let (spectra, powers): (Vec<_>, Vec<_>) = self.each(both)?.into_iter().unzip();
        let (spectra, powers) = (self.spectra(&spectra)?.0, self.side_by_side(&powers)?);

        let (mut blocks, mut shares) = (vec![], vec![]);
        for part in &family.parts {
            let (people, panel) = (&part.people, &self.panels[part.panel]);
            let scores = shapes::scores(&Scatter::new(people, people.reduce(&spectra[part.panel])));
            blocks.push(Scatter::unscaled(people, scores).as_given(&panel.ids));
            blocks.push(
                Scatter::new(people, people.reduce(&powers[part.panel])).for_test(&panel.ids),
            );
            shares.push(panel.channels.len() as f64);
        }
        let total: f64 = shares.iter().sum();
        let found = resample(&blocks, family.scheme(LEVEL), &self.settings, |outcomes| {
            outcomes.chunks(2).zip(&shares).fold([0.0; 2], |[shape, band], (own, share)| {
                [shape + own[0].ratio() * share / total, own[1].largest(band)]
            })
        })?;
        let [shapes, bands] = [0, 1].map(|at| Law::new(found.iter().map(|both| both[at])));
        let evidence = |&[shape, band]: &[f64; 2]| {
            let (shape, band) = (shapes.tail(shape), bands.tail(band));
            // Where one statistic ties, the other decides.
            (SHAPE_SHARE / shape).max((1.0 - SHAPE_SHARE) / band)
                * (1.0 - 0.01 * (shape + band).ln())
        };
        let p_value = Law::new(found.iter().map(evidence)).tail(evidence(&found[0]));
        Ok(Test {
            statistic: found[0][0],
            p_value: p_value.max(family.arrangements().recip()),
            people: family.people(),
            left_out: family.left_out,
        })
    }

    /// Finds clusters of neighbouring angles and channels in which one `contrast` differs from 0.
    /// `neighbours` are pairs of channels. The p-values allow for every row of `contrasts`, and there
    /// is a result for each.
    pub fn regions(
        &self,
        contrasts: ArrayView2<f64>,
        neighbours: &[[usize; 2]],
    ) -> Result<Vec<Regions>> {
        let count = self.channels.len();
        ensure!(
            neighbours.as_flattened().iter().all(|&channel| channel < count),
            Setting,
            "neighbours must be pairs of channel numbers under {count}"
        );
        let (family, grid) = (self.answerable(contrasts)?, self.grid()?);
        let own = self.each(|data| grid.spectra(data, self.settings.threads()))?;
        let (spectra, nodes) = self.spectra(&own)?;
        let blocks: Vec<Block> = (family.parts.iter())
            .map(|part| {
                let values =
                    clusters::smoothed(&part.people.reduce(&spectra[part.panel]), nodes.len());
                Scatter::new(&part.people, values).for_test(&self.panels[part.panel].ids)
            })
            .collect();
        let map = Map::new(count, nodes.len(), neighbours);
        let scores = |outcomes: &[Outcome], row: usize| {
            let own = outcomes.iter().zip(&family.parts).filter(|(_, part)| part.row == row);
            map.scores(own.map(|(&one, part)| (one, &self.panels[part.panel].channels[..])))
        };
        let law = Law::new(resample(&blocks, family.scheme(LEVEL), &self.settings, |outcomes| {
            let mut largest = 0.0;
            for row in 0..contrasts.nrows() {
                map.clusters(scores(outcomes, row), |_, mass| largest = mass.abs().max(largest));
            }
            largest
        })?);
        let observed: Vec<_> = blocks.iter().map(|block| block.observed.row(0)).collect();
        let least = family.arrangements().recip();
        let regions = |row: usize| {
            let mut p_values = Array2::ones((count, nodes.len()));
            let (mut clusters, mut number) = (Array2::zeros(p_values.dim()), 0);
            map.clusters(scores(&observed, row), |points, mass| {
                number += 1;
                for at in points.iter().map(|point| (point / nodes.len(), point % nodes.len())) {
                    p_values[at] = law.tail(mass.abs()).max(least);
                    clusters[at] = if mass > 0.0 { number } else { -number };
                }
            });
            let angles = nodes.iter().map(|&node| grid.angle(node)).collect();
            let left_out = family.left_out.iter().filter(|one| one.0 == row).cloned().collect();
            Regions { angles, floor: grid.floor, p_values, clusters, left_out }
        };
        Ok((0..contrasts.nrows()).map(regions).collect())
    }

    /// For each of the `contrasts`, why its interval would not answer the question that it seems
    /// to: nobody is in both conditions, a covariate is confounded, or a side has too few people.
    pub fn doubts(&self, contrasts: ArrayView2<f64>) -> Result<Vec<Option<String>>> {
        let mut doubts = vec![None; contrasts.nrows()];
        for (row, _, refusal) in Family::new(&self.panels[..1], contrasts)?.screened().refusals {
            doubts[row] = Some(refusal.reason(self.channels[0]));
        }
        Ok(doubts)
    }

    /// The `contrasts` of each channel's `values` (periodogram, measure), as (contrast, measure).
    /// Each comes with the half width at which all the intervals hold together with chance `prob`.
    /// `together` is as for [`Summary::contrasts`](crate::summary::Summary::contrasts).
    pub fn bounds(
        &self,
        values: &[ArrayView2<f64>],
        contrasts: ArrayView2<f64>,
        together: bool,
        prob: f64,
    ) -> Result<Vec<Array2<(Estimate, f64)>>> {
        check_probability(prob)?;
        ensure!(values.len() == self.channels.len(), Data, "give values for each channel");
        let of_channel = |(channel, own): (usize, &ArrayView2<f64>)| {
            let holds = |panel: &&Panel| panel.channels.contains(&channel);
            let design = &self.panels.iter().find(holds).unwrap_or(&self.panels[0]).design;
            regress(design, &design.typical(*own)?, contrasts, together)
        };
        let estimates = values.iter().enumerate().map(of_channel).collect::<Result<Vec<_>>>()?;
        let score = |one: &Estimate| normal_score((one.value / one.error).powi(2), one.degrees);
        let largest = estimates.iter().flatten().map(score).fold(0.0, f64::max);
        let tests = estimates.iter().map(Array2::len).sum();
        let critical = self.critical(values, contrasts, prob, largest, tests)?;
        let bounded = |one: Estimate| {
            let [value, _, upper, _] = one.interval(prob)?;
            let reach = (t_score(critical, one.degrees) * one.error).max(upper - value);
            Ok((one, if tests > 1 { reach } else { upper - value }))
        };
        let all = |own: Array2<Estimate>| {
            let shape = own.dim();
            let flat: Vec<_> = own.into_iter().map(bounded).collect::<Result<_>>()?;
            Array2::from_shape_vec(shape, flat).map_err(|cause| Error::Data(cause.to_string()))
        };
        estimates.into_iter().map(all).collect()
    }

    /// The normal score that the largest of so many `tests` stays under with chance `prob`.
    fn critical(
        &self,
        values: &[ArrayView2<f64>],
        contrasts: ArrayView2<f64>,
        prob: f64,
        observed: f64,
        tests: usize,
    ) -> Result<f64> {
        let family = Family::new(&self.panels, contrasts)?;
        let resolved = (1.0 - prob) * self.settings.resamples as f64 >= 1.0;
        if !family.refusals.is_empty() || !resolved || tests < 2 {
            return Ok(SQRT_2 * erfc_inv((1.0 - prob) / tests.max(1) as f64));
        }
        let own = self.panels.iter().map(|panel| panel.side_by_side(values));
        let own: Vec<_> = own.collect::<Result<_>>()?;
        let scatters: Vec<_> = (family.parts.iter())
            .map(|part| {
                (Scatter::new(&part.people, part.people.reduce(&own[part.panel])), part.panel)
            })
            .collect();
        let critical = |scheme, block: fn(&Scatter, &[usize]) -> Block| {
            let blocks: Vec<_> =
                scatters.iter().map(|(one, panel)| block(one, &self.panels[*panel].ids)).collect();
            let found = resample(&blocks, scheme, &self.settings, |outcomes| {
                outcomes.iter().fold(0.0, |least, outcome| outcome.largest(least))
            })?;
            Ok(Law::new(found.into_iter().skip(1)).critical(prob))
        };
        // A large contrast makes the residuals under the null all alike, and their bound too short.
        let mut under_null = 0.0;
        if family.compares {
            under_null = critical(family.scheme(1.0 - prob), |one, ids| one.under_null(ids))?;
            if observed <= under_null {
                return Ok(under_null);
            }
        }
        Ok(under_null.max(critical(Scheme::Rotations, |one, ids| one.about_estimate(ids))?))
    }
}
