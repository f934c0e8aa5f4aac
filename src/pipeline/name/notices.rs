//! What a name is told apart from its quotes: dividends, events, and its retirement.

use jiff::{ToSpan, civil::Date};

use super::{Arrival, Name, Work};
use crate::{
    market::{Dividend, Event},
    pipeline::Refusal,
    wire::state::Position,
};

/// The most dividends, and the most events, of one name: sixty years of quarters.
const MOST_ANNOUNCED: usize = 240;

impl Name {
    pub fn accept_dividend(&mut self, dividend: Dividend, arrival: Arrival) -> Result<(), Refusal> {
        self.announce(arrival, dividend, |dividend| dividend.ex_date, |name| &mut name.progress.dividends)
    }

    pub fn accept_event(&mut self, event: Event, cancelled: bool, arrival: Arrival) -> Result<(), Refusal> {
        self.announce(arrival, (event, cancelled), |(event, _)| event.date, |name| &mut name.progress.events)
    }

    pub fn accept_retirement(&mut self, arrival: Arrival) {
        if !self.is_replayed(arrival) {
            self.retire(arrival.position);
        }
    }

    /// Its open chains are dead-lettered. Its days stay, in case it quotes again.
    pub(super) fn retire(&mut self, at: Position) {
        while let Some(mut chain) = self.open.pop() {
            chain.settle();
            let refusal = Refusal::Retired { underlying: self.underlying(), date: chain.date };
            self.refuse(chain, refusal, at);
        }
        if !std::mem::replace(&mut self.progress.is_retired, true) {
            self.queue(at.offset, Work::Retire, None, at);
        }
    }

    /// Puts `item` in a list that is in order of date, in place of any other of its day.
    fn announce<T: PartialEq>(
        &mut self,
        arrival: Arrival,
        item: T,
        date_of: fn(&T) -> Date,
        list_of: fn(&mut Self) -> &mut Vec<T>,
    ) -> Result<(), Refusal> {
        if self.is_replayed(arrival) {
            return Ok(());
        }
        let long_past = self.progress.published_through.map(|date| date.saturating_sub(30.days()));
        let list = list_of(self);
        match list.binary_search_by_key(&date_of(&item), date_of) {
            Ok(index) if list[index] == item => return Ok(()),
            Ok(index) => list[index] = item,
            Err(index) if list.len() < MOST_ANNOUNCED => list.insert(index, item),
            Err(index) if index > 0 && Some(date_of(&list[0])) < long_past => {
                list.insert(index, item);
                list.remove(0);
            }
            Err(_) => return Err(Refusal::TooManyAnnounced { underlying: self.underlying(), limit: MOST_ANNOUNCED }),
        }
        self.queue(arrival.position.offset, Work::Note, None, arrival.position);
        Ok(())
    }
}
