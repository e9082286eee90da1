//! One chain's series, and the passes over them. These are all that runs in parallel.

use super::block::{Block, Context, Scratch};
use super::centred::Products;
use super::pending::Pending;
use super::population::Local;
use super::statistics::Statistics;
use crate::error::Result;
use crate::math::kernel::lanes::{WIDTH, read_lane, vectorised};
use crate::math::parallel::{Workers, chunk_size};
use crate::model::problem::{Problem, Shape};
use pulp::Simd;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// Sums over some series.
pub struct Sums {
    /// For the known columns at the current and the trial local scales, then for all columns.
    pub statistics: [Statistics; 3],
    pub products: Products,
    /// Rows that the last pass wrote for each series. They are not merged.
    rows: Vec<f64>,
}

/// Series that one thread handles together.
struct Chunk<'a, S> {
    blocks: Vec<Block<'a, S>>,
    sums: Sums,
}

/// Whether step 1 moves the series' scales, and what it gathers for the moves that follow it.
#[derive(Clone)]
pub struct Wanted {
    pub scales: bool,
    pub statistics: Range<usize>,
    pub trial: Option<Local>,
    /// Each series' [evidence](Block::write_evidence), as its rows.
    pub evidence: bool,
}

impl Wanted {
    pub const SCALES: Self = Self { scales: true, statistics: 0..0, trial: None, evidence: false };
}

pub struct Cohort<'a, S> {
    simd: S,
    workers: Workers<'a>,
    chunks: Vec<Chunk<'a, S>>,
    chunk_size: usize,
    /// A chunk borrows one, so that each thread works in memory that its cache holds.
    scratches: Mutex<Vec<Scratch<S>>>,
    pub pending: Pending,
    /// Whether the law of θ has moved since step 1 without carrying θ along.
    pub is_stale: bool,
}

impl<'a, S: Simd> Cohort<'a, S> {
    pub fn new(
        simd: S,
        problem: &'a Problem<'a>,
        chain: usize,
        workers: Workers<'a>,
    ) -> Result<Self> {
        let (shape, count) = (problem.shape, problem.units.len());
        let (known, size) = (Shape { modes: 0, ..shape }, chunk_size(count));
        let chunks = workers.map(0..count.div_ceil(size), |chunk: usize| {
            let firsts: Vec<_> =
                (chunk * size..count.min((chunk + 1) * size)).step_by(WIDTH).collect();
            let block = |at: usize| Ok(Block::new(simd, problem, chain, at..count.min(at + WIDTH)));
            Ok(Chunk {
                blocks: workers.serial().map(firsts, block)?,
                sums: Sums {
                    statistics: [known, known, shape].map(Statistics::new),
                    products: Products::new(shape),
                    rows: vec![],
                },
            })
        })?;
        let (scratches, pending) = (Mutex::default(), Pending::new(shape));
        Ok(Self { simd, workers, chunks, chunk_size: size, scratches, pending, is_stale: true })
    }

    /// The block that holds a unit, and its lane there.
    pub fn locate(&self, unit: usize) -> (&Block<'a, S>, usize) {
        let own = unit % self.chunk_size;
        (&self.chunks[unit / self.chunk_size].blocks[own / WIDTH], own % WIDTH)
    }

    /// Each series' spread.
    pub fn spreads(&self) -> Vec<f64> {
        let blocks = self.chunks.iter().flat_map(|chunk| &chunk.blocks);
        let own = blocks.flat_map(|block| &block.spread.values()[..block.units.len()]);
        own.map(|spread| spread * self.pending.spread_factor).collect()
    }

    /// Writes each series' θ.
    pub fn write_thetas(&self, p: usize, out: &mut [f64]) -> Result<()> {
        let parts: Vec<_> = self.chunks.iter().zip(out.chunks_mut(self.chunk_size * p)).collect();
        let write = |(chunk, out): (&Chunk<S>, &mut [f64])| {
            for (block, out) in chunk.blocks.iter().zip(out.chunks_mut(WIDTH * p)) {
                for (lane, (unit, row)) in block.units.clone().zip(out.chunks_mut(p)).enumerate() {
                    let is_carried = self.pending.carried.get(unit) == Some(&true);
                    read_lane(if is_carried { &block.candidate } else { &block.theta }, lane, row);
                }
            }
            Ok(())
        };
        self.workers.map(parts, write).map(drop)
    }

    /// The sums over all series from the last passes.
    pub fn sums(&self) -> &Sums {
        &self.chunks[0].sums
    }

