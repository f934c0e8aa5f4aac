//! The surface that a pricer holds: look-up, roll, refresh and arbitrage checks.
//!
//! A surface is a smile per listed expiry, in log-moneyness k = ln(K/F) and total variance
//! w = σ²T. Every look-up answers `None` where there is no answer: on a failed surface, at or
//! after expiry, or for a strike that is not a positive number.

pub(crate) mod arbitrage;
mod batch;
mod carry;
mod cause;
mod clock;
mod greeks;
mod grid;
mod jets;
mod lookup;
mod pricing;
mod refresh;
mod roll;
mod smile;
mod status;
mod stretch;

use jiff::{
    Timestamp,
    civil::{Date, Time},
    tz::TimeZone,
};

pub use arbitrage::Violations;
pub use cause::Cause;
pub use clock::ImpliedEvent;
pub(crate) use clock::{Clock, ClockPoint};
pub use grid::GridPoint;
pub(crate) use jets::{Jet, Jets};
pub use pricing::Valuation;
pub use refresh::Refreshed;
pub(crate) use roll::{Dynamics, news_share};
pub use smile::Node;
pub(crate) use smile::{Shape, Smile};
pub use status::{Model, Quality, RollScore, Status};
pub(crate) use stretch::Limits;

use crate::market::{ExerciseStyle, Market, Symbol, UnderlyingKind, instant, years_between};

/// One underlying's implied volatilities, forwards and discount factors at one close.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Surface {
    /// Whose options these are.
    pub underlying: Symbol,
    /// The trading day whose close this describes.
    pub quote_date: Date,
    /// Of two surfaces of one day, the one with the higher revision stands.
    pub revision: u32,
    /// The next trading day, on which pricers use this surface.
    pub valid_for: Date,
    /// How far to trust it.
    pub status: Status,
    /// Why it is not [`Status::Fresh`].
    pub cause: Option<Cause>,
    /// Trading days since the quotes that it was fitted to; zero unless carried.
    pub age: u32,
    /// The model that made it.
    pub model: Model,
    /// How the day's fit went.
    pub quality: Quality,
    /// Whether it was fitted to a day that is still open, and will give way to that day's close.
    pub intraday: bool,
    /// `None` unless this day and the trading day before it were both fitted.
    pub roll_score: Option<RollScore>,
    /// `None` where a message does not say.
    pub(crate) underlying_kind: Option<UnderlyingKind>,
    /// The instant from which times to expiry count.
    pub(crate) as_of: Timestamp,
    /// The close of `valid_for`.
    pub(crate) valid_until: Timestamp,
    /// The exchange's zone and usual close, which time contracts and dates that are not listed.
    pub(crate) time_zone: TimeZone,
    pub(crate) close: Time,
    pub(crate) roots: Vec<Root>,
    /// The spot that the forwards imply. A failed surface has none.
    pub(crate) spot: Option<f64>,
    /// In order of time, all after `as_of`.
    pub(crate) dividends: Vec<CashDividend>,
    /// In order of time, none of them over by `as_of`.
    pub(crate) events: Vec<ImpliedEvent>,
    /// Calendar time exactly when the expiries have no dynamics.
    pub(crate) clock: Clock,
    /// In strict order of time, all after `as_of`. Empty exactly when the surface failed.
    pub(crate) expiries: Vec<Expiry>,
    /// Whether total variance is floored by that of every earlier expiry at the same k.
    pub(crate) calendar_floor: bool,
    pub(crate) roll_rule: RollRule,
    pub(crate) tables: batch::Tables,
}

/// How one option root settles.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Root {
    pub root: Symbol,
    /// The usual wall-clock time of expiry. A listed expiry's own instant overrides it.
    pub expiry_time: Time,
    pub exercise_style: ExerciseStyle,
    /// The underlying's points in one point of its strikes and prices.
    pub scale: f64,
}

