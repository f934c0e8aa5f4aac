//! Block-tridiagonal Cholesky: factor, solve, and the diagonal blocks of the inverse.
//!
//! Blocks are square and row-major, with a width that is a multiple of four, and all work is done
//! on 4 × 4 tiles that stay in vector registers. Every sum runs in one fixed order, so the result
//! does not depend on which instructions were chosen. A coefficient is tied only to the next expiry's
//! coefficients near it, so half of most products is known to be zero and is skipped.

use multiversion::multiversion;

use crate::fit::tuning::knots::WIDTHS;

type Quad = [f64; 4];
type Tile = [Quad; 4];

/// For each column of tiles in a block, how many tiles at its top are zero.
type Skyline = [usize; WIDTHS.1 / 4];

#[inline(always)]
fn less(quad: Quad, factor: f64, other: Quad) -> Quad {
    [quad[0] - factor * other[0], quad[1] - factor * other[1], quad[2] - factor * other[2], quad[3] - factor * other[3]]
}

#[inline(always)]
fn times(quad: Quad, factor: f64) -> Quad {
    [quad[0] * factor, quad[1] * factor, quad[2] * factor, quad[3] * factor]
}

/// Tile `(down, across)` of a block that is `quads` tiles wide.
#[inline(always)]
fn load(block: &[Quad], quads: usize, down: usize, across: usize) -> Tile {
    let rows = &block[4 * down * quads + across..];
    [rows[0], rows[quads], rows[2 * quads], rows[3 * quads]]
}

#[inline(always)]
fn store(block: &mut [Quad], quads: usize, down: usize, across: usize, tile: Tile) {
    let rows = &mut block[4 * down * quads + across..];
    [rows[0], rows[quads], rows[2 * quads], rows[3 * quads]] = tile;
}

#[inline(always)]
fn skyline(block: &[Quad], quads: usize) -> Skyline {
    let mut tops = Skyline::default();
    for (across, top) in tops.iter_mut().enumerate().take(quads) {
        let is_zero = |quad: &&Quad| quad.iter().fold(0, |bits, cell| bits | cell.to_bits()) << 1 == 0;
        *top = block[across..].iter().step_by(quads).take_while(is_zero).count() / 4;
    }
    tops
}

/// `tile` less tile `(down, across)` of AᵀB, over the rows from tile `top` on that both have.
#[inline(always)]
fn less_product(mut tile: Tile, [a, b]: [&[Quad]; 2], quads: usize, top: usize, [down, across]: [usize; 2]) -> Tile {
    let (mut in_a, mut in_b) = (4 * top * quads + down, 4 * top * quads + across);
    while let (Some(&a), Some(&b)) = (a.get(in_a), b.get(in_b)) {
        tile = [less(tile[0], a[0], b), less(tile[1], a[1], b), less(tile[2], a[2], b), less(tile[3], a[3], b)];
        (in_a, in_b) = (in_a + quads, in_b + quads);
    }
    tile
}

/// P⁻ᵀ times `tile`, for an upper triangular `pivot` that holds reciprocals on its diagonal.
#[inline(always)]
fn divided(tile: Tile, pivot: &Tile) -> Tile {
    let a = times(tile[0], pivot[0][0]);
    let b = times(less(tile[1], pivot[0][1], a), pivot[1][1]);
    let c = times(less(less(tile[2], pivot[0][2], a), pivot[1][2], b), pivot[2][2]);
    [a, b, c, times(less(less(less(tile[3], pivot[0][3], a), pivot[1][3], b), pivot[2][3], c), pivot[3][3])]
}

/// Overwrites `block` with U⁻ᵀ times it, and returns the skyline that both have.
#[inline(always)]
fn divide_block(upper: &[Quad], block: &mut [Quad], quads: usize) -> Skyline {
    let tops = skyline(block, quads);
    for down in 0..quads {
        let pivot = load(upper, quads, down, down);
        for across in (0..quads).filter(|&across| tops[across] <= down) {
            let above = [upper, &block[..4 * down * quads]];
            let tile = less_product(load(block, quads, down, across), above, quads, tops[across], [down, across]);
            store(block, quads, down, across, divided(tile, &pivot));
        }
    }
    tops
}

/// Factors in place. Each diagonal block becomes its upper factor U, with reciprocals on the
/// diagonal and nothing of use below it, and each coupling block B becomes W = U⁻ᵀB.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn factor(width: usize, diagonal: &mut [f64], coupling: &mut [f64]) {
    let quads = width / 4;
    let links = coupling.as_chunks_mut().0.chunks_exact_mut(width * quads);
    let (mut previous, mut tops): (&[Quad], _) = (&[], Skyline::default());
    for (upper, link) in diagonal.as_chunks_mut().0.chunks_exact_mut(width * quads).zip(links) {
        for down in 0..quads {
            let mut pivot = Tile::default();
            for across in down..quads {
                let (tile, top) = (load(upper, quads, down, across), tops[down].max(tops[across]));
                let tile = less_product(tile, [previous; 2], quads, top, [down, across]);
                let tile = less_product(tile, [&upper[..4 * down * quads]; 2], quads, 0, [down, across]);
                if across == down {
                    pivot = factor_tile(tile);
                }
                store(upper, quads, down, across, if across == down { pivot } else { divided(tile, &pivot) });
            }
        }
        tops = divide_block(upper, link, quads);
        previous = link;
    }
}

