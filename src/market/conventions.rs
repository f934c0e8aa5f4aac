//! What quotes leave unsaid about an underlying: settlement times, exercise, dividends.

use std::sync::Arc;

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, Weekday},
};

use super::{Calendar, Dividend, Event, ExerciseStyle, RateCurve, RatePoint, Symbol, UnderlyingKind};

/// US index roots that settle on the opening prints.
const MORNING_ROOTS: [&str; 6] = ["SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"];

/// US indices whose options are European.
const EUROPEAN_INDICES: [&str; 13] =
    ["SPX", "SPXW", "XSP", "NDX", "NDXP", "XND", "RUT", "RUTW", "MRUT", "DJX", "XEO", "VIX", "VIXW"];

/// The conventions of one underlying's options. The default suits US listings.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Market {
    /// Trading days and hours.
    pub calendar: Arc<Calendar>,
    /// The roots that settle at the open. By default, those of the US indices that do.
    pub morning_roots: Option<Vec<Symbol>>,
    /// For quotes that state none. By default European for US indices, otherwise American.
    pub exercise_style: Option<ExerciseStyle>,
    /// For quotes that state none. By default the rate is implied from put-call parity.
    pub rate: Option<f64>,
    /// Known cash dividends. Without them, dividends are implied as a yield per expiry.
    pub dividends: Vec<Dividend>,
    /// Known events, such as earnings reports.
    pub events: Vec<Event>,
    /// Curves of interest rates, for quotes that state no rate. The latest up to a chain's day overrides `rate`.
    pub rates: Arc<[RatePoint]>,
    /// The currency of the strikes, which chooses among the curves.
    pub currency: Option<Symbol>,
    /// For quotes that state none.
    pub underlying_kind: Option<UnderlyingKind>,
}

impl Market {
    pub(crate) fn rate_curve(&self, date: Date) -> RateCurve {
        RateCurve::latest(&self.rates, self.currency, date)
    }

    pub(crate) fn default_kind(&self, underlying: Symbol) -> UnderlyingKind {
        let listed = EUROPEAN_INDICES.contains(&bare(&underlying));
        self.underlying_kind.unwrap_or(if listed { UnderlyingKind::Index } else { UnderlyingKind::Share })
    }

    pub(crate) fn settles_at_open(&self, underlying: Symbol, root: Symbol) -> bool {
        if let Some(roots) = &self.morning_roots {
            return roots.contains(&root);
        }
        let (underlying, root) = (bare(&underlying), bare(&root));
        // Before 2010 an index's monthlies were spread over unrelated roots, such as SXB for SPX.
        MORNING_ROOTS.contains(&root) || (MORNING_ROOTS.contains(&underlying) && !root.starts_with(underlying))
    }

    pub(crate) fn expires_at(&self, underlying: Symbol, root: Symbol, expiration: Date) -> Timestamp {
        // Until 2015 US monthlies expired, on paper, on the Saturday after they last traded.
        let on_paper = expiration.weekday() == Weekday::Saturday;
        let mut days = expiration.series(-1.day()).take(if on_paper { 4 } else { 0 });
        let expiration = days.find(|&day| self.calendar.is_trading_day(day)).unwrap_or(expiration);
        if self.settles_at_open(underlying, root) {
            self.calendar.open_on(expiration)
        } else {
            self.calendar.close_on(expiration)
        }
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

    pub(crate) fn default_style(&self, underlying: Symbol) -> ExerciseStyle {
        let listed = EUROPEAN_INDICES.contains(&bare(&underlying));
        self.exercise_style.unwrap_or(if listed { ExerciseStyle::European } else { ExerciseStyle::American })
    }
}

/// Whether `root` names contracts that a corporate action changed, so that they deliver
/// something other than the underlying. The OCC appends a digit to such roots.
pub(crate) fn is_adjusted(underlying: Symbol, root: Symbol) -> bool {
    let (underlying, root) = (bare(&underlying), bare(&root));
    let stem = root.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let letters = underlying.chars().filter(char::is_ascii_alphanumeric);
    root != underlying && stem.len() < root.len() && stem.chars().eq(letters)
}

/// A name without the mark that vendors put before an index.
fn bare(symbol: &Symbol) -> &str {
    symbol.as_str().trim_start_matches(['^', '$', '.', '_'])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn symbol(name: &str) -> Symbol {
        Symbol::new(name).unwrap()
    }

    #[test]
    fn spx_settles_at_the_open_and_spxw_at_the_close() {
        let at_open = |underlying, root| Market::default().settles_at_open(symbol(underlying), symbol(root));
        assert!(at_open("SPX", "SPX") && at_open("^SPX", "SXB"));
        assert!(!at_open("SPX", "SPXW") && !at_open("AAPL", "AAPL"));
    }

    #[test]
    fn a_digit_after_the_ticker_marks_an_adjusted_contract() {
        let adjusted = |underlying, root| is_adjusted(symbol(underlying), symbol(root));
        assert!(adjusted("GME", "GME1") && adjusted("BRK.B", "BRKB2"));
        assert!(!adjusted("N225", "N225") && !adjusted("TXO", "TX1") && !adjusted("SPX", "SPXW"));
    }
}
