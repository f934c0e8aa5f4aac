use microlp::{ComparisonOp, OptimizationDirection, Problem};
use rand::{RngExt, SeedableRng, rngs::ChaCha8Rng};
use rectivol::rectify::{Limit, Rectifier, Split, cross_validate};

struct Case {
    residuals: Vec<f64>,
    /// Summing to one.
    weights: Vec<f64>,
    exponent: f64,
    delta: f64,
}

/// Seeded cases with ties, zeros, weightless points, no budget and a budget for everything.
fn cases() -> impl Iterator<Item = Case> {
    (0..400).map(|seed| {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let count = random.random_range(1..40);
        let residuals: Vec<f64> = (0..count)
            .map(|_| if seed % 2 == 0 { random.random_range(-9.0..9.0) } else { random.random_range(-3..4).into() })
            .collect();
        let mut weights: Vec<f64> = (0..count).map(|_| random.random_range(-0.2..1.0_f64).max(0.0)).collect();
        weights[0] += 0.1;
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let exponent = if seed % 3 == 0 { 0.5 } else { random.random_range(0.05..1.0) };
        let delta = [0.0, 100.0].get(seed as usize % 7).copied().unwrap_or_else(|| random.random_range(0.0..1.5));
        Case { residuals, weights, exponent, delta }
    })
}

#[test]
fn knot_matches_the_linear_program() {
    for Case { residuals, weights, exponent, delta } in cases() {
        let mut program = Problem::new(OptimizationDirection::Maximize);
        let lambda = program.add_var(-delta, (0.0, 1e3));
        for (residual, &weight) in residuals.iter().zip(&weights) {
            let term = program.add_var(weight, (0.0, residual.abs()));
            program.add_constraint([(term, 1.0), (lambda, -residual.abs().powf(exponent))], ComparisonOp::Le, 0.0);
        }
        let optimum = program.solve().unwrap().into_solution().unwrap().objective();
        let knot = Rectifier::new(exponent).unwrap().knot(&residuals, Some(&weights), Limit::Delta(delta));
        let term = |(x, weight): (&f64, &f64)| weight * x.abs().min(knot.lambda * x.abs().powf(exponent));
        let dual = residuals.iter().zip(&weights).map(term).sum::<f64>() - knot.lambda * delta;
        assert!((knot.loss - optimum).abs() < 1e-8, "{knot:?} against {optimum}");
        assert!((dual - optimum).abs() < 1e-8, "λ* gives {dual}, not {optimum}");
    }
}

#[test]
fn selection_keeps_what_a_full_sort_keeps() {
    for Case { residuals, weights, exponent, delta } in cases() {
        let scaled: Vec<f64> = weights.iter().map(|weight| 7.0 * weight).collect();
        let knot = Rectifier::new(exponent).unwrap().knot(&residuals, Some(&scaled), Limit::Delta(delta));
        let mut order: Vec<usize> = (0..residuals.len()).filter(|&at| weights[at] > 0.0).collect();
        order.sort_by(|&a, &b| residuals[a].abs().total_cmp(&residuals[b].abs()));
        let mut left = delta;
        for &at in order.iter().rev() {
            let price = weights[at] * residuals[at].abs().powf(exponent);
            let moved = if price > 0.0 { (left / price).clamp(0.0, 1.0) } else { 0.0 };
            left -= moved * price;
            assert!((knot.kept(at, residuals[at]) - (1.0 - moved)).abs() < 1e-9, "{knot:?} at {at}");
        }
        assert!((knot.delta - (delta - left)).abs() < 1e-9);
    }
}

#[test]
fn a_threshold_implies_the_budget_that_gives_it() {
    for Case { residuals, weights, exponent, .. } in cases() {
        let mut rectifier = Rectifier::new(exponent).unwrap();
        let by_threshold = rectifier.knot(&residuals, Some(&weights), Limit::Threshold(2.0));
        let by_budget = rectifier.knot(&residuals, Some(&weights), Limit::Delta(by_threshold.delta));
        assert!((by_threshold.loss - by_budget.loss).abs() < 1e-9);
        assert_eq!(by_threshold.lambda, 2.0_f64.powf(1.0 - exponent));
        assert!(residuals.iter().enumerate().all(|(at, &x)| by_threshold.rectifies(at, x) == (x.abs() > 2.0)));
    }
}

#[test]
fn the_adaptive_budget_is_half_the_loss_that_it_leaves() {
    for Case { residuals, weights, exponent, .. } in cases() {
        let knot = Rectifier::new(exponent).unwrap().knot(&residuals, Some(&weights), Limit::HalfLoss);
        assert!((knot.delta - 0.5 * knot.loss).abs() < 1e-9, "{knot:?}");
    }
}

#[test]
fn no_residuals_or_wild_ones_give_finite_answers() {
    let mut rectifier = Rectifier::new(0.5).unwrap();
    for residuals in [&[][..], &[0.0], &[1.0, f64::NAN, f64::NEG_INFINITY]] {
        for limit in [Limit::Delta(f64::NAN), Limit::Delta(f64::INFINITY), Limit::Threshold(2.0), Limit::HalfLoss] {
            let knot = rectifier.knot(residuals, None, limit);
            assert!((knot.size + knot.share + knot.delta + knot.lambda + knot.loss + knot.moved).is_finite());
        }
    }
}

#[test]
fn the_scale_of_normal_errors_is_their_standard_deviation() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let errors = (0..20_000).map(|_| 3.0 * random.sample::<f64, _>(rand_distr::StandardNormal));
    assert!((Rectifier::new(0.5).unwrap().scale(errors) - 3.0).abs() < 0.06);
}

#[test]
fn a_split_holds_out_a_fifth_and_loses_no_point() {
    let split = Split::random(50, 3);
    let mut all = [split.train, split.test.clone()].concat();
    all.sort_unstable();
    assert_eq!((split.test.len(), all), (10, (0..50).collect()));
}

#[test]
fn cross_validation_passes_over_a_budget_that_fails() {
    let error = |_: &Split, delta: f64| if delta == 1.0 { f64::NAN } else { delta };
    assert_eq!(cross_validate(10, 5, &[1.0, 3.0, 2.0], error), Some(2.0));
}
