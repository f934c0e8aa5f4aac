//! The deep-learning table: DAX prices times ten, against the surfaces of the data's authors.

use anyhow::{Context, ensure};
use jiff::civil::Date;
use rayon::prelude::*;
use serde::Deserialize;

use super::{CORRUPTION, Figure, Findings, Panel, Row, Table, Trials, percentages};
use crate::{
    fit::{self, Constraints, Memory, Settings, Training},
    market::{Chain, OptionType},
    pipeline::Profile,
    rectify::median,
    study::backtest::{Fault, Reference, mean},
    surface::{Model, Smile, Surface},
};

const LEVELS: [f64; 3] = [0.2, 0.3, 0.4];
const MEASURES: [&str; 2] = ["RMSE", "MAPE"];
const TRAININGS: [Training; 2] = [Training::Plain, Training::Rectified];
/// Each column's head, its constraints, and whether it sees the calls. The network is a surface of
/// put prices; given the calls as well it has each strike twice, which undoes much of the corruption.
const NETWORKS: [(&str, Constraints, bool); 4] = [
    ("hard", Constraints::Hard, false),
    ("hybrid", Constraints::Hybrid, false),
    ("soft", Constraints::Soft, false),
    ("soft, with calls", Constraints::Soft, true),
];
/// The paper's figures by measure and training: for each constraint, and for each level.
const BY_CONSTRAINTS: [[[f64; 3]; 2]; 2] =
    [[[0.125, 0.140, 0.044], [0.110, 0.131, 0.029]], [[0.343, 0.546, 0.111], [0.310, 0.508, 0.074]]];
const BY_LEVEL: [[[f64; 3]; 2]; 2] =
    [[[0.077, 0.091, 0.168], [0.075, 0.084, 0.141]], [[0.061, 0.070, 0.115], [0.060, 0.066, 0.097]]];

/// A row of the reference surfaces.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct ReferencePoint {
    quote_date: Date,
    strike: f64,
    years: f64,
    implied_vol: f64,
}

/// One day, with the spline's surface of its clean quotes, which gives every network its forwards.
struct Day {
    reference: Reference,
    clean: Surface,
    points: Vec<ReferencePoint>,
}

/// RMSE and MAPE in volatility of everything fitted to one corrupted chain.
struct Errors {
    level: usize,
    /// By column and training.
    networks: Vec<[[f64; 2]; 2]>,
    spline: [f64; 2],
}

/// Trains every kind of network on each chain, at each level, once per trial.
/// `progress` is told how many corrupted chains there are, each time that one is done.
pub fn network(
    chains: Vec<Chain>,
    points: &[ReferencePoint],
    profile: &Profile,
    trials: Trials,
    progress: impl Fn(u64) + Sync,
) -> anyhow::Result<Findings> {
    let day = |chain: Chain| {
        let sound = |point: &&ReferencePoint| {
            [point.strike, point.years, point.implied_vol].iter().all(|value| value.is_normal() && *value > 0.0)
        };
        let points: Vec<_> =
            points.iter().filter(|point| point.quote_date == chain.quote_date).filter(sound).copied().collect();
        let clean = fit::fit(&chain, &profile.market, &Memory::default(), &Settings::default()).surface;
        Some(Day { reference: Reference::new(chain, &profile.market)?, clean, points })
            .filter(|day| !day.points.is_empty())
    };
    let days: Vec<Day> = chains.into_par_iter().filter_map(day).collect();
    ensure!(
        !days.is_empty(),
        "no day has both a chain that can be fitted and a reference surface; give files of the same dates"
    );
    let cases = (0..LEVELS.len()).flat_map(|level| (0..trials.count).map(move |trial| (level, trial)));
    let jobs: Vec<_> = days.iter().flat_map(|day| cases.clone().map(move |case| (day, case))).collect();
    let run = |&(day, (level, trial)): &(&Day, (usize, u64))| {
        day.errors(level, day.reference.seed(trials.seed, trial), profile).inspect(|_| progress(jobs.len() as u64))
    };
    let errors = jobs.par_iter().with_max_len(1).map(run).collect::<anyhow::Result<Vec<_>>>()?;
    Ok(findings(&errors, &days))
}

