//! Reading whole files: every good row is handed on, and every bad one accounted for.

use std::{
    ops::ControlFlow,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, bail, ensure};
use jiff::{Timestamp, civil::Date};

use super::{
    History, ReadOptions,
    cells::{Fault, date_of},
    count,
    field::Role,
    layout::{Header, Layout, Purpose, is_remark},
    row::{Decoder, Found},
    table::{Origin, Table, for_each_table},
};
use crate::{
    market::{Calendar, Contract, Market, Quote, QuoteTime, Symbol, calendar_of, standard_name},
    surface::Surface,
};

/// Bad rows of one table that are described in full, and that are listed by number.
const DESCRIBED: usize = 5;
const LISTED: usize = 50;

/// A contract to value on a date.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    /// The day, at the exchange, on which to value it.
    pub quote_date: Date,
    /// The instant at which to value it, where that is not the day's close.
    pub quote_time: Option<Timestamp>,
    /// Whose surface to use.
    pub underlying: Symbol,
    /// The option.
    pub contract: Contract,
    /// The spot to roll to.
    pub underlying_price: Option<f64>,
}

impl Point {
    /// The contract as `surface` knows it. One that is not listed as it stands gets the day on which
    /// it really settles, and a root if it names only its underlying.
    pub fn listed_on(&self, surface: &Surface) -> Contract {
        let Contract { root, expiration, .. } = self.contract;
        let of_the_day = || surface.expiries().iter().filter(|expiry| expiry.expiration == expiration);
        if of_the_day().any(|expiry| expiry.root == root) {
            return self.contract;
        }
        let market = Market::built_in().of(self.underlying);
        // A surface that was fitted on another calendar says nothing of this one's holidays.
        let is_moved = of_the_day().next().is_none() && market.calendar.time_zone == surface.time_zone;
        let is_respelt = |listed: &Symbol| *listed != root && standard_name(*listed) == standard_name(root);
        let respelt = surface.expiries().first().map(|expiry| expiry.root).filter(is_respelt);
        let lacks_root = market.listing.is_some() && standard_name(root) == standard_name(self.underlying);
        let weekly = lacks_root.then(|| market.root_of(root, expiration, None));
        let weekly =
            weekly.filter(|&weekly| weekly != root && surface.expiries().iter().any(|expiry| expiry.root == weekly));
        Contract {
            root: weekly.or(respelt).unwrap_or(root),
            expiration: if is_moved { market.calendar.settlement_day(expiration) } else { expiration },
            ..self.contract
        }
    }
}

/// Hands `sink` every quote in `paths`, in file order. `say` gets a line about each table and its bad rows.
pub fn read_quotes(
    paths: &[PathBuf],
    options: &ReadOptions,
    calendar_of: &dyn Fn(Symbol) -> Arc<Calendar>,
    say: &mut dyn FnMut(&str),
    sink: &mut dyn FnMut(Quote) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    read_all(paths, options, calendar_of, say, &mut |found, _, _| match found {
        Some(Found::Quote(quote)) => sink(*quote),
        _ => Ok(()),
    })
}

/// Reads every quote and future in `paths`. Now and then, and at each new day of rows that come in
/// order of date, `watch` sees the number of quotes and the history so far.
pub fn read_history(
    paths: &[PathBuf],
    options: &ReadOptions,
    calendar_of: &dyn Fn(Symbol) -> Arc<Calendar>,
    say: &mut dyn FnMut(&str),
    watch: &mut dyn FnMut(u64, &History),
) -> anyhow::Result<History> {
    let (mut history, mut quotes, mut seen) = (History::default(), 0_u64, None);
    read_all(paths, options, calendar_of, say, &mut |found, decoder, _| {
        if let Some((underlying, calendar)) = decoder.adjustments.calendars.last() {
            history.set_calendar(*underlying, calendar);
        }
        match found {
            Some(Found::Quote(quote)) => history.push(quote, || decoder.calendar(quote.underlying))?,
            Some(Found::Future(future)) => history.push_future(future),
            _ => return Ok(()),
        }
        quotes += 1;
        if quotes.is_multiple_of(4096) || seen != history.date_reached() {
            seen = history.date_reached();
            watch(quotes, &history);
        }
        Ok(())
    })?;
    Ok(history)
}

