//! The choice of δ by cross-validation.

use rand::{SeedableRng, rngs::ChaCha8Rng, seq::SliceRandom};

/// The budgets among which the paper chooses.
pub const DELTA_GRID: [f64; 10] = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 2.0, 5.0, 10.0];

/// One division of the points `0..count`, each part in rising order.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Split {
    /// The four fifths to fit.
    pub train: Vec<usize>,
    /// The fifth on which to judge that fit.
    pub test: Vec<usize>,
}

impl Split {
    /// A random 80/20 division. The same seed always gives the same one.
    pub fn random(count: usize, seed: u64) -> Self {
        let mut train: Vec<usize> = (0..count).collect();
        train.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let mut test = train.split_off(count - (count + 2) / 5);
        train.sort_unstable();
        test.sort_unstable();
        Self { train, test }
    }
}

/// The δ of `grid` with the least error, summed over `splits` random 80/20 divisions of `count` points.
///
/// `error` fits `split.train` with a δ and scores it on `split.test`. It is called split by split,
/// through the grid in order, so it may keep what it prepared for a split. A δ with an error that
/// is not finite is passed over, and a tie goes to the earlier δ. The paper uses five splits.
///
/// ```
/// use rectivol::rectify::{DELTA_GRID, cross_validate};
///
/// let best = cross_validate(100, 5, &DELTA_GRID, |_split, delta| (delta - 0.08).abs());
/// assert_eq!(best, Some(0.1));
/// ```
pub fn cross_validate(
    count: usize,
    splits: u64,
    grid: &[f64],
    mut error: impl FnMut(&Split, f64) -> f64,
) -> Option<f64> {
    let mut totals = vec![0.0; grid.len()];
    for seed in 0..splits {
        let split = Split::random(count, seed);
        for (total, &delta) in totals.iter_mut().zip(grid) {
            *total += error(&split, delta);
        }
    }
    let scored = grid.iter().zip(totals).filter(|(_, total)| total.is_finite());
    scored.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(&delta, _)| delta)
}
