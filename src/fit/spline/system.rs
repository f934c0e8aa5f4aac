//! The normal equations of one step: block tridiagonal, a block per expiry.
//!
//! Each term added is a weighted square, weight · (value + row · step)², and solving gives the
//! step that minimises their sum. Cost is linear in the terms and in the expiries.

use ndarray::{Array2, Array3};

use super::cholesky;

/// Coefficients of a few neighbouring unknowns of one block.
#[derive(Debug, Clone, Copy)]
pub(super) struct Row<const L: usize> {
    pub start: usize,
    pub values: [f64; L],
}

impl<const L: usize> Row<L> {
    #[inline(always)]
    pub fn dot(&self, unknowns: &[f64]) -> f64 {
        self.values.iter().zip(&unknowns[self.start..self.start + L]).map(|(value, unknown)| value * unknown).sum()
    }

    #[inline(always)]
    pub fn scaled(self, factor: f64) -> Self {
        Self { values: times(self.values, factor), ..self }
    }

    /// Its values for the `L` unknowns from `start` on.
    pub fn within(&self, start: usize) -> [f64; L] {
        std::array::from_fn(|at| self.values.get((start + at).wrapping_sub(self.start)).copied().unwrap_or(0.0))
    }
}

#[derive(Debug, Clone)]
pub(super) struct System {
    width: usize,
    /// Only the upper triangle of each block is read.
    diagonal: Vec<f64>,
    /// Block `j` has the rows of expiry `j` and the columns of expiry `j + 1`.
    coupling: Vec<f64>,
    right: Vec<f64>,
    awake: Vec<bool>,
}

impl System {
    /// `width` must be a multiple of four.
    pub fn new(blocks: usize, width: usize) -> Self {
        let cells = blocks * width * width;
        Self {
            width,
            diagonal: vec![0.0; cells],
            coupling: vec![0.0; cells],
            right: vec![0.0; blocks * width],
            awake: vec![true; blocks],
        }
    }

    /// Starts a step in which only the `awake` blocks move. Terms in the others are ignored.
    pub fn begin(&mut self, awake: impl IntoIterator<Item = bool>) {
        self.awake.clear();
        self.awake.extend(awake);
        for part in [&mut self.diagonal, &mut self.coupling, &mut self.right] {
            let blocks = part.len() / self.awake.len();
            part.chunks_exact_mut(blocks)
                .zip(&self.awake)
                .filter(|(_, awake)| **awake)
                .for_each(|(block, _)| block.fill(0.0));
        }
    }

    /// Starts a step in which every block moves.
    pub fn clear(&mut self) {
        self.begin(std::iter::repeat_n(true, self.awake.len()));
    }

    /// Minus the gradient of the terms added so far, block after block.
    #[cfg(test)]
    pub fn right_side(&self) -> &[f64] {
        &self.right
    }

    pub fn is_awake(&self, block: usize) -> bool {
        self.awake[block]
    }

    #[inline(always)]
    pub fn add<const L: usize>(&mut self, block: usize, row: Row<L>, value: f64, weight: f64) {
        outer(&mut self.diagonal, self.width, block, row.scaled(weight), row);
        self.push(block, row, -weight * value);
    }

    /// A term in the unknowns of `block` and of the block after it.
    #[inline(always)]
    pub fn add_across<const L: usize>(&mut self, block: usize, rows: [Row<L>; 2], value: f64, weight: f64) {
        self.add(block, rows[0], value, weight);
        self.add(block + 1, rows[1], value, weight);
        outer(&mut self.coupling, self.width, block, rows[0].scaled(weight), rows[1]);
    }

    /// Adds `weight` against a step in each of the first `count` unknowns of every block.
    pub fn damp(&mut self, count: usize, weight: f64) {
        for block in self.diagonal.chunks_exact_mut(self.width * self.width) {
            block.iter_mut().step_by(self.width + 1).take(count).for_each(|cell| *cell += weight);
        }
    }

    /// Adds ready-made sums to the matrix, at the row `at` of `block`.
    #[inline(always)]
    pub fn add_sums<const L: usize>(&mut self, block: usize, at: usize, sums: Row<L>) {
        add_to(&mut self.diagonal[(block * self.width + at) * self.width..], sums);
    }

    /// Adds `factor` times `row` to the right-hand side.
    #[inline(always)]
    pub fn push<const L: usize>(&mut self, block: usize, row: Row<L>, factor: f64) {
        add_to(&mut self.right[block * self.width..], row.scaled(factor));
    }

