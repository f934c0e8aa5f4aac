//! The kernel models and the network, through `fit`, on simulated chains whose truth is known.

use rectivol::{
    fit::{self, Budget, Constraints, Memory, Outcome, Settings, Training, Verdict, kernel::Design},
    market::{Chain, ExerciseStyle, Market, Price},
    study::simulate::{Fault, Scenario, Simulated},
    surface::{Model, Status},
};

fn index(fault: Fault, share: f64) -> Scenario {
    Scenario::one_chain(3, ExerciseStyle::European, 1200).with_days(2).with_faults(&[fault], share)
}

fn settings(model: Model) -> Settings {
    let mut settings = Settings::default();
    settings.model = model;
    settings
}

fn cold(chain: &Chain, settings: &Settings) -> Outcome {
    fit::fit(chain, &Market::default(), &Memory::default(), settings)
}

/// The mean relative error in volatility within one and a half deviations of the money.
fn error(outcome: &Outcome, day: &Simulated) -> f64 {
    let errors: Vec<f64> = (day.chain.quotes().iter().zip(&day.truth))
        .filter(|(quote, truth)| {
            (quote.contract.strike / truth.forward).ln().abs() < 1.5 * truth.vol * truth.years.sqrt()
        })
        .map(|(quote, truth)| (outcome.surface.value(&quote.contract).unwrap().implied_vol / truth.vol - 1.0).abs())
        .collect();
    errors.iter().sum::<f64>() / errors.len() as f64
}

#[test]
fn the_kernel_beats_both_baselines_on_a_corrupted_chain() {
    let day = index(Fault::ScaledVol, 0.3).chain(0, 0);
    let [kernel, ks, two_step] =
        [Model::Kernel, Model::Ks, Model::TwoStepKs].map(|model| error(&cold(&day.chain, &settings(model)), &day));
    // The paper's margins.
    assert!(kernel < 0.77 * ks && kernel < 0.95 * two_step, "{kernel} against {ks} and {two_step}");
}

#[test]
fn the_kernel_reaches_a_loss_as_low_as_the_subgradient_method() {
    let design =
        Design::new(&fit::sample(&index(Fault::ScaledVol, 0.0).chain(0, 0).chain, &Market::default()).unwrap());
    let mut settings = settings(Model::Kernel);
    settings.budget = Budget::Fixed(0.01);
    let (ours, reference) = (design.solve(None, &settings).unwrap().0, design.reference(0.01, 200).unwrap());
    assert!(ours.knot.loss <= reference.knot.loss, "{:?} against {:?}", ours.knot, reference.knot);
}

#[test]
fn every_budget_gives_a_kernel_surface_and_a_fixed_one_is_spent() {
    let (day, mut settings) = (index(Fault::ScaledVol, 0.1).chain(0, 0), settings(Model::Kernel));
    for budget in [Budget::Automatic(4.0), Budget::Fixed(0.01), Budget::Adaptive, Budget::CrossValidated] {
        settings.budget = budget;
        let outcome = cold(&day.chain, &settings);
        assert!(
            outcome.surface.status == Status::Fresh && error(&outcome, &day) < 0.06,
            "{budget:?}: {}",
            error(&outcome, &day)
        );
        if let Budget::Fixed(delta) = budget {
            assert!((outcome.surface.quality.delta - delta).abs() < 1e-12);
        }
    }
}

#[test]
fn two_step_smoothing_drops_a_volatility_outside_the_fences_and_plain_smoothing_does_not() {
    let chain = index(Fault::ScaledVol, 0.0).chain(0, 0).chain;
    let mut quotes = chain.quotes().to_vec();
    quotes.iter_mut().for_each(|quote| quote.price = Price::ImpliedVol(0.2));
    let wild = quotes.len() * 3 / 4;
    quotes[wild].price = Price::ImpliedVol(0.9);
    let chain = Chain::new(chain.underlying, chain.quote_date, quotes);
    let flagged = |model| {
        let flags = cold(&chain, &settings(model)).flags;
        flags
            .iter()
            .any(|flag| flag.contract == chain.quotes()[wild].contract && flag.reason.verdict() == Verdict::Rectified)
    };
    assert!(flagged(Model::TwoStepKs) && !flagged(Model::Ks));
}

