//! The dividends, events and rates that messages add to a name's settings.

use std::borrow::Cow;

use crate::market::{Dividend, Event, Market, RatePoint};

/// As they stood when a chain closed.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct References {
    pub dividends: Vec<Dividend>,
    /// Each with whether it was cancelled.
    pub events: Vec<(Event, bool)>,
    pub rates: Vec<RatePoint>,
}

impl References {
    /// A message stands in place of what the settings say of the same day.
    pub fn added_to<'a>(&self, market: &'a Market) -> Cow<'a, Market> {
        if *self == Self::default() {
            return Cow::Borrowed(market);
        }
        let mut market = market.clone();
        market.dividends.retain(|set| self.dividends.iter().all(|sent| sent.ex_date != set.ex_date));
        market.dividends.extend(self.dividends.iter().filter(|sent| sent.amount > 0.0));
        market.events.retain(|set| self.events.iter().all(|(sent, _)| sent.date != set.date));
        market.events.extend(self.events.iter().filter(|(_, cancelled)| !cancelled).map(|&(sent, _)| sent));
        if !self.rates.is_empty() {
            market.rates = market.rates.iter().chain(&self.rates).copied().collect();
        }
        Cow::Owned(market)
    }
}