impl Day {
    fn errors(&self, level: usize, seed: u64, profile: &Profile) -> anyhow::Result<Errors> {
        let (chain, sample) = self.reference.corrupted(Fault::Price, LEVELS[level], seed);
        let mut puts = sample.clone();
        puts.observations.retain(|quote| quote.contract.option_type == OptionType::Put);
        let train = |sample, network_constraints, network_training| {
            let settings =
                Settings { model: Model::Network, network_constraints, network_training, ..profile.settings.clone() };
            let answer = fit::network::fit_from_seed(sample, None, &settings, seed).ok()?;
            let mut surface = Surface { calendar_floor: false, ..self.clean.clone() };
            for (expiry, shape) in surface.expiries.iter_mut().zip(answer.smiles) {
                expiry.smile = Smile::new(expiry.years, shape).ok()?;
            }
            Some(self.measure(&surface))
        };
        let both = |(_, constraints, with_calls)| {
            let sample = if with_calls { &sample } else { &puts };
            Some([train(sample, constraints, TRAININGS[0])?, train(sample, constraints, TRAININGS[1])?])
        };
        let networks = NETWORKS.into_iter().map(both).collect::<Option<_>>();
        Ok(Errors {
            level,
            networks: networks.with_context(|| format!("a network could not be trained on {}", chain.quote_date))?,
            spline: self.measure(&fit::fit(&chain, &profile.market, &Memory::default(), &Settings::default()).surface),
        })
    }

    fn measure(&self, surface: &Surface) -> [f64; 2] {
        let miss =
            |point: &ReferencePoint| surface.implied_vol(point.strike, point.years).unwrap_or(0.0) - point.implied_vol;
        let square = mean(self.points.iter().map(|point| miss(point).powi(2)));
        let relative = mean(self.points.iter().map(|point| miss(point).abs() / point.implied_vol));
        [square.map(f64::sqrt), relative].map(Option::unwrap_or_default)
    }
}

fn findings(errors: &[Errors], days: &[Day]) -> Findings {
    let at_level = |level: usize| errors.iter().filter(move |errors| errors.level == level);
    let columns = |count: usize, value: &dyn Fn(usize) -> Option<f64>| {
        (0..count).map(|column| value(column).unwrap_or_default()).collect()
    };
    let (mut by_constraints, mut by_level) = (Vec::new(), Vec::new());
    for (measure, name) in MEASURES.into_iter().enumerate() {
        for (training, kind) in TRAININGS.into_iter().enumerate() {
            let (label, pick) = (format!("{kind} {name}"), |network: &[[f64; 2]; 2]| network[training][measure]);
            let values =
                columns(NETWORKS.len(), &|kind| mean(errors.iter().map(|errors| pick(&errors.networks[kind]))));
            by_constraints.push(Row::new(&label, values, &BY_CONSTRAINTS[measure][training]));
            let values = columns(LEVELS.len(), &|level| {
                mean(at_level(level).flat_map(|errors| &errors.networks[..3]).map(pick))
            });
            by_level.push(Row::new(label, values, &BY_LEVEL[measure][training]));
        }
        let cut = |plain: &[f64], ours: &[f64]| -> Vec<f64> {
            plain.iter().zip(ours).map(|(plain, ours)| 100.0 * (1.0 - ours / plain)).collect()
        };
        let [.., plain, ours] = &by_constraints[..] else { continue };
        let row =
            Row::new(format!("% lower {name}"), cut(&plain.values, &ours.values), &cut(&plain.paper, &ours.paper));
        by_constraints.push(row);
        let spline = columns(LEVELS.len(), &|level| mean(at_level(level).map(|errors| errors.spline[measure])));
        by_level.push(Row::new(format!("spline {name}"), spline, &[]));
    }
    // The means above are ruled by the days on which a plain network breaks down.
    for (training, kind) in TRAININGS.into_iter().enumerate() {
        let soft = |level| at_level(level).map(|errors| errors.networks[2][training][1]).collect();
        let medians = columns(LEVELS.len(), &|level| Some(median(soft(level))));
        by_level.push(Row::new(format!("{kind} soft, median MAPE"), medians, &[]));
    }
    let floor = |measure: usize| mean(days.iter().map(|day| day.measure(&day.clean)[measure])).unwrap_or_default();
    let tables = vec![
        Table {
            name: "network_by_constraints",
            title: format!(
                "Network: error in volatility by constraints, over {}",
                crate::files::count(days.len(), "day")
            ),
            columns: NETWORKS.map(|(head, ..)| head.into()).to_vec(),
            rows: by_constraints,
        },
        Table {
            name: "network_by_corruption",
            title: "Network: error in volatility by share of prices multiplied by ten".into(),
            columns: percentages(&LEVELS),
            rows: by_level,
        },
        Table {
            name: "network_reference",
            title: "The reference surfaces' own distance from the quotes".into(),
            columns: MEASURES.map(String::from).to_vec(),
            rows: vec![Row::new("spline on clean quotes", vec![floor(0), floor(1)], &[])],
        },
    ];
    let panel = |at: usize| {
        let axes = [CORRUPTION, MEASURES[at]];
        Panel::of_table("DAX (the paper's figures dashed)", axes, &tables[1], &LEVELS, 3 * at..3 * at + 3)
    };
    Findings { figure: Figure { name: "network", rows: vec![vec![panel(0), panel(1)]] }, tables }
}
