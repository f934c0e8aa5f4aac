use ndarray::{Array1, Array2, Axis, array, s};
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
use rand_distr::StandardNormal;
use rectivol::rectify::{Estimate, Estimator, Invalid, Movable, Selection, Solver, squared_loss_haul};

/// Standard normal rows, of which the first fifth are shifted by 30 in the last column.
fn contaminated(count: usize, dimension: usize, seed: u64) -> Array2<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut points = Array2::from_shape_simple_fn((count, dimension), || random.sample(StandardNormal));
    points.slice_mut(s![..count / 5, -1]).mapv_inplace(|value| value + 30.0);
    points
}

/// Such rows, with 2a − b + 3 added to the last of three columns.
fn plane(seed: u64) -> Array2<f64> {
    let mut points = contaminated(200, 3, seed);
    points.outer_iter_mut().for_each(|mut row| row[2] += 2.0 * row[0] - row[1] + 3.0);
    points
}

fn regress(estimator: &Estimator, points: &Array2<f64>) -> Estimate {
    estimator.regression(points.slice(s![.., ..-1]), points.slice(s![.., -1])).unwrap()
}

/// The cost of the plan that takes `points` to the rectified distribution.
fn transport_cost(points: &Array2<f64>, estimate: &Estimate, exponent: f64) -> f64 {
    let knot = estimate.moved.iter().position(|&moved| moved > 0.0 && moved < 1.0);
    let origins = (0..points.nrows()).chain(knot);
    let atoms = estimate.rectified.points.outer_iter().zip(&estimate.rectified.weights).zip(origins);
    atoms.map(|((to, weight), from)| weight * (&to - &points.row(from)).pow2().sum().powf(exponent / 2.0)).sum()
}

#[test]
fn without_a_budget_the_mean_is_the_geometric_median() {
    // The Fermat point of this triangle sees each side at 120°.
    let estimate = Estimator::new(0.0, 0.5).mean(array![[-1.0, 0.0], [1.0, 0.0], [0.0, 5.0]].view()).unwrap();
    assert!(estimate.theta[0].abs() < 1e-3 && (estimate.theta[1] - 3.0_f64.sqrt().recip()).abs() < 1e-3);
}

#[test]
fn the_mean_in_five_dimensions_hauls_the_outliers_and_no_others() {
    let [estimate, median] =
        [1.05, 0.0].map(|delta| Estimator::new(delta, 0.5).mean(contaminated(500, 5, 1).view()).unwrap());
    assert!(estimate.theta[4].abs() < 0.7 * median.theta[4], "{} against {}", estimate.theta, median.theta);
    assert!(estimate.moved.slice(s![..100]).sum() > 90.0);
    assert_eq!(estimate.moved.slice(s![100..]).sum(), 0.0);
}

#[test]
fn the_rectified_distribution_costs_the_budget_and_has_the_reported_loss() {
    for exponent in [0.3, 0.5, 1.0, 2.0] {
        let (points, mut estimator) = (plane(2), Estimator::new(0.4, exponent));
        let check = |estimate: &Estimate, losses: Array1<f64>| {
            assert!((estimate.rectified.weights.sum() - 1.0).abs() < 1e-12);
            assert!((transport_cost(&points, estimate, exponent) - 0.4).abs() < 1e-9, "r = {exponent}");
            assert!((losses.dot(&estimate.rectified.weights) - estimate.loss).abs() < 1e-9, "r = {exponent}");
        };
        let mean = estimator.mean(points.view()).unwrap();
        check(&mean, (&mean.rectified.points - &mean.theta).pow2().sum_axis(Axis(1)).sqrt());
        for movable in [Movable::Point, Movable::Response] {
            estimator.movable = movable;
            let fit = regress(&estimator, &points);
            check(&fit, (fit.rectified.points.dot(&array![fit.theta[0], fit.theta[1], -1.0]) + fit.theta[2]).abs());
        }
    }
}

