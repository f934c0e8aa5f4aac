//! The change in a surface that a few readings show, by Gaussian-process regression.
//!
//! The prior is that of a day's change in ln w. Its sizes are for the nearest expiry, and fade with
//! time to expiry as news does.

use super::Reading;
use crate::{rectify::median, surface::news_share};

/// The part that all expiries share.
const LEVEL: f64 = 0.1;

/// The part that varies over expiries, and the distance in ln T over which it does.
const TERM: f64 = 0.1;
const TERM_REACH: f64 = 4.0;

/// The varying part grows by this share of a large shared change.
const TERM_PER_LEVEL: f64 = 0.25;

/// The part that is one expiry's own, which does not fade.
const OWN: f64 = 0.005;

/// The change in skew, per deviation from the money. It is allowed for, and not applied.
const SKEW: f64 = 0.05;

/// The error in the spot, as a share of a day's usual move.
const SPOT: f64 = 0.12;

/// The knot, in robust scales. As in the fit, a reading beyond it is moved onto the surface, where it has no pull.
const KNOT: f64 = 4.0;

/// Fewer readings cannot outvote one another, so each is judged against no change, on this scale.
const LEAST_VOTERS: usize = 3;
const LONE: f64 = 0.3;

/// Two expiries whose shares of the news are closer than this show no trend.
const LEAST_GAP: f64 = 0.02;

/// A normal deviation, in median absolute deviations.
const PER_MEDIAN: f64 = 1.4826;

/// The readings that are used: the best few of each expiry, and at most this many in all.
const PER_EXPIRY: usize = 4;
const MOST_READINGS: usize = 160;

pub(super) struct Change {
    readings: Vec<Reading>,
    term: f64,
    spot: f64,
    /// The rows of the Cholesky factor of the readings' covariance, and its inverse applied to their misses.
    factor: Vec<Vec<f64>>,
    whitened: Vec<f64>,
}

pub(super) struct Level {
    /// The change in ln w at the money.
    pub mean: f64,
    /// The share of its prior deviation that remains.
    pub doubt: f64,
}

impl Change {
    /// The change, and the places of the readings that were rectified. `usual_move` is a day's in ln S.
    pub fn from(readings: &[Reading], usual_move: f64) -> (Self, Vec<usize>) {
        let mut change = Self {
            readings: Vec::new(),
            term: TERM,
            spot: SPOT * usual_move,
            factor: Vec::new(),
            whitened: Vec::new(),
        };
        let (believed, rectified) = change.rectify(readings);
        for reading in best(believed) {
            let mut row = change.solve(|other| change.covariance(&reading, other));
            let variance = change.covariance(&reading, &reading) + reading.noise.powi(2);
            let deviation = (variance - dot(&row, &row)).max(reading.noise.powi(2)).sqrt();
            change.whitened.push((reading.miss - dot(&row, &change.whitened)) / deviation);
            row.push(deviation);
            change.factor.push(row);
            change.readings.push(reading);
        }
        (change, rectified.iter().map(|reading| reading.place).collect())
    }

    pub fn level(&self, years: f64) -> Level {
        let row = self.solve(|reading| reading.per_level * self.of_levels(years, reading.years));
        let explained = dot(&row, &row) / self.of_levels(years, years);
        Level { mean: dot(&row, &self.whitened), doubt: (1.0 - explained).max(0.0).sqrt() }
    }

    /// The change in ln F.
    pub fn forward(&self) -> f64 {
        dot(&self.solve(|reading| reading.per_forward * self.spot.powi(2)), &self.whitened)
    }