#[test]
fn kernel_and_network_start_warm_on_the_second_day_and_lose_nothing_by_it() {
    let [first, second] = [0, 1].map(|day| index(Fault::ScaledVol, 0.1).chain(0, day));
    for settings in [Model::Kernel, Model::Network].map(settings) {
        let warm = fit::fit(&second.chain, &Market::default(), &cold(&first.chain, &settings).memory, &settings);
        let unaided = cold(&second.chain, &settings);
        assert!(warm.surface.quality.warm_start && !unaided.surface.quality.warm_start);
        let (with, without) = (error(&warm, &second), error(&unaided, &second));
        assert!(with < 1.25 * without, "{}: {with} against {without}", settings.model);
    }
}

#[test]
fn rectified_training_beats_plain_and_gives_a_local_volatility() {
    let (day, mut settings) = (index(Fault::TimesTen, 0.4).chain(0, 0), settings(Model::Network));
    let rectified = cold(&day.chain, &settings);
    settings.network_training = Training::Plain;
    let (ours, plain) = (error(&rectified, &day), error(&cold(&day.chain, &settings), &day));
    assert!(ours < plain && ours < 0.05, "{ours} against {plain}");
    let (surface, years) = (rectified.surface, 0.3);
    let ratio = surface.local_vol(day.spot, years).unwrap() / surface.implied_vol(day.spot, years).unwrap();
    assert!((0.5..2.0).contains(&ratio), "{ratio}");
}

#[test]
fn the_network_does_not_run_away_beyond_the_quoted_strikes() {
    let day = index(Fault::ScaledVol, 0.0).chain(0, 0);
    let near = day
        .chain
        .quotes()
        .iter()
        .zip(&day.truth)
        .filter(|(quote, truth)| (quote.contract.strike / truth.forward).ln().abs() < 0.4 * truth.years.sqrt());
    let mut quotes: Vec<_> = near.map(|(quote, _)| *quote).collect();
    quotes.iter_mut().for_each(|quote| quote.price = Price::ImpliedVol(0.3));
    let surface =
        cold(&Chain::new(day.chain.underlying, day.chain.quote_date, quotes), &settings(Model::Network)).surface;
    for (expiry, widths) in surface.expiries().iter().flat_map(|expiry| [(expiry, -3.0), (expiry, 3.0)]) {
        let vol =
            surface.implied_vol(expiry.forward * (widths * 0.3 * expiry.years.sqrt()).exp(), expiry.years).unwrap();
        assert!((0.2..0.4).contains(&vol), "{vol} at {widths} widths in {} years", expiry.years);
    }
}

#[test]
fn weights_of_another_architecture_are_no_warm_start() {
    let ([first, second], mut settings) =
        ([0, 1].map(|day| index(Fault::TimesTen, 0.0).chain(0, day)), settings(Model::Network));
    settings.network_constraints = Constraints::Hybrid;
    let memory = cold(&first.chain, &settings).memory;
    settings.network_constraints = Constraints::Hard;
    let surface = fit::fit(&second.chain, &Market::default(), &memory, &settings).surface;
    assert!(surface.status <= Status::Degraded && !surface.quality.warm_start);
}

#[test]
fn a_handful_of_quotes_is_enough_for_every_model() {
    let day = index(Fault::ScaledVol, 0.0).chain(0, 0);
    let last = day.chain.quotes().last().unwrap().contract.expiration;
    let mut quotes: Vec<_> =
        day.chain.quotes().iter().filter(|quote| quote.contract.expiration == last).copied().collect();
    quotes.sort_by(|a, b| (a.contract.strike - day.spot).abs().total_cmp(&(b.contract.strike - day.spot).abs()));
    let chain = Chain::new(day.chain.underlying, day.chain.quote_date, quotes[..4].to_vec());
    let truth = day.truth[day.chain.quotes().iter().position(|quote| *quote == quotes[0]).unwrap()].vol;
    for mut settings in [Model::Kernel, Model::Ks, Model::TwoStepKs, Model::Network].map(settings) {
        settings.budget = if settings.model == Model::Kernel { Budget::CrossValidated } else { settings.budget };
        let vol = cold(&chain, &settings).surface.value(&quotes[0].contract).unwrap().implied_vol;
        assert!((vol / truth - 1.0).abs() < 0.1, "{}: {vol} against {truth}", settings.model);
    }
}