#[inline(always)]
fn factor_tile(mut tile: Tile) -> Tile {
    for row in 0..4 {
        let inverse = tile[row][row].sqrt().recip();
        tile[row] = times(tile[row], inverse);
        for below in row + 1..4 {
            tile[below] = less(tile[below], tile[row][below], tile[row]);
        }
        tile[row][row] = inverse;
    }
    tile
}

#[inline(always)]
fn subtract(from: &mut [f64], factor: f64, row: &[f64]) {
    for (cell, other) in from.iter_mut().zip(row) {
        *cell -= factor * other;
    }
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let mut sums = Quad::default();
    for (a, b) in a.as_chunks::<4>().0.iter().zip(b.as_chunks::<4>().0) {
        sums = [sums[0] + a[0] * b[0], sums[1] + a[1] * b[1], sums[2] + a[2] * b[2], sums[3] + a[3] * b[3]];
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// Overwrites `right` with the solution of the factored equations.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn substitute(width: usize, diagonal: &[f64], coupling: &[f64], right: &mut [f64]) {
    let blocks = || diagonal.chunks_exact(width * width).zip(coupling.chunks_exact(width * width)).enumerate();
    for (index, (upper, link)) in blocks() {
        let (own, next) = right[index * width..].split_at_mut(width);
        for (row, (upper, link)) in upper.chunks_exact(width).zip(link.chunks_exact(width)).enumerate() {
            own[row] *= upper[row];
            let solved = own[row];
            subtract(&mut own[row + 1..], solved, &upper[row + 1..]);
            subtract(next, solved, link);
        }
    }
    for (index, (upper, link)) in blocks().rev() {
        let (own, next) = right[index * width..].split_at_mut(width);
        for (row, (upper, link)) in upper.chunks_exact(width).zip(link.chunks_exact(width)).enumerate().rev() {
            let whole = (row / 4 + 1) * 4;
            let mut rest = own[row] - dot(link, next) - dot(&upper[whole..], &own[whole..]);
            for column in row + 1..whole {
                rest -= upper[column] * own[column];
            }
            own[row] = rest * upper[row];
        }
    }
}

/// Writes the inverse's diagonal blocks. From the last back, Σ = Vᵀ (I + W Σ′ Wᵀ) V, where
/// V = U⁻ᵀ and Σ′ is the next block's.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn invert(width: usize, diagonal: &[f64], coupling: &[f64], out: &mut [f64]) {
    /// Takes AᵀB from `from`, or only its tiles on and above the diagonal.
    #[inline(always)]
    fn take_product(from: &mut [f64], [a, b]: [&[f64]; 2], quads: usize, is_symmetric: bool) {
        let (from, factors) = (from.as_chunks_mut().0, [a.as_chunks().0, b.as_chunks().0]);
        let tops = [skyline(factors[0], quads), skyline(factors[1], quads)];
        for down in 0..quads {
            for across in if is_symmetric { down } else { 0 }..quads {
                let top = tops[0][down].max(tops[1][across]);
                let tile = less_product(load(from, quads, down, across), factors, quads, top, [down, across]);
                store(from, quads, down, across, tile);
            }
        }
    }
    let (quads, cells) = (width / 4, width * width);
    let [mut inverse, mut carried, mut negated] = [(); 3].map(|()| vec![0.0; cells]);
    let mut next: &[f64] = &[];
    let blocks = diagonal.chunks_exact(cells).zip(coupling.chunks_exact(cells));
    for ((upper, link), out) in blocks.zip(out.chunks_exact_mut(cells)).rev() {
        for part in [&mut inverse, &mut carried, &mut negated] {
            part.fill(0.0);
        }
        inverse.iter_mut().step_by(width + 1).for_each(|cell| *cell = 1.0);
        divide_block(upper.as_chunks().0, inverse.as_chunks_mut().0, quads);
        // With G = −WᵀV, Σ = VᵀV + GᵀΣ′G.
        if !next.is_empty() {
            take_product(&mut carried, [link, &inverse], quads, false);
            take_product(&mut negated, [next, &carried], quads, false);
            take_product(out, [&carried, &negated], quads, true);
        }
        for (negated, cell) in negated.iter_mut().zip(&inverse) {
            *negated = -cell;
        }
        take_product(out, [&inverse, &negated], quads, true);
        for row in 4..width {
            (0..row / 4 * 4).for_each(|column| out[row * width + column] = out[column * width + row]);
        }
        next = out;
    }
}