#[test]
fn regression_recovers_the_plane_under_a_fifth_of_outliers() {
    let estimate = regress(&Estimator::new(1.1, 0.5), &plane(3));
    assert!((estimate.theta - array![2.0, -1.0, 3.0]).iter().all(|miss| miss.abs() < 0.35));
}

#[test]
fn reweighting_reaches_a_loss_as_low_as_the_subgradient_method() {
    for seed in 0..4 {
        let (points, mut fast) = (plane(seed), Estimator::new(0.5, 0.5));
        (fast.restarts, fast.solver, fast.selection) = (3, Solver::Minimum, Selection::LeastLoss);
        let mut reference = fast;
        reference.solver = Solver::Subgradient;
        assert!(fast.mean(points.view()).unwrap().loss <= reference.mean(points.view()).unwrap().loss + 1e-6);
        assert!(regress(&fast, &points).loss <= regress(&reference, &points).loss + 1e-6);
    }
}

#[test]
fn the_default_mean_is_the_median_of_the_points_that_stay() {
    let points = contaminated(1000, 1, 7);
    let estimate = Estimator::new(0.5, 0.5).mean(points.view()).unwrap();
    let side = |(point, moved): (&f64, &f64)| (1.0 - moved) * (point - estimate.theta[0]).signum();
    assert!(points.iter().zip(&estimate.moved).map(side).sum::<f64>().abs() <= 4.0);
}

#[test]
fn of_lines_with_no_loss_the_cheapest_wins() {
    let x = Array1::linspace(-1.0, 1.0, 30);
    let mut estimator = Estimator::new(50.0, 0.5);
    estimator.selection = Selection::LeastLoss;
    let estimate = estimator.regression(x.view().insert_axis(Axis(1)), (0.5 * &x).view()).unwrap();
    assert!(estimate.loss == 0.0 && estimate.cost < 1e-2 && (estimate.theta[0] - 0.5).abs() < 1e-4, "{estimate:?}");
}

#[test]
fn a_repeated_feature_does_not_break_the_regression() {
    let points = Array2::from_shape_fn((20, 3), |(row, _)| row as f64);
    let theta = regress(&Estimator::new(0.0, 0.5), &points).theta;
    assert!((theta[0] + theta[1] - 1.0).abs() < 1e-6 && theta[2].abs() < 1e-6, "{theta}");
}

#[test]
fn the_squared_loss_haul_matches_a_grid_search() {
    for (residual, leverage) in [(0.0, 1.0), (0.7, 1.0), (-3.0, 2.0), (9.0, 1.3)] {
        for lambda in [0.0, 0.2, 1.0, 5.0, 8.0, 30.0, 100.0] {
            let total = |distance: f64| (f64::abs(residual) - leverage * distance).powi(2) + lambda * distance.sqrt();
            let least = (0..=10_000).map(|step| total(f64::from(step) * 1e-3)).fold(f64::MAX, f64::min);
            assert!(total(squared_loss_haul(residual, leverage, lambda)) <= least + 1e-12);
        }
    }
}

#[test]
fn unusable_input_is_an_error() {
    let (point, estimator) = (array![[1.0]], Estimator::new(0.5, 0.5));
    assert_eq!(Estimator::new(-1.0, 0.5).mean(point.view()), Err(Invalid::Budget(-1.0)));
    assert_eq!(Estimator::new(1.0, 0.0).mean(point.view()), Err(Invalid::Exponent(0.0)));
    assert_eq!(estimator.mean(Array2::zeros((0, 2)).view()), Err(Invalid::Empty));
    assert_eq!(estimator.mean(array![[f64::NAN]].view()), Err(Invalid::NotFinite));
    assert_eq!(estimator.regression(point.view(), array![1.0, 2.0].view()), Err(Invalid::Lengths(1, 2)));
    assert_eq!(estimator.mean(point.view()).unwrap().theta, array![1.0]);
}
