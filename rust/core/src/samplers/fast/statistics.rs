//! The sums over series from which step 2 moves the population.

use super::block::{Block, Scratch};
use crate::math::kernel::lanes::{dot_lanes, log_product};
use crate::math::linalg::{add_scaled, combine, packed};
use crate::model::problem::Shape;
use pulp::Simd;

/// Weighted sums of squares and products over series. Entry (i, j) of the packed triangle holds a
/// padded row, with one sum for each coefficient. The last row of the triangle stands for y.
pub struct Statistics {
    pub width: usize,
    pub columns: usize,
    pub sums: Vec<f64>,
    /// Twice the log density of the y if every column were zero: of the intercept, then of the cosines.
    pub heights: [f64; 2],
}

impl Statistics {
    pub fn new(shape: Shape) -> Self {
        let (width, columns) = (shape.padded(), shape.columns());
        Self {
            width,
            columns,
            sums: vec![0.0; packed(columns, columns) * width],
            heights: [0.0; 2],
        }
    }

    pub fn clear(&mut self) {
        self.sums.fill(0.0);
        self.heights = [0.0; 2];
    }

    pub fn merge(&mut self, other: &Self) {
        add_scaled(&mut self.sums, 1.0, &other.sums);
        add_scaled(&mut self.heights, 1.0, &other.heights);
    }

    #[inline(always)]
    pub fn row(&self, i: usize, j: usize) -> &[f64] {
        &self.sums[packed(i.max(j), i.min(j)) * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize, j: usize) -> &mut [f64] {
        &mut self.sums[packed(i, j) * self.width..][..self.width]
    }

    /// Adds a block, given its shrinkage, and its residual without this regression's columns. The
    /// `heights` matter only where local scales are compared.
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, block: &Block<S>, heights: bool, s: &mut Scratch<S>) {
        let (count, last) = (block.units.len(), self.columns);
        block.write_evidence(s);
        if heights {
            for (height, rows) in self.heights.iter_mut().zip([0..1, 1..s.shrink.len()]) {
                let determinant = log_product(block.simd, &s.shrink[rows.clone()]);
                *height -= dot_lanes(-determinant, &s.weighted[rows.clone()], &s.residual[rows])
                    .sum(count);
            }
        }
        for (i, u) in block.terms.iter().take_while(|term| term.0 < last) {
            combine(self.row_mut(last, *i), &u.values()[..count], &s.rows[1]);
        }
        block.for_each_pair(
            last,
            #[inline(always)]
            |i, j, product| combine(self.row_mut(i, j), &product.values()[..count], &s.rows[0]),
        );
    }
}
