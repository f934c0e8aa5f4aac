//! Quotes in any order, regrouped by day and underlying in bounded memory.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    ops::Range,
    sync::{Arc, Mutex, PoisonError},
};

use jiff::civil::Date;

use super::{cells::date_of, packed, row::Future};
use crate::{
    market::{Calendar, Contract, OptionType, Price, Quote, QuoteTime, Symbol, UnderlyingKind},
    wire::Record,
};

/// Packed quotes held in memory before they go to a temporary file.
const BUFFER_BYTES: usize = 32 << 20;

/// Date, underlying and revision: the order in which days are handed out.
type Key = (Date, Symbol, u32);

#[derive(Debug, Default)]
struct Bucket {
    /// The offset and length of each run that went to disk.
    spilled: Vec<(u64, usize)>,
    buffered: Vec<u8>,
    quotes: u64,
}

/// Every quote that was read, by day and underlying.
#[derive(Debug)]
pub struct History {
    /// Each day's place among the buckets.
    days: BTreeMap<Date, BTreeMap<(Symbol, u32), usize>>,
    buckets: Vec<Bucket>,
    /// The price of each future, by date, underlying and expiration.
    futures: BTreeMap<(Date, Symbol, Date), f64>,
    calendars: BTreeMap<Symbol, Arc<Calendar>>,
    file: Option<Mutex<File>>,
    /// The quote that came last, with its key and bucket, unless its run has gone to disk since.
    last: Option<(Quote, Key, usize)>,
    latest_date: Option<Date>,
    is_in_order: bool,
    buffered: usize,
    limit: usize,
}

impl Default for History {
    fn default() -> Self {
        let (days, buckets, futures, calendars, file, last, latest_date, buffered) = Default::default();
        Self {
            days,
            buckets,
            futures,
            calendars,
            file,
            last,
            latest_date,
            is_in_order: true,
            buffered,
            limit: BUFFER_BYTES,
        }
    }
}

