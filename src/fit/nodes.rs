//! From a model's volatilities to the smiles and error bands that are published.

use std::ops::RangeInclusive;

use super::model::{Answer, Sample};
use crate::{
    market::OptionType,
    surface::{Cause, Node, Shape, Smile},
};

/// The range of volatilities that a node may hold.
const VOLS: (f64, f64) = (1e-3, 20.0);
/// The least gap between nodes, in at-the-money widths σ√T.
const LEAST_GAP: f64 = 0.05;
/// The steepest wing of total variance: half of Lee's bound.
const STEEPEST: f64 = 1.0;
/// Nine in ten normal errors are within this many mean absolute errors.
const BAND_PER_MISS: f64 = 2.06;
/// The miss assumed where there are no quotes, as a share of the volatility at the money.
const PRIOR_MISS: f64 = 0.08;

/// A smile through `node(step)` = (log-moneyness, volatility), going outward from step zero until
/// a node is missing. A node that doubles back is skipped. With too few, it is flat at `fallback`.
pub(super) fn smile(
    years: f64,
    steps: RangeInclusive<i32>,
    node: impl Fn(i32) -> Option<(f64, f64)>,
    fallback: f64,
) -> Shape {
    let node = |step| node(step).map(|(k, vol)| (k, vol.clamp(VOLS.0, VOLS.1)));
    let Some(middle) = node(0) else {
        return flat(years, fallback);
    };
    let scale = middle.1 * years.sqrt();
    let side = |direction: i32, count: i32| {
        let mut last = middle.0;
        (1..=count).map_while(move |step| node(direction * step)).filter(move |&(k, _)| {
            let onward = f64::from(direction) * (k - last) > LEAST_GAP * scale;
            last = if onward { k } else { last };
            onward
        })
    };
    let mut points: Vec<_> = side(-1, -steps.start()).collect();
    points.reverse();
    points.push(middle);
    points.extend(side(1, *steps.end()));
    let shape = through(years, scale, &points);
    shape.filter(|shape| Smile::new(years, shape.clone()).is_ok()).unwrap_or_else(|| flat(years, middle.1))
}

fn through(years: f64, scale: f64, points: &[(f64, f64)]) -> Option<Shape> {
    let slope = |[(from, low), (to, high)]: &[(f64, f64); 2]| {
        (years * (high * high - low * low) / (to - from)).clamp(-STEEPEST, STEEPEST)
    };
    Some(Shape {
        centre: 0.0,
        scale,
        left_slope: slope(points.first_chunk()?),
        right_slope: slope(points.last_chunk()?),
        nodes: points
            .iter()
            .map(|&(log_moneyness, implied_vol)| Node { log_moneyness, implied_vol, band: 0.0 })
            .collect(),
    })
}

fn flat(years: f64, vol: f64) -> Shape {
    let implied_vol = vol.clamp(VOLS.0, VOLS.1);
    let scale = (implied_vol * years.sqrt()).min(10.0);
    let nodes = [-scale, scale].map(|log_moneyness| Node { log_moneyness, implied_vol, band: 0.0 }).to_vec();
    Shape { centre: 0.0, scale, nodes, left_slope: 0.0, right_slope: 0.0 }
}

/// Sets each node's band from how far the smile misses the believed out-of-the-money quotes near
/// it. The prior counts as one quote, so the band widens where there are few.
pub(super) fn set_bands(sample: &Sample, answer: &mut Answer) -> Result<(), Cause> {
    let mut misses = vec![Vec::new(); sample.terms.len()];
    let smiles = evaluable(sample, &answer.smiles)?;
    for (quote, _) in sample.observations.iter().zip(&answer.rectified).filter(|(_, rectified)| !**rectified) {
        let (term, smile, strike) = (sample.terms[quote.term], &smiles[quote.term], quote.contract.strike);
        let outside = quote.contract.option_type == OptionType::out_of_the_money(term.forward, strike);
        if let Some(vol) = quote.vol.filter(|_| outside) {
            let k = (strike / term.forward).ln();
            let miss = (vol - (smile.jet(k).value / term.years).sqrt()).abs();
            misses[quote.term].push(((k / smile.shape().scale).asinh(), miss));
        }
    }
    for (shape, misses) in answer.smiles.iter_mut().zip(misses) {
        for node in &mut shape.nodes {
            let at = (node.log_moneyness / shape.scale).asinh();
            let (mut sum, mut count) = (PRIOR_MISS * node.implied_vol * (1.0 + 0.5 * at * at), 1.0);
            for &(z, miss) in &misses {
                let weight = (1.0 - (z - at).abs()).max(0.0);
                (sum, count) = (sum + weight * miss, count + weight);
            }
            node.band = BAND_PER_MISS * sum / count;
        }
    }
    Ok(())
}

/// The shapes of a sample's terms, made ready to evaluate.
pub(super) fn evaluable(sample: &Sample, shapes: &[Shape]) -> Result<Vec<Smile>, Cause> {
    let smiles = sample.terms.iter().zip(shapes).map(|(term, shape)| Smile::new(term.years, shape.clone()));
    smiles.collect::<Result<_, _>>().map_err(|_| Cause::FitError)
}