    /// The best step, a row per block, or `None` if the numbers broke down. The terms are spent.
    pub fn solve(&mut self) -> Option<Array2<f64>> {
        let (width, mut step, mut first) = (self.width, vec![0.0; self.right.len()], 0);
        for run in self.awake.chunk_by(|a, b| a == b) {
            let [cells, rows] = [width * width, width].map(|size| first * size..(first + run.len()) * size);
            if run[0] {
                let (diagonal, coupling) = (&mut self.diagonal[cells.clone()], &mut self.coupling[cells]);
                cholesky::factor(width, diagonal, coupling);
                step[rows.clone()].copy_from_slice(&self.right[rows.clone()]);
                cholesky::substitute(width, diagonal, coupling, &mut step[rows]);
            }
            first += run.len();
        }
        step.iter().all(|value| value.is_finite()).then_some(())?;
        Array2::from_shape_vec((step.len() / self.width, self.width), step).ok()
    }

    /// The diagonal blocks of the inverse: each expiry's posterior covariance. The terms are spent.
    pub fn covariances(&mut self) -> Option<Array3<f64>> {
        cholesky::factor(self.width, &mut self.diagonal, &mut self.coupling);
        let mut blocks = vec![0.0; self.diagonal.len()];
        cholesky::invert(self.width, &self.diagonal, &self.coupling, &mut blocks);
        Array3::from_shape_vec((self.right.len() / self.width, self.width, self.width), blocks).ok()
    }
}

/// Array helpers such as `map` are not always inlined, and would then lose the vector instructions.
#[inline(always)]
fn times<const N: usize>(mut row: [f64; N], factor: f64) -> [f64; N] {
    for cell in &mut row {
        *cell *= factor;
    }
    row
}

#[inline(always)]
fn add_to<const L: usize>(target: &mut [f64], row: Row<L>) {
    for (cell, value) in target[row.start..row.start + L].iter_mut().zip(row.values) {
        *cell += value;
    }
}

#[inline(always)]
fn outer<const L: usize>(matrix: &mut [f64], width: usize, block: usize, down: Row<L>, across: Row<L>) {
    for (offset, factor) in down.values.into_iter().enumerate() {
        add_to(&mut matrix[(block * width + down.start + offset) * width..], across.scaled(factor));
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};

    use super::*;

    /// A random system with the same terms written out as a dense matrix and right-hand side.
    fn random_system(blocks: usize, width: usize) -> (System, Array2<f64>, Vec<f64>) {
        let mut rng = ChaCha8Rng::seed_from_u64(width as u64);
        let size = blocks * width;
        let (mut system, mut dense, mut right) =
            (System::new(blocks, width), Array2::zeros((size, size)), vec![0.0; size]);
        for term in 0..12 * size {
            let block = term % (blocks - 1);
            let rows = [(); 2].map(|()| Row {
                start: rng.random_range(0..=width - 4),
                values: [(); 4].map(|()| rng.random_range(-1.0..1.0)),
            });
            let (value, weight) = (rng.random_range(-1.0..1.0), rng.random_range(0.1..2.0));
            system.add_across(block, rows, value, weight);
            let cells = || {
                (0..8).map(|at| ((block + at / 4) * width + rows[at / 4].start + at % 4, rows[at / 4].values[at % 4]))
            };
            for (row, a) in cells() {
                right[row] -= weight * value * a;
                cells().for_each(|(column, b)| dense[[row, column]] += weight * a * b);
            }
        }
        (system, dense, right)
    }

    #[test]
    fn the_step_solves_the_dense_equations_at_every_width() {
        for width in [4, 12, 28] {
            let (mut system, dense, right) = random_system(4, width);
            let product = dense.dot(&system.solve().unwrap().flatten());
            assert!(product.iter().zip(right).all(|(found, wanted)| (found - wanted).abs() < 1e-9));
        }
    }

    #[test]
    fn covariances_are_the_response_to_a_unit_push() {
        let (system, ..) = random_system(3, 12);
        let covariances = system.clone().covariances().unwrap();
        for (block, unknown) in [(0, 0), (1, 5), (2, 11)] {
            let mut pushed = system.clone();
            pushed.right.fill(0.0);
            pushed.push(block, Row { start: unknown, values: [1.0] }, 1.0);
            let response = pushed.solve().unwrap();
            assert!(
                (0..12).all(|other| (response[[block, other]] - covariances[[block, unknown, other]]).abs() < 1e-12)
            );
        }
    }
}
