//! The second stage: the spot, rates, dividends, forwards and early-exercise premiums.
//!
//! Parity holds for Europeans, the premium that makes an American one depends on the forward, and the forward comes
//! from parity. So pairs vote, trees are built on the result, and the pairs vote again until the trees hold.

mod dividends;
mod exercise;
mod forwards;
mod levels;
mod parity;
mod rates;
mod spot;
mod term;

use dividends::Step;
pub(super) use exercise::Premiums;
use forwards::{Ballot, Forwards};
pub(super) use forwards::{carry_error, fastest_growth};
use parity::Pair;
pub(super) use parity::credit;
pub(super) use rates::RateSource;
use spot::ParitySpot;
use term::Estimate;
pub(super) use term::Term;

use super::{robust::median, screen::Screened, tuning::carry as tuned};
use crate::{
    market::{
        Calendar,
        american::{Horizon, Payout},
        vector, years_between,
    },
    surface::{CashDividend, Cause, Surface},
};

/// All that a chain's prices depend on, apart from its smiles.
#[derive(Debug, Clone)]
pub(super) struct Carry {
    /// The spot that the forwards imply, which is the feed's where the two agree.
    pub spot: f64,
    /// `None` without pairs, and for futures.
    pub parity_spot: Option<ParitySpot>,
    /// Stated or found, in order of time.
    pub dividends: Vec<CashDividend>,
    payouts: Vec<Payout>,
    pub rate_source: RateSource,
    /// By slice.
    pub terms: Vec<Term>,
}

impl Carry {
    pub fn solve(chain: &Screened, calendar: &Calendar, yesterday: Option<&Surface>) -> Result<Self, Cause> {
        let pairs: Vec<Vec<Pair>> = chain.slices.iter().map(parity::pairs).collect();
        check_units(chain, &pairs)?;
        let (discounts, rate_source) = rates::discounts(chain, &pairs, yesterday);
        let problem = Problem { chain, pairs: &pairs, discounts: &discounts, rate_source, yesterday };
        let european = problem.vote(problem.with_dividends(chain.dividends.clone()), None)?;
        let may_hide_dividends = !chain.is_on_futures() && chain.slices.iter().any(|slice| slice.american);
        let by_puts = may_hide_dividends.then(|| dividends::read_by_puts(chain, &pairs, european.clone()));
        let mut carry = problem.settle(european)?;
        if let Some(by_puts) = by_puts {
            for step in dividends::large_steps(chain, &by_puts) {
                carry = problem.with_found_dividend(&carry, &by_puts, step, calendar).unwrap_or(carry);
            }
        }
        Ok(carry)
    }

    /// What an expiry's trees are built on. An option on a future is exercised into that future.
    pub fn horizon(&self, chain: &Screened, expiry: usize) -> Horizon<'_> {
        let Term { forward, discount, .. } = self.terms[expiry];
        self.horizon_at(chain, expiry, forward.value, discount)
    }

    /// The same at another forward and discount factor.
    pub fn horizon_at(&self, chain: &Screened, expiry: usize, forward: f64, discount: f64) -> Horizon<'_> {
        let spot = if chain.is_on_futures() { forward } else { self.spot };
        Horizon { spot, forward, discount, years: chain.slices[expiry].years, dividends: &self.payouts }
    }
}

/// Refuses premiums in other units than the strikes, as in cents or in coin: C − P must fall about one for one.
fn check_units(chain: &Screened, pairs: &[Vec<Pair>]) -> Result<(), Cause> {
    let near = chain.slices.iter().zip(pairs).filter(|(slice, _)| slice.years < tuned::UNIT_YEARS);
    let falls: Vec<f64> =
        near.flat_map(|(slice, pairs)| parity::falls(slice, pairs)).take(tuned::UNIT_FALLS.1).collect();
    // Wrong units are wrong alike from strike to strike, as no mass of bad quotes is.
    let is_alike = |usual: f64| {
        let alike = falls.iter().filter(|&&fall| (tuned::ALIKE.recip()..tuned::ALIKE).contains(&(fall / usual)));
        4 * alike.count() >= 3 * falls.len()
    };
    match median(falls.iter().copied()).filter(|_| falls.len() >= tuned::UNIT_FALLS.0) {
        Some(usual) if !tuned::PARITY_SLOPES.contains(&usual) && is_alike(usual) => Err(Cause::WrongUnits),
        _ => Ok(()),
    }
}

/// What every round shares.
struct Problem<'a> {
    chain: &'a Screened,
    pairs: &'a [Vec<Pair>],
    discounts: &'a [f64],
    rate_source: RateSource,
    yesterday: Option<&'a Surface>,
}