    pub fn sums_mut(&mut self) -> &mut Sums {
        &mut self.chunks[0].sums
    }

    /// The rows that the last pass wrote for each series.
    pub fn rows(&self) -> Vec<f64> {
        self.chunks.iter().map(|chunk| &chunk.sums.rows[..]).collect::<Vec<_>>().concat()
    }

    /// Brings each block up to date with what is pending, and has it `add` to its chunk's sums.
    #[inline(always)]
    fn pass(
        &mut self,
        shape: Shape,
        clear: impl Fn(&mut Sums) + Sync,
        add: impl Fn(&mut Block<'a, S>, &mut Scratch<S>, &mut Sums) + Sync,
        merge: impl Fn(&mut Sums, &Sums) + Sync,
    ) -> Result<()> {
        let Self { simd, workers, chunks, scratches, pending, .. } = self;
        let scratches = &*scratches;
        let spare = || scratches.lock().unwrap_or_else(PoisonError::into_inner);
        let visit = |Chunk { blocks, sums }: &mut Chunk<'a, S>| {
            let borrowed = spare().pop();
            let mut scratch = borrowed.unwrap_or_else(|| Scratch::new(*simd, shape));
            sums.rows.clear();
            clear(sums);
            for block in blocks {
                workers.check()?;
                vectorised!(*simd, {
                    pending.apply(block);
                    add(block, &mut scratch, sums);
                });
            }
            spare().push(scratch);
            Ok(())
        };
        workers.reduce(chunks, &visit, &|into: &mut Chunk<S>, from: &Chunk<S>| {
            merge(&mut into.sums, &from.sums);
        })?;
        self.pending.clear();
        Ok(())
    }

    /// Step 1.
    pub fn update(&mut self, cx: Context, wanted: &Wanted) -> Result<()> {
        let (local, shape) = (cx.population.local, cx.problem.shape);
        let (locals, stale) = ([local, wanted.trial.unwrap_or(local)], self.is_stale);
        self.is_stale = false;
        self.pass(
            shape,
            |sums| {
                sums.statistics[wanted.statistics.clone()].iter_mut().for_each(Statistics::clear);
            },
            #[inline(always)]
            |block, s, sums| {
                block.update(cx, wanted.scales, stale, s);
                let statistics = &mut sums.statistics[wanted.statistics.clone()];
                if let Some(first) = statistics.first() {
                    block.write_residual(cx, first.columns, s);
                }
                for (statistics, local) in statistics.iter_mut().zip(locals) {
                    block.write_shrink(local, block.spread, &cx.problem.decay, &mut s.shrink);
                    statistics.add(block, wanted.trial.is_some(), s);
                }
                if wanted.evidence {
                    block.write_law(cx, s);
                    block.write_evidence(s);
                    for first in (0..block.units.len()).map(|lane| lane * shape.padded()) {
                        s.rows.iter().for_each(|rows| sums.rows.extend(&rows[first..][..shape.p]));
                    }
                }
            },
            |into, from| {
                for at in wanted.statistics.clone() {
                    into.statistics[at].merge(&from.statistics[at]);
                }
            },
        )
    }

    /// Carries each θ to the `candidate` population. Returns each series' log ratio of the weights w.
    pub fn carry(&mut self, candidate: Context) -> Result<Vec<f64>> {
        self.list(
            candidate.problem.shape,
            #[inline(always)]
            |block, s, rows| {
                block.carry(candidate, s);
                rows.extend(
                    &(block.candidate_weight - block.log_weight).values()[..block.units.len()],
                );
            },
        )
    }

    /// A pass that sums nothing, and returns the rows that each block has `added`.
    #[inline(always)]
    pub fn list(
        &mut self,
        shape: Shape,
        added: impl Fn(&mut Block<'a, S>, &mut Scratch<S>, &mut Vec<f64>) + Sync,
    ) -> Result<Vec<f64>> {
        self.pass(
            shape,
            |_| (),
            #[inline(always)]
            |block, s, sums| added(block, s, &mut sums.rows),
            |_, _| (),
        )?;
        Ok(self.rows())
    }

    /// Sums the products for step 3.
    pub fn multiply(&mut self, cx: Context) -> Result<()> {
        self.pass(
            cx.problem.shape,
            |sums| sums.products.clear(),
            #[inline(always)]
            |block, s, sums| sums.products.add(block, cx, s, &mut sums.rows),
            |into, from| into.products.merge(&from.products),
        )
    }
}