impl History {
    /// Files a quote under its date at its exchange, whose `calendar` is asked for only if need be.
    #[inline]
    pub(super) fn push<'a>(&mut self, quote: &Quote, calendar: impl FnOnce() -> &'a Calendar) -> io::Result<()> {
        let (place, is_alike, has_same_root) = match &mut self.last {
            Some((last, _, place)) if packed::are_alike(last, quote) => {
                (*place, true, std::mem::replace(&mut last.contract.root, quote.contract.root) == quote.contract.root)
            }
            _ => (self.place(quote, calendar()), false, false),
        };
        let bucket = &mut self.buckets[place];
        bucket.quotes += 1;
        self.buffered -= bucket.buffered.capacity();
        packed::pack(quote, is_alike, has_same_root, &mut bucket.buffered);
        self.buffered += bucket.buffered.capacity();
        if self.buffered > self.limit { self.spill() } else { Ok(()) }
    }

    pub(super) fn push_future(&mut self, future: Future) {
        self.note(future.date);
        self.futures.insert((future.date, future.underlying, future.expiration), future.price);
    }

    pub(super) fn set_calendar(&mut self, underlying: Symbol, calendar: &Arc<Calendar>) {
        self.calendars.entry(underlying).or_insert_with(|| calendar.clone());
    }

    fn place(&mut self, quote: &Quote, calendar: &Calendar) -> usize {
        let key @ (date, underlying, revision) = (date_of(quote.time, calendar), quote.underlying, quote.revision);
        let place = self.last.as_ref().filter(|last| last.1 == key).map(|last| last.2).unwrap_or_else(|| {
            self.note(date);
            *self.days.entry(date).or_default().entry((underlying, revision)).or_insert_with(|| {
                self.buckets.push(Bucket::default());
                self.buckets.len() - 1
            })
        });
        self.last = Some((*quote, key, place));
        place
    }

    fn note(&mut self, date: Date) {
        self.is_in_order &= self.latest_date <= Some(date);
        // The last quote's day may no longer be the latest.
        (self.latest_date, self.last) = (self.latest_date.max(Some(date)), None);
    }

    fn spill(&mut self) -> io::Result<()> {
        let mut spill = || {
            let file = match &mut self.file {
                Some(file) => file,
                none => none.insert(Mutex::new(tempfile::tempfile()?)),
            };
            let file = file.get_mut().unwrap_or_else(PoisonError::into_inner);
            let mut offset = file.seek(SeekFrom::End(0))?;
            for bucket in self.buckets.iter_mut().filter(|bucket| !bucket.buffered.is_empty()) {
                let run = std::mem::take(&mut bucket.buffered);
                file.write_all(&run)?;
                bucket.spilled.push((offset, run.len()));
                offset += run.len() as u64;
            }
            Ok(())
        };
        (self.buffered, self.last) = (0, None);
        spill().map_err(|error: io::Error| {
            let folder = std::env::temp_dir();
            io::Error::other(format!(
                "cannot sort quotes in {}: {error}; set TMPDIR to a folder with room",
                folder.display()
            ))
        })
    }

    /// The number of quotes.
    pub fn quotes(&self) -> u64 {
        self.buckets.iter().map(|bucket| bucket.quotes).sum()
    }

    /// The number of [`days`](Self::days).
    pub fn chains(&self) -> usize {
        self.buckets.len()
    }

    /// The latest date, if no row so far has come after one of a later day.
    pub fn date_reached(&self) -> Option<Date> {
        self.latest_date.filter(|_| self.is_in_order)
    }

    /// The underlyings whose rows showed another exchange than their settings do, with its calendar.
    pub fn calendars(&self) -> &BTreeMap<Symbol, Arc<Calendar>> {
        &self.calendars
    }

    /// Each underlying's days, by date, then name, then revision.
    pub fn days(&self) -> impl Iterator<Item = Day<'_>> {
        self.days_in(Date::MIN..Date::MAX)
    }

    /// The same, for some dates.
    pub fn days_in(&self, dates: Range<Date>) -> impl Iterator<Item = Day<'_>> {
        self.days.range(dates).flat_map(move |(&date, names)| {
            names.iter().map(move |(&(underlying, revision), &place)| Day {
                underlying,
                date,
                revision,
                as_read: underlying,
                bucket: &self.buckets[place],
                history: self,
            })
        })
    }

    /// Each day's quotes, and then its end-of-day marker.
    pub fn records(&self) -> impl Iterator<Item = io::Result<Record>> {
        self.days().flat_map(|day| {
            let Day { underlying, date, revision, .. } = day;
            day.quotes().map(|quote| quote.map(Record::Quote)).chain([Ok(Record::EndOfDay {
                underlying,
                date,
                revision,
            })])
        })
    }

    fn run(&self, (offset, len): (u64, usize)) -> io::Result<Vec<u8>> {
        let file = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?;
        let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
        let mut run = vec![0; len];
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut run)?;
        Ok(run)
    }
}

/// One underlying's quotes of one day and revision.
#[derive(Debug, Clone, Copy)]
pub struct Day<'a> {
    /// Whose quotes these are. They come out under whatever name is put here.
    pub underlying: Symbol,
    /// Their date at the exchange.
    pub date: Date,
    /// Their revision.
    pub revision: u32,
    as_read: Symbol,
    bucket: &'a Bucket,
    history: &'a History,
}

impl<'a> Day<'a> {
    /// The quotes as they were read, ticks and repeats included, with the forwards that the day's futures give.
    pub fn quotes(self) -> impl Iterator<Item = io::Result<Quote>> + 'a {
        let contract =
            Contract { root: self.underlying, expiration: self.date, strike: 0.0, option_type: OptionType::Call };
        let blank = Quote::new(self.underlying, QuoteTime::Close(self.date), contract, Price::Settlement(0.0));
        let quote = Quote { revision: self.revision, ..blank };
        Stored { day: self, next_run: 0, run: Cow::default(), read: 0, quote }
    }

    /// The future of the option's own date or, for an option on a future, the next to expire.
    fn forward(&self, quote: &Quote) -> Option<f64> {
        let key = |expiration| (self.date, self.as_read, expiration);
        let is_on_future = quote.underlying_kind == Some(UnderlyingKind::Future) && quote.underlying_price.is_none();
        let last = if is_on_future { Date::MAX } else { quote.contract.expiration };
        self.history.futures.range(key(quote.contract.expiration)..=key(last)).next().map(|(_, &price)| price)
    }
}

