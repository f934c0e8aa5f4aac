//! What quotes leave unsaid about an underlying: settlement times, exercise, dividends.

use std::{
    borrow::Cow,
    sync::{Arc, LazyLock},
};

use jiff::{
    Timestamp,
    civil::{Date, Time, Weekday},
};

use super::{
    Calendar, Dividend, Event, ExerciseStyle, Listing, RateCurve, RatePoint, Settlement, Symbol, UnderlyingKind,
    instant, standard_name,
};

/// The conventions of one underlying's options. By default they come from the built-in table of
/// listings, and a name that is not in it is a US share.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Market {
    /// Trading days and hours. The US calendar gives way to that of a listing elsewhere.
    pub calendar: Arc<Calendar>,
    /// The roots that settle at the open, while all others settle at the close. By default, as listed.
    pub morning_roots: Option<Vec<Symbol>>,
    /// For quotes that state none. By default, as listed.
    pub exercise_style: Option<ExerciseStyle>,
    /// For quotes that state none. By default the rate is implied from put-call parity.
    pub rate: Option<f64>,
    /// Known cash dividends. Without them, dividends are implied as a yield per expiry.
    pub dividends: Vec<Dividend>,
    /// Known events, such as earnings reports.
    pub events: Vec<Event>,
    /// Curves of interest rates, for quotes that state no rate. The latest up to a chain's day overrides `rate`.
    pub rates: Arc<[RatePoint]>,
    /// The currency of the strikes, which chooses among the curves. By default, as listed.
    pub currency: Option<Symbol>,
    /// For quotes that state none. By default, as listed.
    pub underlying_kind: Option<UnderlyingKind>,
    /// `None` until these are the conventions of one particular underlying.
    pub(crate) listing: Option<Arc<Listing>>,
}

impl Market {
    /// The default, made once.
    pub(crate) fn built_in() -> &'static Self {
        static DEFAULT: LazyLock<Market> = LazyLock::new(Market::default);
        &DEFAULT
    }

    /// These conventions, completed by `underlying`'s listing.
    pub(crate) fn of(&self, underlying: Symbol) -> Cow<'_, Self> {
        self.of_kind(underlying, None)
    }

    /// The same for quotes that may state their kind, which tells a listing from its namesakes.
    pub(crate) fn of_kind(&self, underlying: Symbol, stated: Option<UnderlyingKind>) -> Cow<'_, Self> {
        let listed = self.listing.as_ref().or_else(|| Listing::of(underlying));
        match (listed, stated.or(self.underlying_kind)) {
            (None, None) => Cow::Borrowed(self),
            (_, Some(kind)) if listed.is_none_or(|listing| !listing.admits(kind)) => {
                Cow::Owned(self.under(Listing::plain(kind)))
            }
            (Some(listing), _) if self.listing.is_none() => Cow::Owned(self.under(listing.clone())),
            _ => Cow::Borrowed(self),
        }
    }

    /// These conventions with `listing`, and without what an earlier listing brought.
    pub(crate) fn under(&self, listing: Arc<Listing>) -> Self {
        let calendar_of = |listing: &Listing| Calendar::built_in(listing.calendar.as_deref()?);
        let earlier = self.listing.as_deref();
        let is_inherited = earlier.and_then(calendar_of).is_some_and(|calendar| calendar == self.calendar);
        let calendar = if is_inherited { Arc::default() } else { self.calendar.clone() };
        let currency = self.currency.filter(|&own| earlier.is_none_or(|earlier| earlier.currency != Some(own)));
        Self {
            calendar: calendar_of(&listing).filter(|_| calendar.us_holidays).unwrap_or(calendar),
            currency: currency.or(listing.currency),
            listing: Some(listing),
            ..self.clone()
        }
    }

    pub(crate) fn rate_curve(&self, date: Date) -> RateCurve {
        let is_american = self.calendar.us_holidays || self.calendar.never_closes;
        let has_dollars = |dollars: &Symbol| self.rates.iter().any(|point| point.currency == Some(*dollars));
        let dollars = Symbol::new("USD").ok().filter(|dollars| is_american && has_dollars(dollars));
        RateCurve::latest(&self.rates, self.currency.or(dollars), date)
    }

    pub(crate) fn default_kind(&self, underlying: Symbol) -> UnderlyingKind {
        let listed = self.listing(underlying, underlying).map(|listing| listing.underlying_kind);
        self.underlying_kind.or(listed).unwrap_or(UnderlyingKind::Share)
    }

    pub(crate) fn default_style(&self, underlying: Symbol) -> ExerciseStyle {
        let listed = self.listing(underlying, underlying).map(|listing| listing.exercise_style);
        self.exercise_style.or(listed).unwrap_or(ExerciseStyle::American)
    }

    /// The underlying's points in one point of `root`'s strikes and prices.
    pub(crate) fn root_scale(&self, underlying: Symbol, root: Symbol) -> f64 {
        self.listing(underlying, root).map_or(1.0, |listing| listing.scale(root))
    }

    /// The usual wall-clock time at which `root` expires.
    pub(crate) fn expiry_time(&self, underlying: Symbol, root: Symbol) -> Time {
        match self.settlement(underlying, root) {
            Settlement::Open => self.calendar.open,
            Settlement::Close => self.calendar.close,
            Settlement::At(time) => time,
        }
    }

    pub(crate) fn expires_at(&self, underlying: Symbol, root: Symbol, expiration: Date) -> Timestamp {
        let day = self.calendar.settlement_day(expiration);
        match self.settlement(underlying, root) {
            Settlement::Open => self.calendar.open_on(day),
            Settlement::Close => self.calendar.close_on(day),
            Settlement::At(time) => instant(&self.calendar.time_zone, day, time),
        }
    }

    /// The root of a contract that names only its underlying. An index's monthlies and its other
    /// expiries may have different roots; `is_monthly` overrules the date.
    pub(crate) fn root_of(&self, underlying: Symbol, expiration: Date, is_monthly: Option<bool>) -> Symbol {
        let by_date = || {
            let friday = expiration.nth_weekday_of_month(3, Weekday::Friday);
            friday.is_ok_and(|friday| self.calendar.settlement_day(friday) == self.calendar.settlement_day(expiration))
        };
        let listing = self.listing(underlying, underlying);
        let listing = listing.filter(|listing| !listing.roots.contains_key(&standard_name(underlying)));
        let weekly = listing.and_then(|listing| listing.weekly_root);
        weekly.filter(|_| !is_monthly.unwrap_or_else(by_date)).unwrap_or(underlying)
    }

    /// The instant and amount of each dividend still to come, in order of time.
    pub(crate) fn dividends_after(&self, now: Timestamp) -> Vec<(Timestamp, f64)> {
        let mut dividends: Vec<_> = (self.dividends.iter())
            .map(|dividend| (self.calendar.open_on(dividend.ex_date), dividend.amount))
            .filter(|&(ex_at, amount)| ex_at > now && amount > 0.0 && amount.is_finite())
            .collect();
        dividends.sort_by_key(|&(ex_at, _)| ex_at);
        dividends
    }

    fn settlement(&self, underlying: Symbol, root: Symbol) -> Settlement {
        if let Some(roots) = &self.morning_roots {
            return if roots.contains(&root) { Settlement::Open } else { Settlement::Close };
        }
        self.listing(underlying, root).map_or(Settlement::Close, |listing| {
            listing.settlement(if listing.roots.contains_key(&root) { root } else { standard_name(root) })
        })
    }

    fn listing(&self, underlying: Symbol, root: Symbol) -> Option<&Listing> {
        let by_root = || Listing::of(root).filter(|listing| root != underlying && listing.calendar.is_none());
        self.listing.as_ref().or_else(|| Listing::of(underlying)).or_else(by_root).map(|listing| &**listing)
    }
}

