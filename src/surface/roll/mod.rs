//! Moving a surface to a later time and a new spot.

mod sliding;

use jiff::{SignedDuration, Timestamp, civil::Date};

use super::{
    Clock, Expiry, Limits, Surface,
    stretch::{Wanted, stretched},
};
use crate::market::{instant, years_between};

/// A move in ln S this large is taken for a split, after which strikes are adjusted and each
/// moneyness keeps its volatility. The smallest usual split, four for three, is 0.29.
const SPLIT: f64 = 0.27;

/// A squared move counts as a surprise up to this many times the variance expected: three deviations.
const MOST_SURPRISE: f64 = 9.0;

/// The most that the spot's move may change ln w.
const MOST_RESPONSE: f64 = 1.0;

/// The band gains this share of that change: half of the change in ln σ.
const RESPONSE_DOUBT: f64 = 0.25;

/// The years over which a day's news fades from volatility: ten days.
const NEWS_LASTS: f64 = 10.0 / 365.0;

/// How one expiry answers to the time that passes and to the spot's move.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Dynamics {
    /// The change in ln w per unit of ln S.
    pub spot_response: f64,
    /// The change in ln w per unit of squared move beyond the variance expected.
    pub surprise_response: f64,
    /// The band, as a share of σ, that the roll adds per root of the variance that passes.
    pub band_growth: f64,
    pub limits: Limits,
}

impl Dynamics {
    pub fn is_sound(&self) -> bool {
        let rules = [self.spot_response, self.surprise_response, self.band_growth];
        rules.iter().all(|rule| rule.abs() < 1e30) && self.limits.is_sound()
    }
}

/// The share of a day's change in the nearest ln σ that reaches an expiry `years` away.
pub(crate) fn news_share(years: f64) -> f64 {
    (1.0 + years / NEWS_LASTS).sqrt().recip()
}

/// What happened between a surface's instant and a later one.
struct Passage {
    at: Timestamp,
    elapsed: f64,
    /// The unexpected move in ln S. `None` if the spot is not known, or was split.
    jump: Option<f64>,
    valid_until: Timestamp,
}

impl Surface {
    /// This surface at the close of `date`; see [`roll_to`](Self::roll_to).
    pub fn roll(&self, date: Date, spot: Option<f64>) -> Option<Surface> {
        self.roll_to(self.close_on(date), spot)
    }

    /// This surface at any later instant, with the underlying at `spot`, or at its forward if
    /// `None`. `None` if every expiry has passed, the instant is earlier, or the spot is not
    /// positive. For options on futures, `spot` is the new price of the future that
    /// [`spot`](Self::spot) gives.
    ///
    /// Forwards move in proportion to the spot. Each smile loses the variance that the clock gave
    /// the time that passed, an event's included. It then rises or falls along its skew with the
    /// spot, and rises after a move larger than was priced. The band widens to suit. A surface
    /// that had no arbitrage gains none. The identity, status and quality stay those of the
    /// published surface.
    pub fn roll_to(&self, at: Timestamp, spot: Option<f64>) -> Option<Surface> {
        let elapsed = years_between(self.as_of, at);
        let (expected, discount) = (self.expected_spot(at)?, self.discount(elapsed)?);
        let valid_until = if at < self.valid_until {
            self.valid_until
        } else {
            at.checked_add(SignedDuration::from_hours(24)).ok()?
        };
        let passage = Passage { at, elapsed, jump: spot.and_then(|spot| self.jump(at, spot)), valid_until };
        let spot = spot.unwrap_or(expected);

        let alive = &self.expiries[self.expiries.partition_point(|expiry| expiry.expires_at <= at)..];
        let clock = self.clock.after(elapsed);
        let mut expiries = if clock.is_calendar() {
            sliding::roll(self, alive, &passage)?
        } else {
            self.stretch(alive, &passage, &clock)?
        };
        for expiry in &mut expiries {
            expiry.years = years_between(at, expiry.expires_at);
            expiry.forward = expiry.forward * spot / expected;
            expiry.discount /= discount;
        }
        let rolled = Surface {
            as_of: at,
            valid_until,
            spot: Some(spot),
            dividends: self.dividends.iter().copied().filter(|dividend| dividend.ex_at > at).collect(),
            events: self.events.iter().copied().filter(|event| event.ends_at > at).collect(),
            clock,
            expiries,
            time_zone: self.time_zone.clone(),
            roots: self.roots.clone(),
            tables: Default::default(),
            ..*self
        };
        rolled.validated().ok()
    }

    /// The instant that stands for the close of `date`.
    pub(crate) fn close_on(&self, date: Date) -> Timestamp {
        match date {
            date if date == self.quote_date => self.as_of,
            date if date == self.valid_for => self.valid_until,
            date => instant(&self.time_zone, date, self.close),
        }
    }

    /// The unexpected move in ln S by `at`, unless it is as large as a split. Futures are never split.
    pub(crate) fn jump(&self, at: Timestamp, spot: f64) -> Option<f64> {
        let largest = if self.is_on_futures() { f64::INFINITY } else { SPLIT };
        Some((spot / self.expected_spot(at)?).ln()).filter(|jump| jump.abs() < largest)
    }

    /// A future costs nothing to hold, so it is expected to stay where it is.
    fn expected_spot(&self, at: Timestamp) -> Option<f64> {
        if self.is_on_futures() { self.spot } else { self.forward(years_between(self.as_of, at)) }
    }

    /// The expiries `alive`, with the smiles and rules that they have after `passage`, on the later `clock`.
    fn stretch(&self, alive: &[Expiry], passage: &Passage, clock: &Clock) -> Option<Vec<Expiry>> {
        let dynamics: Vec<_> = alive.iter().map(|expiry| expiry.dynamics).collect::<Option<_>>()?;
        let spent = self.clock.at(passage.elapsed);
        let response = |dynamics: &Dynamics| {
            passage.jump.map_or(0.0, |jump| {
                let surprise = (jump * jump).min(MOST_SURPRISE * spent) - spent;
                (dynamics.spot_response * jump + dynamics.surprise_response * surprise)
                    .clamp(-MOST_RESPONSE, MOST_RESPONSE)
            })
        };
        let wanted = alive.iter().zip(&dynamics).map(|(expiry, dynamics)| {
            let left = 1.0 - spent / self.clock.at(expiry.years);
            let factor = left * libm::exp(response(dynamics));
            Wanted { years: years_between(passage.at, expiry.expires_at), factor, stretch: 0.0 }
        });
        let wanted: Vec<_> = wanted.collect();
        let limits: Vec<_> = dynamics.iter().map(|dynamics| dynamics.limits).collect();
        let smiles = stretched(alive, &limits, &wanted).ok()?;

        let tomorrow = clock.at(years_between(passage.at, passage.valid_until));
        let rolled = smiles.into_iter().enumerate().map(|(place, (smile, limits))| {
            let (expiry, dynamics) = (&alive[place], dynamics[place]);
            let doubts = [expiry.roll_band, dynamics.band_growth * spent.sqrt(), RESPONSE_DOUBT * response(&dynamics)];
            Expiry {
                variance_left: (1.0 - tomorrow / clock.at(wanted[place].years)).max(0.0),
                roll_band: doubts.iter().map(|doubt| doubt * doubt).sum::<f64>().sqrt(),
                dynamics: Some(Dynamics { limits, ..dynamics }),
                smile,
                ..*expiry
            }
        });
        Some(rolled.collect())
    }
}
