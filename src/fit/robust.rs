//! Medians.

use crate::market::Few;

/// The median, as the mean of the middle two of an even count.
pub(super) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Few<f64> = values.into_iter().collect();
    let (count, middle) = (values.len(), values.len() / 2);
    let (lower, upper, _) = (count > 0).then(|| values.select_nth_unstable_by(middle, f64::total_cmp))?;
    let below = lower.iter().copied().max_by(f64::total_cmp).filter(|_| count % 2 == 0);
    Some(below.map_or(*upper, |below| 0.5 * (below + *upper)))
}

/// The value with half of the weight on either side of it, from `(value, weight)` pairs.
pub(super) fn weighted_median(points: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    let mut points: Few<(f64, f64)> = points.into_iter().collect();
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let mut rest = 0.5 * points.iter().map(|point| point.1).sum::<f64>();
    points.iter().find_map(|&(value, weight)| {
        rest -= weight;
        (rest <= 0.0).then_some(value)
    })
}

/// Siegel's repeated-median slope through `(x, y)`, which half of the points may get wrong.
pub(super) fn repeated_median_slope(points: &[(f64, f64)]) -> Option<f64> {
    median(points.iter().filter_map(|&(x, y)| {
        median(points.iter().filter(|other| other.0 != x).map(|other| (other.1 - y) / (other.0 - x)))
    }))
}

/// At most `most` items, evenly spread.
pub(super) fn spread_out<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    items.iter().step_by(items.len().div_ceil(most).max(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn medians_of_odd_even_and_no_values() {
        assert_eq!(median([3.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median([4.0, 1.0, 2.0, 3.0]), Some(2.5));
        assert_eq!(median([]), None);
        assert_eq!(weighted_median([(1.0, 1.0), (2.0, 1.0), (9.0, 5.0)]), Some(9.0));
    }

    #[test]
    fn the_slope_survives_two_wrong_points_in_five() {
        let points = [(0.0, 1.0), (1.0, 3.0), (2.0, 50.0), (3.0, 7.0), (4.0, 9.0), (5.0, -40.0), (6.0, 13.0)];
        assert_eq!(repeated_median_slope(&points), Some(2.0));
    }
}