impl Root {
    pub fn new(root: Symbol, expiry_time: Time, exercise_style: ExerciseStyle) -> Self {
        Self { root, expiry_time, exercise_style, scale: 1.0 }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct CashDividend {
    /// The open of the ex-date.
    pub ex_at: Timestamp,
    pub amount: f64,
}

/// What an underlying's past days have taught. A surface with no clock is rolled by it directly.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RollRule {
    /// 0 keeps each moneyness's volatility when the spot moves, and 1 each strike's.
    pub stickiness: f64,
    /// A smile's width shrinks as the variance left, raised to this power.
    pub narrowing: f64,
    /// The share by which near volatility may change in a day, nine times in ten.
    pub band_scale: f64,
}

/// One listed expiry. Roots that expire at the same instant share one.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Expiry {
    /// The root with the most quotes at this instant.
    pub root: Symbol,
    /// The day of expiry.
    pub expiration: Date,
    /// The instant of expiry.
    pub expires_at: Timestamp,
    /// The time to expiry.
    pub years: f64,
    /// The forward price of the underlying.
    pub forward: f64,
    /// The discount factor.
    pub discount: f64,
    /// The lowest and highest strikes whose quotes the fit believed; `None` if it believed none.
    pub quoted_strikes: Option<(f64, f64)>,
    /// The share of the total variance still to come at the surface's `valid_until`.
    pub(crate) variance_left: f64,
    /// The part of the band that comes of rolling, as a share of σ.
    pub(crate) roll_band: f64,
    pub(crate) dynamics: Option<Dynamics>,
    pub(crate) smile: Smile,
}

impl Expiry {
    /// A fitted expiry, of which nothing is yet known about the next day.
    pub(crate) fn new(
        (root, expiration, expires_at): (Symbol, Date, Timestamp),
        [years, forward, discount]: [f64; 3],
        quoted_strikes: Option<(f64, f64)>,
        shape: Shape,
    ) -> Result<Self, Malformed> {
        let smile = Smile::new(years, shape)?;
        Ok(Self {
            root,
            expiration,
            expires_at,
            years,
            forward,
            discount,
            quoted_strikes,
            variance_left: 0.0,
            roll_band: 0.0,
            dynamics: None,
            smile,
        })
    }

    /// The points through which this expiry's smile is interpolated.
    pub fn nodes(&self) -> &[Node] {
        &self.smile.shape().nodes
    }
}

/// Why parts read from a message do not make a surface.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Malformed(pub &'static str);

impl Surface {
    /// The instant from which times to expiry count: the close, or the last quote before it.
    pub fn as_of(&self) -> Timestamp {
        self.as_of
    }

    /// The spot that the forwards imply, which is the feed's where the two agree. For options on
    /// futures, it is the first expiry's future.
    pub fn spot(&self) -> Option<f64> {
        self.spot
    }

    /// What the options are written on, if the surface says.
    pub fn underlying_kind(&self) -> Option<UnderlyingKind> {
        self.underlying_kind
    }

    /// The listed expiries, in order of time.
    pub fn expiries(&self) -> &[Expiry] {
        &self.expiries
    }

    /// The events up to the last expiry, in order of time, each with the move that the market implies for it.
    pub fn events(&self) -> &[ImpliedEvent] {
        &self.events
    }

    /// The time to expiry of `root`'s contracts for `expiration`, listed or not.
    pub fn years_to(&self, root: Symbol, expiration: Date) -> Option<f64> {
        let usual_time = |root| self.root(root).map_or(self.close, |root| root.expiry_time);
        let time = usual_time(root);
        let listed =
            self.expiries.iter().find(|listed| listed.expiration == expiration && usual_time(listed.root) == time);
        let years = match listed {
            Some(listed) => listed.years,
            None => years_between(self.as_of, instant(&self.time_zone, expiration, time)),
        };
        (years > 0.0).then_some(years)
    }