impl Problem<'_> {
    /// A carry of which only the dividends are known.
    fn with_dividends(&self, mut dividends: Vec<CashDividend>) -> Carry {
        dividends.sort_by_key(|dividend| dividend.ex_at);
        let payout = |dividend: &CashDividend| Payout {
            years: years_between(self.chain.as_of, dividend.ex_at),
            amount: dividend.amount,
        };
        let payouts = dividends.iter().map(payout).collect();
        Carry { spot: 0.0, parity_spot: None, dividends, payouts, rate_source: self.rate_source, terms: Vec::new() }
    }

    /// Builds trees and votes in turn, until the trees hold.
    fn settle(&self, mut carry: Carry) -> Result<Carry, Cause> {
        for round in 0..tuned::MOST_ROUNDS {
            if !self.build_trees(&mut carry, round == 0) {
                break;
            }
            let terms = std::mem::take(&mut carry.terms);
            carry = self.vote(carry, Some(terms))?;
        }
        Ok(carry)
    }

    /// `carry` with the spot, forwards and levels that the pairs give once the premiums of `last` are taken off.
    fn vote(&self, carry: Carry, last: Option<Vec<Term>>) -> Result<Carry, Cause> {
        let Self { chain, pairs, discounts, yesterday, .. } = *self;
        let votes = |(index, slice): (usize, _)| {
            parity::votes(slice, &pairs[index], discounts[index], last.as_ref().map(|terms: &Vec<Term>| &terms[index]))
        };
        let votes = chain.slices.iter().enumerate().map(votes).collect();
        let ballot = Ballot { chain, discounts, payouts: &carry.payouts, votes, yesterday };
        let Forwards { spot, parity_spot, terms } = ballot.count().ok_or(Cause::NoForward)?;
        let mut premiums = last.into_iter().flatten().map(|term| term.premiums);
        let term = |((forward, expected_growth, is_sound), &discount)| {
            let premiums = premiums.next().unwrap_or_default();
            Term { forward, discount, expected_growth, is_sound, level: 0.0, premiums }
        };
        let mut terms: Vec<Term> = terms.into_iter().zip(discounts).map(term).collect();
        let levels = levels::read(&chain.slices, &terms, !chain.is_on_futures()).ok_or(Cause::TooFewQuotes)?;
        terms.iter_mut().zip(levels).for_each(|(term, level)| term.level = level);
        Ok(Carry { spot, parity_spot, terms, ..carry })
    }

    /// Builds the trees that no longer hold, or all of them, on yesterday's smiles at today's level or else on flat
    /// ones. Returns whether there were any.
    fn build_trees(&self, carry: &mut Carry, all: bool) -> bool {
        let mut built = false;
        for (index, slice) in self.chain.slices.iter().enumerate().filter(|(_, slice)| slice.american) {
            let (term, horizon) = (&carry.terms[index], carry.horizon(self.chain, index));
            let yesterday =
                self.yesterday.map(|surface| surface.unfloored_smile(years_between(surface.as_of(), slice.expires_at)));
            let variance = |strike: f64| yesterday.as_ref()?(vector::ln(strike / horizon.forward));
            let at_the_money = variance(horizon.forward);
            let vol = |strike| {
                term.level * variance(strike).zip(at_the_money).map_or(1.0, |(here, there)| (here / there).sqrt())
            };
            if all || !term.premiums.hold_for(&horizon, vol, tuned::VOTE_TOLERANCE) {
                let premiums = Premiums::new(slice, horizon, vol);
                (carry.terms[index].premiums, built) = (premiums, true);
            }
        }
        built
    }

    /// `carry` with a step in the forwards of `start` as a cash dividend, if that explains the calls far better.
    fn with_found_dividend(&self, carry: &Carry, start: &Carry, step: Step, calendar: &Calendar) -> Option<Carry> {
        let (chain, Step { expiry, fall }) = (self.chain, step);
        let pairs = &self.pairs[expiry];
        let is_last = expiry + 1 == chain.slices.len();
        let (least_misfit, most_left) = if is_last { tuned::UNCONFIRMED_DIVIDEND } else { tuned::CONFIRMED_DIVIDEND };
        let before = dividends::misfit(chain, carry, expiry, pairs).filter(|&misfit| misfit > least_misfit)?;
        let (mut amount, mut trial) = (fall, start.clone());
        for _ in 0..tuned::DIVIDEND_ROUNDS {
            // The step is itself why parity may have seemed to contradict the feed's spot.
            trial.spot = chain.feed_spot.filter(|_| expiry == 0).unwrap_or(trial.spot);
            let dividend = dividends::dated(chain, (&trial, &carry.payouts), (expiry, amount), pairs, calendar)?;
            let known = self.with_dividends([&carry.dividends[..], &[dividend]].concat());
            trial = self.settle(Carry { spot: trial.spot, terms: trial.terms, ..known }).ok()?;
            amount = Some(amount + dividends::falls(chain, &trial)[expiry].0).filter(|&amount| amount > 0.0)?;
        }
        (dividends::misfit(chain, &trial, expiry, pairs)? < most_left * before).then_some(trial)
    }
}