fn read_all(
    paths: &[PathBuf],
    options: &ReadOptions,
    calendar_of: &dyn Fn(Symbol) -> Arc<Calendar>,
    say: &mut dyn FnMut(&str),
    sink: &mut Sink<'_>,
) -> anyhow::Result<()> {
    let mut total = 0;
    for path in paths {
        let mut reader = Reader { options, calendar_of, say, purpose: Purpose::Quotes };
        total += reader.path(path, sink)?;
    }
    let names: Vec<_> = paths.iter().take(3).map(|path| path.display().to_string()).collect();
    ensure!(
        total > 0,
        "there are no quotes in {}{}",
        names.join(", "),
        if paths.len() > 3 { " or the rest" } else { "" }
    );
    Ok(())
}

/// Hands `sink` every row of `path` in order, a bad one as `None`, and with it whether the table
/// has underlying prices.
pub fn read_points(
    path: &Path,
    options: &ReadOptions,
    say: &mut dyn FnMut(&str),
    sink: &mut dyn FnMut(Option<Point>, bool) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut reader = Reader { options, calendar_of: &calendar_of, say, purpose: Purpose::Points };
    reader.path(path, &mut |found, decoder, layout| {
        let quote = if let Some(Found::Quote(quote)) = found { Some(quote) } else { None };
        let point = quote.map(|quote| Point {
            quote_date: date_of(quote.time, decoder.calendar(quote.underlying)),
            quote_time: if let QuoteTime::At(instant) = quote.time { Some(instant) } else { None },
            underlying: quote.underlying,
            contract: quote.contract,
            underlying_price: quote.underlying_price,
        });
        sink(point, layout.has(Role::UnderlyingPrice) || layout.has(Role::UnderlyingBid) || layout.spot.is_some())
    })?;
    Ok(())
}

/// Takes what each row holds, and `None` for a bad row.
type Sink<'a> = dyn FnMut(Option<Found<'_>>, &Decoder<'_>, &Layout) -> anyhow::Result<()> + 'a;

struct Reader<'a, 'b> {
    options: &'a ReadOptions,
    calendar_of: &'a dyn Fn(Symbol) -> Arc<Calendar>,
    say: &'a mut (dyn FnMut(&str) + 'b),
    purpose: Purpose,
}

#[derive(Debug, Default)]
struct Tally {
    quotes: u64,
    futures: u64,
    others: u64,
    untraded: u64,
    good_rows: u64,
    bad_rows: u64,
    /// The first bad rows' lines, and what was wrong.
    faults: Vec<(u64, String)>,
    repaired: bool,
}

impl Reader<'_, '_> {
    /// The number of quotes read.
    fn path(&mut self, path: &Path, sink: &mut Sink<'_>) -> anyhow::Result<u64> {
        let (mut tables, mut quotes) = (0, 0);
        for_each_table(path, self.options, &mut |origin, table| {
            let read = self.table(origin, table, sink).with_context(|| origin.name.clone())?;
            tables += u64::from(read.is_some());
            quotes += read.unwrap_or(0);
            Ok(())
        })?;
        ensure!(tables > 0, "{} holds no table of options; --column FIELD=NAME names unusual columns", path.display());
        Ok(quotes)
    }

