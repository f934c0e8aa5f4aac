//! The normal equations of one step: block tridiagonal, a block per expiry.
//!
//! Each term added is a weighted square, weight · (value + row · step)², and solving gives the
//! step that minimises their sum. Cost is linear in the terms and in the expiries.

use multiversion::multiversion;
use ndarray::{Array2, Array3};

/// The block sizes that there is a solver for. Fixed sizes let rows live in vector registers.
pub(super) const WIDTHS: [usize; 6] = [12, 16, 20, 24, 28, 32];

macro_rules! for_width {
    ($width:expr, $function:ident($($argument:expr),*)) => {
        match $width {
            12 => $function::<12>($($argument),*),
            16 => $function::<16>($($argument),*),
            20 => $function::<20>($($argument),*),
            24 => $function::<24>($($argument),*),
            28 => $function::<28>($($argument),*),
            _ => $function::<32>($($argument),*),
        }
    };
}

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
        Self { values: self.values.map(|value| value * factor), ..self }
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
}

impl System {
    pub fn new(blocks: usize, width: usize) -> Self {
        let cells = blocks * width * width;
        Self { width, diagonal: vec![0.0; cells], coupling: vec![0.0; cells], right: vec![0.0; blocks * width] }
    }

    pub fn clear(&mut self) {
        for part in [&mut self.diagonal, &mut self.coupling, &mut self.right] {
            part.fill(0.0);
        }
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
        for_width!(self.width, factor(&mut self.diagonal, &mut self.coupling));
        let mut step = self.right.clone();
        for_width!(self.width, substitute(&self.diagonal, &self.coupling, &mut step));
        step.iter().all(|value| value.is_finite()).then_some(())?;
        Array2::from_shape_vec((step.len() / self.width, self.width), step).ok()
    }

    /// The diagonal blocks of the inverse: each expiry's posterior covariance. The terms are spent.
    pub fn covariances(&mut self) -> Option<Array3<f64>> {
        for_width!(self.width, factor(&mut self.diagonal, &mut self.coupling));
        let mut blocks = vec![0.0; self.diagonal.len()];
        for_width!(self.width, invert(&self.diagonal, &self.coupling, &mut blocks));
        Array3::from_shape_vec((self.right.len() / self.width, self.width, self.width), blocks).ok()
    }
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

type Block<const N: usize> = [[f64; N]; N];

#[inline(always)]
fn blocks<const N: usize>(cells: &[f64]) -> &[Block<N>] {
    cells.as_chunks::<N>().0.as_chunks::<N>().0
}

#[inline(always)]
fn blocks_mut<const N: usize>(cells: &mut [f64]) -> &mut [Block<N>] {
    cells.as_chunks_mut::<N>().0.as_chunks_mut::<N>().0
}

/// `row` less the sum of `rows`, each times its factor.
#[inline(always)]
fn less<const N: usize>(mut row: [f64; N], rows: &[[f64; N]], factor: impl Fn(usize) -> f64) -> [f64; N] {
    for (index, other) in rows.iter().enumerate() {
        let factor = factor(index);
        for column in 0..N {
            row[column] -= factor * other[column];
        }
    }
    row
}

/// Block Cholesky in place. Each diagonal block becomes its upper factor U, with the reciprocal
/// on the diagonal and zeros below, and each coupling block B becomes W = U⁻ᵀB.
#[multiversion(targets("x86_64+avx2"))]
fn factor<const N: usize>(diagonal: &mut [f64], coupling: &mut [f64]) {
    let coupling = blocks_mut::<N>(coupling);
    for (index, upper) in blocks_mut::<N>(diagonal).iter_mut().enumerate() {
        let (earlier, later) = coupling.split_at_mut(index);
        let link = &mut later[0];
        for row in 0..N {
            let mut reduced = less(upper[row], &upper[..row], |above| upper[above][row]);
            if let Some(previous) = earlier.last() {
                reduced = less(reduced, previous, |above| previous[above][row]);
            }
            let inverse = reduced[row].sqrt().recip();
            link[row] = less(link[row], &link[..row], |above| upper[above][row]).map(|cell| cell * inverse);
            upper[row] = std::array::from_fn(|column| if column > row { reduced[column] * inverse } else { 0.0 });
            upper[row][row] = inverse;
        }
    }
}

#[inline(always)]
fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    let mut lanes = [0.0; 4];
    for (a, b) in a.as_chunks::<4>().0.iter().zip(b.as_chunks::<4>().0) {
        lanes = std::array::from_fn(|lane| lanes[lane] + a[lane] * b[lane]);
    }
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}

#[multiversion(targets("x86_64+avx2"))]
fn substitute<const N: usize>(diagonal: &[f64], coupling: &[f64], right: &mut [f64]) {
    let (uppers, links, right) = (blocks::<N>(diagonal), blocks::<N>(coupling), right.as_chunks_mut::<N>().0);
    for (index, upper) in uppers.iter().enumerate() {
        let mut rest = right[index];
        if index > 0 {
            rest = less(rest, &links[index - 1], |row| right[index - 1][row]);
        }
        for row in 0..N {
            let solved = rest[row] * upper[row][row];
            rest = less(rest, &upper[row..=row], |_| solved);
            right[index][row] = solved;
        }
    }
    let mut next = [0.0; N];
    for (index, upper) in uppers.iter().enumerate().rev() {
        let mut solved = [0.0; N];
        for row in (0..N).rev() {
            solved[row] =
                (right[index][row] - dot(&links[index][row], &next) - dot(&upper[row], &solved)) * upper[row][row];
        }
        (right[index], next) = (solved, solved);
    }
}

/// From the last block back, Σ = U⁻¹ (I + W Σ′ Wᵀ) U⁻ᵀ, where Σ′ is the next block's.
#[multiversion(targets("x86_64+avx2"))]
fn invert<const N: usize>(diagonal: &[f64], coupling: &[f64], out: &mut [f64]) {
    #[inline(always)]
    fn transposed<const N: usize>(block: &Block<N>) -> Block<N> {
        std::array::from_fn(|row| std::array::from_fn(|column| block[column][row]))
    }
    #[inline(always)]
    fn divide<const N: usize>(upper: &Block<N>, block: &mut Block<N>) {
        for row in (0..N).rev() {
            block[row] = less(block[row], &block[row + 1..], |below| upper[row][row + 1 + below])
                .map(|cell| cell * upper[row][row]);
        }
    }
    let mut next = [[0.0; N]; N];
    for ((upper, link), out) in blocks::<N>(diagonal).iter().zip(blocks::<N>(coupling)).zip(blocks_mut::<N>(out)).rev()
    {
        let link_transposed = transposed(link);
        for row in 0..N {
            let negated = less([0.0; N], &next, |inner| link[row][inner]);
            out[row] = less([0.0; N], &link_transposed, |inner| negated[inner]);
            out[row][row] += 1.0;
        }
        divide(upper, out);
        *out = transposed(out);
        divide(upper, out);
        next = *out;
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
        for width in WIDTHS {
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
