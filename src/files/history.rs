//! Quotes in any order, regrouped by day and underlying in bounded memory.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    sync::{Arc, Mutex, PoisonError},
};

use foldhash::{HashMap, HashSet};
use jiff::{Timestamp, civil::Date};

use super::packed;
use crate::{
    market::{Calendar, Quote, QuoteTime, Symbol},
    wire::Record,
};

/// Packed quotes held in memory before they go to a temporary file.
const BUFFER_BYTES: usize = 32 << 20;

/// Date, underlying and revision: the order in which days are handed out.
type Key = (Date, Symbol, u32);

#[derive(Debug)]
struct Bucket {
    close: Timestamp,
    /// The offset and length of each run that went to disk.
    spilled: Vec<(u64, usize)>,
    buffered: Vec<u8>,
    quotes: u64,
    after_close: u64,
}

/// Collects a [`History`].
pub struct HistoryBuilder<'a> {
    calendar_of: &'a dyn Fn(Symbol) -> Arc<Calendar>,
    calendars: HashMap<Symbol, Arc<Calendar>>,
    history: History,
    buffered: usize,
    limit: usize,
}

impl HistoryBuilder<'_> {
    /// Files a quote under its date at its exchange.
    pub fn push(&mut self, quote: &Quote) -> io::Result<()> {
        let calendar = self.calendars.entry(quote.underlying).or_insert_with(|| (self.calendar_of)(quote.underlying));
        let date = match quote.time {
            QuoteTime::At(instant) => calendar.date_at(instant),
            QuoteTime::Close(date) => date,
        };
        let bucket = self.history.buckets.entry((date, quote.underlying, quote.revision)).or_insert_with(|| Bucket {
            close: calendar.close_on(date),
            spilled: Vec::new(),
            buffered: Vec::new(),
            quotes: 0,
            after_close: 0,
        });
        bucket.quotes += 1;
        bucket.after_close += u64::from(matches!(quote.time, QuoteTime::At(instant) if instant > bucket.close));
        self.buffered -= bucket.buffered.capacity();
        packed::pack(quote, &mut bucket.buffered);
        self.buffered += bucket.buffered.capacity();
        if self.buffered > self.limit { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> io::Result<()> {
        let mut spill = || {
            let file = match &mut self.history.file {
                Some(file) => file,
                none => none.insert(Mutex::new(tempfile::tempfile()?)),
            };
            let file = file.get_mut().unwrap_or_else(PoisonError::into_inner);
            let mut offset = file.seek(SeekFrom::End(0))?;
            for bucket in self.history.buckets.values_mut().filter(|bucket| !bucket.buffered.is_empty()) {
                let run = std::mem::take(&mut bucket.buffered);
                file.write_all(&run)?;
                bucket.spilled.push((offset, run.len()));
                offset += run.len() as u64;
            }
            Ok(())
        };
        self.buffered = 0;
        spill().map_err(|error: io::Error| {
            let folder = std::env::temp_dir();
            io::Error::other(format!(
                "cannot sort quotes in {}: {error}; set TMPDIR to a folder with room",
                folder.display()
            ))
        })
    }

    /// Ends the collection.
    pub fn finish(mut self) -> io::Result<History> {
        if self.history.file.is_some() {
            self.spill()?;
        }
        Ok(self.history)
    }
}

/// Every quote that was read, by day and underlying.
#[derive(Debug, Default)]
pub struct History {
    buckets: BTreeMap<Key, Bucket>,
    file: Option<Mutex<File>>,
}

impl History {
    /// Starts an empty history. An underlying's calendar dates its timed quotes.
    pub fn builder(calendar_of: &dyn Fn(Symbol) -> Arc<Calendar>) -> HistoryBuilder<'_> {
        let (calendars, history) = Default::default();
        HistoryBuilder { calendar_of, calendars, history, buffered: 0, limit: BUFFER_BYTES }
    }

    /// The number of quotes.
    pub fn quotes(&self) -> u64 {
        self.buckets.values().map(|bucket| bucket.quotes).sum()
    }

    /// The number of [`days`](Self::days).
    pub fn chains(&self) -> usize {
        self.buckets.len()
    }

    /// Each underlying's days, by date, then name, then revision.
    pub fn days(&self) -> impl Iterator<Item = Day<'_>> {
        (self.buckets.iter()).map(|(&(date, underlying, revision), bucket)| Day {
            underlying,
            date,
            revision,
            bucket,
            history: self,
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
    /// Whose quotes these are.
    pub underlying: Symbol,
    /// Their date at the exchange.
    pub date: Date,
    /// Their revision.
    pub revision: u32,
    bucket: &'a Bucket,
    history: &'a History,
}

impl<'a> Day<'a> {
    /// The quotes as they were read, ticks and repeats included. A snapshot that was taken after
    /// the close counts as the close.
    pub fn quotes(self) -> impl Iterator<Item = io::Result<Quote>> + 'a {
        let Bucket { close, quotes, after_close, .. } = *self.bucket;
        let is_snapshot = after_close > 0 && (after_close == quotes || self.has_each_contract_once());
        self.stored().map(move |quote| {
            quote.map(|quote| match quote.time {
                QuoteTime::At(at) if is_snapshot && at > close => Quote { time: QuoteTime::Close(self.date), ..quote },
                _ => quote,
            })
        })
    }

    fn has_each_contract_once(self) -> bool {
        let mut seen = HashSet::default();
        self.stored().flatten().all(|Quote { contract, .. }| {
            seen.insert((contract.root, contract.expiration, contract.strike.to_bits(), contract.option_type))
        })
    }

    fn stored(self) -> impl Iterator<Item = io::Result<Quote>> + 'a {
        let runs = self.bucket.spilled.iter().map(move |&place| self.history.run(place));
        runs.chain(std::iter::once_with(move || Ok(self.bucket.buffered.clone()))).flat_map(move |run| {
            let (run, mut error) = run.map_or_else(|error| (Vec::new(), Some(error)), |run| (run, None));
            let mut read = 0;
            std::iter::from_fn(move || {
                let mut rest = &run[read..];
                if rest.is_empty() {
                    return error.take().map(Err);
                }
                let quote = packed::unpack(&mut rest, self.underlying, self.date, self.revision);
                read = if quote.is_some() { run.len() - rest.len() } else { run.len() };
                Some(quote.ok_or_else(|| io::Error::other("a temporary file changed while it was in use")))
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;
    use crate::market::{Contract, ExerciseStyle, OptionType, Price};

    fn quote(name: &str, time: QuoteTime, strike: f64, price: Price) -> Quote {
        let root = name.parse().unwrap();
        let contract = Contract { root, expiration: date(2030, 1, 18), strike, option_type: OptionType::Put };
        Quote::new(root, time, contract, price)
    }

    fn regrouped(quotes: &[Quote], limit: usize) -> Vec<Quote> {
        let calendar_of = |_| Arc::new(Calendar::us());
        let mut builder = HistoryBuilder { limit, ..History::builder(&calendar_of) };
        quotes.iter().for_each(|quote| builder.push(quote).unwrap());
        builder.finish().unwrap().days().flat_map(Day::quotes).map(Result::unwrap).collect()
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
    }

    #[test]
    fn a_late_snapshot_is_the_close_but_a_late_tick_is_not() {
        let at = |text: &str, strike| quote("A", QuoteTime::At(text.parse().unwrap()), strike, Price::Settlement(1.0));
        let (early, late) = ("2024-03-08T15:59:00.5-05:00", "2024-03-08T21:05:00-05:00");
        let snapshot = regrouped(&[at(early, 1.0), at(late, 2.0)], usize::MAX);
        assert_eq!((snapshot[0], snapshot[1].time), (at(early, 1.0), QuoteTime::Close(date(2024, 3, 8))));
        let ticks = [at(early, 1.0), at(late, 1.0)];
        assert_eq!(regrouped(&ticks, usize::MAX), ticks);
    }
}