    /// Whether each expiry is on its own future.
    pub(crate) fn is_on_futures(&self) -> bool {
        self.underlying_kind == Some(UnderlyingKind::Future)
    }

    /// The underlying's points in one point of `root`'s strikes and prices.
    pub(crate) fn scale_of(&self, root: Symbol) -> f64 {
        self.root(root).map_or(1.0, |root| root.scale)
    }

    /// An underlying price in the underlying's points. Feeds give a reduced-value root's in either's.
    pub(crate) fn in_own_points(&self, root: Symbol, price: f64) -> f64 {
        let (scaled, spot) = (price * self.scale_of(root), self.spot.unwrap_or(price));
        if (scaled / spot).ln().abs() < (price / spot).ln().abs() { scaled } else { price }
    }

    /// Whether it is an index, such as VIX, whose options are on its futures.
    pub(crate) fn is_index_with_futures(&self) -> bool {
        self.is_on_futures() && Market::built_in().default_kind(self.underlying) == UnderlyingKind::Future
    }

    pub(crate) fn root(&self, root: Symbol) -> Option<&Root> {
        self.roots.iter().find(|known| known.root == root)
    }

    /// Checks what look-ups rely on. Everything that builds a surface from outside data calls it.
    pub(crate) fn validated(self) -> Result<Self, Malformed> {
        let positive = |value: f64| value > 0.0 && value.is_finite();
        let ensure = |sound: bool, fault| if sound { Ok(()) } else { Err(Malformed(fault)) };
        let failed = self.status == Status::Failed;
        ensure(failed == self.expiries.is_empty(), "a surface has expiries unless it failed")?;
        ensure(self.spot.map_or(failed, positive), "the spot must be positive")?;
        ensure(self.valid_until > self.as_of, "a surface must be valid for a later time")?;
        ensure(self.time_zone.iana_name().is_some(), "the time zone needs an IANA name")?;
        ensure(self.expiries.is_sorted_by(|a, b| a.years < b.years), "expiries must be in order of time")?;
        for expiry in &self.expiries {
            let terms = [expiry.years, expiry.forward, expiry.discount];
            ensure(terms.into_iter().all(positive), "years, forward and discount must be positive")?;
            ensure((0.0..=1.0).contains(&expiry.variance_left), "the variance left must be a share")?;
            ensure((0.0..1e4).contains(&expiry.roll_band), "the roll's band is out of range")?;
            let sound = expiry.dynamics.map_or(self.clock.is_calendar(), |dynamics| dynamics.is_sound());
            ensure(sound, "with a clock, each expiry needs sound rules for its roll")?;
        }
        let readings = [0.0].into_iter().chain(self.expiries.iter().map(|expiry| self.clock.at(expiry.years)));
        ensure(self.clock.is_sound() && readings.is_sorted_by(|a, b| a < b), "the clock must always move forward")?;
        let sound = |event: &ImpliedEvent| (0.0..1e4).contains(&event.implied_move) && event.starts_at < event.ends_at;
        ensure(self.events.iter().all(sound), "an event needs a time and a move")?;
        ensure(self.roots.iter().all(|root| (1e-9..1e9).contains(&root.scale)), "a root's scale must be positive")?;
        let sound = |dividend: &CashDividend| positive(dividend.amount) && dividend.ex_at > self.as_of;
        ensure(self.dividends.iter().all(sound), "dividends must be positive and still to come")?;
        let sound = |score: RollScore| (0.0..1e4).contains(&score.error) && (0.0..=1.0).contains(&score.band_held);
        ensure(self.roll_score.is_none_or(sound), "the roll's score is out of range")?;
        let RollRule { stickiness, narrowing, band_scale } = self.roll_rule;
        let are_shares = [narrowing, band_scale].iter().all(|share| (0.0..=1.0).contains(share));
        ensure(stickiness.abs() <= 10.0 && are_shares, "the roll rule is out of range")?;
        Ok(self)
    }
}
