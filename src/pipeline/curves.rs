//! Interest rates that came as messages, in any partition.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use jiff::civil::Date;

use super::Refusal;
use crate::{
    market::{RatePoint, Symbol},
    wire::state::{Curve, Position, SentRate},
};

/// In one day's curve from one partition, over all currencies and corrections.
const MOST_IN_A_CURVE: usize = 2_000;
/// In all: thirty points a day for twenty-five years.
const MOST_IN_ALL: usize = 200_000;

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Curves {
    /// By day and partition.
    curves: BTreeMap<(Date, i32), Arc<Curve>>,
    currencies: BTreeSet<Option<Symbol>>,
    points: usize,
}

/// The message that closed a chain. A fit is given the rates that were sent before it, so that
/// it is given the same ones whenever it is repeated.
#[derive(Debug, Clone, Copy)]
pub(super) struct Cutoff {
    pub partition: i32,
    pub position: Position,
    pub sent: Option<i64>,
}

impl Curves {
    pub fn get(&self, date: Date, partition: i32) -> Option<&Arc<Curve>> {
        self.curves.get(&(date, partition))
    }

    /// Takes a curve, and says whether it was newer than the one held. A curve only ever grows.
    pub fn set(&mut self, curve: Arc<Curve>) -> bool {
        let held = self.get(curve.date, curve.partition).map_or(0, |held| held.rates.len());
        let Some(new) = curve.rates.get(held..).filter(|new| !new.is_empty()) else { return false };
        self.points += new.len();
        self.currencies.extend(new.iter().map(|rate| rate.point.currency));
        self.curves.insert((curve.date, curve.partition), curve);
        true
    }

    /// Adds a point that arrived in `partition`, and returns the size of its curve if it was news.
    pub fn add(&mut self, partition: i32, rate: SentRate) -> Result<Option<usize>, Refusal> {
        let (point, date) = (rate.point, rate.point.quote_date);
        let held = self.get(date, partition).map_or(&[][..], |curve| &curve.rates);
        let is_replayed = held.iter().any(|other| other.position >= rate.position && other.sent >= rate.sent);
        let standing =
            held.iter().rfind(|other| (other.point.days, other.point.currency) == (point.days, point.currency));
        if is_replayed || standing.is_some_and(|standing| standing.point == point) {
            return Ok(None);
        }
        if held.len() >= MOST_IN_A_CURVE || self.points >= MOST_IN_ALL {
            return Err(Refusal::TooManyRates { date });
        }
        let curve = self
            .curves
            .entry((date, partition))
            .or_insert_with(|| Arc::new(Curve { partition, date, rates: Vec::new() }));
        Arc::make_mut(curve).rates.push(rate);
        self.currencies.insert(point.currency);
        self.points += 1;
        Ok(Some(curve.rates.len()))
    }

    /// The offset after the last point that arrived in `partition`.
    pub fn end_in(&self, partition: i32) -> i64 {
        let own = self.curves.values().filter(|curve| curve.partition == partition);
        own.filter_map(|curve| curve.rates.last()).map(|rate| rate.position.offset.saturating_add(1)).max().unwrap_or(0)
    }

    /// Each currency's latest curve up to `date`, in the order in which its points were sent.
    pub fn known_at(&self, date: Date, cutoff: Cutoff) -> Vec<RatePoint> {
        let (mut latest, mut known) = (BTreeMap::new(), Vec::new());
        for (&(day, partition), curve) in self.curves.range(..=(date, i32::MAX)).rev() {
            if latest.len() == self.currencies.len() && latest.values().all(|&found| found > day) {
                break;
            }
            let is_earlier = |rate: &&SentRate| match partition == cutoff.partition {
                true => rate.position < cutoff.position || rate.sent < cutoff.sent,
                false => cutoff.sent.is_none() || rate.sent <= cutoff.sent,
            };
            let earlier = curve.rates.iter().filter(is_earlier);
            known.extend(earlier.filter(|rate| *latest.entry(rate.point.currency).or_insert(day) == day));
        }
        known.sort_by_key(|rate: &SentRate| rate.sent);
        known.iter().map(|rate| rate.point).collect()
    }
}