/// The calendar of an underlying for which there are no settings.
#[cfg(feature = "files")]
pub(crate) fn calendar_of(underlying: Symbol) -> Arc<Calendar> {
    Market::built_in().of(underlying).calendar.clone()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn symbol(name: &str) -> Symbol {
        Symbol::new(name).unwrap()
    }

    #[test]
    fn each_listing_expires_when_its_exchange_says() {
        for (underlying, root, expiration, expected) in [
            ("SPX", "SPX", "2025-03-21", "2025-03-21T13:30:00Z"),
            ("^GSPC", "SXB", "2004-01-17", "2004-01-16T14:30:00Z"),
            ("$SPX.X", "SPXW", "2025-03-21", "2025-03-21T20:00:00Z"),
            ("NDX", "NQX", "2025-03-21", "2025-03-21T20:00:00Z"),
            ("VIX", "VIXW", "2025-03-26", "2025-03-26T13:30:00Z"),
            ("ACME", "ACME", "2025-04-18", "2025-04-17T20:00:00Z"),
            ("SPY", "SPY", "2025-05-26", "2025-05-27T20:00:00Z"),
            ("DAX", "ODAX", "2025-04-18", "2025-04-17T11:00:00Z"),
            ("NIFTY", "NIFTY", "2025-04-10", "2025-04-09T10:00:00Z"),
            ("TXO", "TX1", "2025-01-01", "2025-01-02T05:30:00Z"),
            ("^N225", "NK225", "2023-08-11", "2023-08-10T00:00:00Z"),
            ("HSI", "HSI", "2025-03-28", "2025-03-28T08:00:00Z"),
            ("BTC", "BTC", "2025-03-15", "2025-03-15T08:00:00Z"),
        ] {
            let (market, underlying) = (Market::default(), symbol(underlying));
            let at = market.of(underlying).expires_at(underlying, symbol(root), expiration.parse().unwrap());
            assert_eq!(at.to_string(), expected, "{underlying}");
        }
    }

    #[test]
    fn only_an_index_monthly_keeps_the_morning_root() {
        let root = |name, day: &str| Market::default().root_of(symbol(name), day.parse().unwrap(), None).to_string();
        assert_eq!(["2020-12-18", "2025-04-17", "2025-04-18", "2004-01-17"].map(|day| root("SPX", day)), ["SPX"; 4]);
        let others = ["SPX", "I:NDX", "IBM", "SPXPM"].map(|name| root(name, "2020-12-31"));
        assert_eq!(others, ["SPXW", "NDXP", "IBM", "SPXPM"]);
    }

    #[test]
    fn a_stated_kind_tells_a_coin_from_the_fund_of_its_name() {
        let coin = Market::default().of(symbol("ETH")).into_owned();
        let fund = coin.of_kind(symbol("ETH"), Some(UnderlyingKind::Share));
        assert!(coin.calendar.never_closes && *fund.calendar == Calendar::us());
        assert_eq!(fund.default_style(symbol("ETH")), ExerciseStyle::American);
        assert!(Market::default().of_kind(symbol("DOGE"), Some(UnderlyingKind::Coin)).calendar.never_closes);
    }
}