    /// `None` for a note or the like that lies among the quote files.
    fn table(&mut self, origin: &Origin, table: &dyn Table, sink: &mut Sink<'_>) -> anyhow::Result<Option<u64>> {
        let header = match Header::find(table, self.options)? {
            Some(header) if header.known >= 2 || !origin.is_member || !self.options.columns.is_empty() => header,
            None if !origin.is_member => bail!("it is empty"),
            _ => {
                (self.say)(&format!("{}: skipped, as it has no columns of options", origin.name));
                return Ok(None);
            }
        };
        let layout = Layout::recognise(table, &origin.name, header, self.options, self.purpose)?;
        let mut decoder = Decoder::new(&layout, self.calendar_of);
        let mut tally = Tally::default();
        let unit = table.unit();
        table.scan(&mut |row| {
            if Some(row.line()) <= layout.header.line || row.is_blank() {
                return Ok(ControlFlow::Continue(()));
            }
            tally.repaired |= row.is_repaired();
            match decoder.decode(row) {
                Ok(legs) => {
                    tally.good_rows += 1;
                    for (side, decoded) in legs.into_iter().enumerate() {
                        let found = decoder.found(side, decoded);
                        *match found {
                            Found::Quote(_) => &mut tally.quotes,
                            Found::Future(_) => &mut tally.futures,
                            Found::Other => &mut tally.others,
                            Found::Untraded => &mut tally.untraded,
                            Found::Nothing => continue,
                        } += 1;
                        sink(Some(found), &decoder, &layout)?;
                    }
                }
                Err(_) if is_remark(row, layout.header.line, &layout.header.names) => {}
                Err(Fault::Row(fault)) if !self.options.strict => {
                    tally.bad_rows += 1;
                    tally.faults.extend((tally.faults.len() < LISTED).then_some((row.line(), fault)));
                    sink(None, &decoder, &layout)?;
                }
                Err(Fault::Row(fault) | Fault::File(fault)) => bail!("{unit} {}: {fault}", row.line()),
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if tally.bad_rows > tally.good_rows && (tally.good_rows == 0 || tally.bad_rows > 2) {
            let rows = count(tally.bad_rows + tally.good_rows, "row");
            bail!("{} of {rows} cannot be read{}", tally.bad_rows, tally.listing(unit));
        }
        let noun = if self.purpose == Purpose::Quotes { "quote" } else { "point" };
        let summary = self.summary(&layout, &decoder, &tally).join(", ");
        let besides =
            [(tally.futures, "future"), (tally.others, "other instrument"), (tally.untraded, "untraded contract")]
                .into_iter()
                .filter(|kind| kind.0 > 0);
        let counts: Vec<_> =
            [(tally.quotes, noun)].into_iter().chain(besides).map(|(number, noun)| count(number, noun)).collect();
        (self.say)(&format!("{}: {}; {summary}", origin.name, counts.join(", ")));
        if tally.bad_rows > 0 {
            let fate = if self.purpose == Purpose::Quotes { "skipped" } else { "left blank" };
            (self.say)(&format!(
                "warning: {}: {} {fate}{}",
                origin.name,
                count(tally.bad_rows, "bad row"),
                tally.listing(unit)
            ));
        }
        Ok(Some(tally.quotes))
    }

    fn summary<'a>(&self, layout: &'a Layout, decoder: &Decoder<'_>, tally: &Tally) -> Vec<&'a str> {
        let (made, options) = (&decoder.adjustments, self.options);
        let extras = [
            (made.saturdays, "Saturday expiries moved to their last trading day"),
            (made.afternoon_roots, "weeklies given the afternoon root"),
            (!made.calendars.is_empty(), "calendar from the contracts' names (the service needs it in its settings)"),
            (
                options.expiration.is_some() && !made.used_fallback_expiration,
                "--expiration unused, as every row has its own",
            ),
            (tally.untraded > 0, "untraded contracts left out (--column contracts_traded= keeps them)"),
            (tally.repaired, "read as Windows-1252 (--encoding gives another)"),
            (
                options.underlying.is_some() && !made.used_fallback_underlying,
                "--underlying unused, as every row has its own",
            ),
            (options.date.is_some() && !made.used_fallback_date, "--date unused, as every row has its own"),
        ];
        let extras = extras.into_iter().filter(|extra| extra.0).map(|extra| extra.1);
        layout.summary.iter().map(String::as_str).chain(extras).collect()
    }
}

impl Tally {
    fn listing(&self, unit: &str) -> String {
        let (described, others) = self.faults.split_at(self.faults.len().min(DESCRIBED));
        let mut listing: String = described.iter().map(|(line, fault)| format!("\n  {unit} {line}: {fault}")).collect();
        if !others.is_empty() {
            let lines: Vec<_> = others.iter().map(|(line, _)| line.to_string()).collect();
            let more = if self.bad_rows > self.faults.len() as u64 { " and more" } else { "" };
            listing += &format!("\n  also {unit} {}{more}", lines.join(", "));
        }
        listing
    }
}