struct Stored<'a> {
    day: Day<'a>,
    next_run: usize,
    run: Cow<'a, [u8]>,
    read: usize,
    quote: Quote,
}

impl Iterator for Stored<'_> {
    type Item = io::Result<Quote>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let Day { date, bucket, history, .. } = self.day;
        while self.read == self.run.len() {
            self.next_run += 1;
            self.run = match bucket.spilled.get(self.next_run - 1).map(|&place| history.run(place)) {
                Some(Ok(run)) => run.into(),
                Some(Err(error)) => return Some(Err(error)),
                None if self.next_run == bucket.spilled.len() + 1 => Cow::Borrowed(&bucket.buffered),
                None => return None,
            };
            self.read = 0;
        }
        let mut rest = &self.run[self.read..];
        let Some(is_changed) = packed::unpack(&mut rest, date, &mut self.quote) else {
            self.read = self.run.len();
            return Some(Err(io::Error::other("a temporary file changed while it was in use")));
        };
        self.read = self.run.len() - rest.len();
        if is_changed {
            self.quote.forward = self.quote.forward.or_else(|| self.day.forward(&self.quote));
        }
        Some(Ok(self.quote))
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::market::ExerciseStyle;

    fn quote(name: &str, time: QuoteTime, strike: f64, price: Price) -> Quote {
        let root = name.parse().unwrap();
        let contract = Contract { root, expiration: date(2030, 1, 18), strike, option_type: OptionType::Put };
        Quote::new(root, time, contract, price)
    }

    fn regrouped(quotes: &[Quote], limit: usize) -> Vec<Quote> {
        let (calendar, mut history) = (Calendar::us(), History { limit, ..History::default() });
        quotes.iter().for_each(|quote| history.push(quote, || &calendar).unwrap());
        history.days().flat_map(Day::quotes).map(Result::unwrap).collect()
    }

    #[test]
    fn quotes_come_back_whole_by_date_and_name_from_memory_or_disk() {
        let prices = [Price::Market { bid: None, ask: Some(0.5) }, Price::Settlement(-1.0), Price::ImpliedVol(0.2)];
        let quotes: Vec<_> = (0..300_u16)
            .map(|n| Quote {
                rate: (n % 2 == 0).then_some(0.04),
                underlying_price: (n % 7 == 0).then_some(99.5),
                exercise_style: [None, Some(ExerciseStyle::American), Some(ExerciseStyle::European)]
                    [usize::from(n % 3)],
                ..quote(
                    ["B", "A"][usize::from(n % 2)],
                    QuoteTime::Close(date(2024, 3, 8 - (n % 5) as i8)),
                    n.into(),
                    prices[usize::from(n % 3)],
                )
            })
            .collect();
        let mut expected = quotes.clone();
        expected.sort_by_key(|quote| (format!("{:?}", quote.time), quote.underlying));
        assert_eq!(regrouped(&quotes, usize::MAX), expected);
        assert_eq!(regrouped(&quotes, 500), expected);
        let alike: Vec<_> =
            (0..90_u8).map(|n| quote("A", quotes[0].time, n.into(), prices[usize::from(n % 3)])).collect();
        assert_eq!(regrouped(&alike, 500), alike);
        let mut rooted = alike;
        rooted.iter_mut().step_by(3).for_each(|quote| quote.contract.root = "AW".parse().unwrap());
        assert_eq!(regrouped(&rooted, 500), rooted);
        let ticks = ["15:59:00.5", "21:05:00"].map(|time| format!("2024-03-08T{time}-05:00").parse().unwrap());
        let ticks = ticks.map(|at| quote("A", QuoteTime::At(at), 1.0, prices[0]));
        assert_eq!(regrouped(&ticks, usize::MAX), ticks);
    }
}