    /// Splits the readings at the knot, around the change that most of them show.
    fn rectify(&mut self, readings: &[Reading]) -> (Vec<Reading>, Vec<Reading>) {
        let reach = |reading: &Reading| reading.per_level * news_share(reading.years);
        let doubt = |reading: &Reading| {
            reading.noise.hypot(self.spot * reading.per_forward).hypot(SKEW * reading.per_skew * reach(reading))
        };
        // A reading that is less sure than the prior has no vote.
        let votes = |reading: &Reading| reading.miss.is_finite() && doubt(reading) < LONE * reach(reading);
        let voters: Vec<_> = best(readings.iter().copied().filter(votes).collect()).collect();
        let has_quorum = voters.len() >= LEAST_VOTERS;
        let of_voters = |value: &dyn Fn(&Reading) -> f64| {
            if has_quorum { median(voters.iter().map(value).collect()) } else { 0.0 }
        };
        // The change may fade faster or slower than news usually does.
        let point = |reading: &Reading| (news_share(reading.years), reading.miss / reach(reading));
        let slope = slope(&voters.iter().map(point).collect::<Vec<_>>());
        let level = of_voters(&|reading| point(reading).1 - slope * point(reading).0);
        let trend = |reading: &Reading| level + slope * news_share(reading.years);
        let term = TERM.hypot(TERM_PER_LEVEL * of_voters(&trend));
        let distance = |reading: &Reading| {
            let expected = reach(reading) * if has_quorum { term } else { LONE };
            (reading.miss - trend(reading) * reach(reading)).abs() / doubt(reading).hypot(expected)
        };
        let knot = KNOT * (PER_MEDIAN * of_voters(&distance)).max(1.0);
        let split = readings.iter().partition(|reading| distance(reading) <= knot);
        self.term = term;
        split
    }

    /// The covariance of the changes in level at two times to expiry.
    fn of_levels(&self, years: f64, other: f64) -> f64 {
        let term = self.term.powi(2) * (years.min(other) / years.max(other)).powf(TERM_REACH.recip());
        let own = if years == other { OWN * OWN } else { 0.0 };
        news_share(years) * news_share(other) * (LEVEL * LEVEL + term) + own
    }

    fn covariance(&self, a: &Reading, b: &Reading) -> f64 {
        a.per_level * b.per_level * self.of_levels(a.years, b.years)
            + a.per_forward * b.per_forward * self.spot.powi(2)
            + a.per_skew * b.per_skew * SKEW * SKEW * news_share(a.years) * news_share(b.years)
    }

    /// The factor's inverse, applied to a value of each reading.
    fn solve(&self, value: impl Fn(&Reading) -> f64) -> Vec<f64> {
        let mut solved = Vec::with_capacity(self.readings.len() + 1);
        for (row, reading) in self.factor.iter().zip(&self.readings) {
            solved.push((value(reading) - dot(row, &solved)) / row[solved.len()]);
        }
        solved
    }
}

/// Siegel's repeated-median slope, or zero from too few points to outvote a wrong one.
fn slope(points: &[(f64, f64)]) -> f64 {
    let through = |&(x, y): &(f64, f64)| {
        let others = points.iter().filter(|other| (other.0 - x).abs() > LEAST_GAP);
        let slopes: Vec<f64> = others.map(|other| (other.1 - y) / (other.0 - x)).collect();
        (slopes.len() >= LEAST_VOTERS).then(|| median(slopes))
    };
    let slopes: Vec<f64> = points.iter().filter_map(through).collect();
    if slopes.len() >= 2 * LEAST_VOTERS - 1 { median(slopes) } else { 0.0 }
}

/// The tightest readings near the money, taken from each expiry in turn.
fn best(mut readings: Vec<Reading>) -> impl Iterator<Item = Reading> {
    let doubt = |reading: &Reading| reading.noise.hypot(SKEW * reading.per_skew);
    readings.sort_by(|a, b| a.years.total_cmp(&b.years).then(doubt(a).total_cmp(&doubt(b))));
    let by_expiry = readings.chunk_by(|a, b| a.years == b.years);
    let mut ranked: Vec<_> = by_expiry.flat_map(|readings| readings.iter().copied().zip(0..PER_EXPIRY)).collect();
    ranked.sort_by_key(|&(_, rank)| rank);
    ranked.into_iter().take(MOST_READINGS).map(|(reading, _)| reading)
}

/// Over the shorter of the two.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
