//! From one row to a quote or a future, under a known layout.

use std::{ops::Range, sync::Arc};

use foldhash::HashMap;
use jiff::civil::{Date, Weekday};

use super::{
    cells::{Cells, Fault, date_of},
    field::Role,
    layout::{Layout, Leg},
    table::{Cell, Row},
    values::{self, Instrument},
};
use crate::market::{
    Calendar, Contract, ExerciseStyle, Market, OptionType, Price, Quote, Symbol, UnderlyingKind, underlying_of,
};

/// The roles that change from one contract of an expiry to the next.
const PER_CONTRACT: [Role; 7] =
    [Role::ContractsTraded, Role::Strike, Role::OptionType, Role::Bid, Role::Ask, Role::Price, Role::ImpliedVol];

/// What a row, or one side of it, holds.
#[derive(Debug, Clone, Copy)]
pub(super) enum Found<'a> {
    Quote(&'a Quote),
    Future(Future),
    /// An instrument that gives no forward, such as a spread or a perpetual swap.
    Other,
    /// A contract whose settlement price is only theoretical.
    Untraded,
    /// The blank half of a row of calls and puts.
    Nothing,
}

/// The price of a future on one day.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Future {
    pub underlying: Symbol,
    pub date: Date,
    pub expiration: Date,
    pub price: f64,
}

/// What had to be filled in or changed, for the summary.
#[derive(Debug, Default)]
pub(super) struct Adjustments {
    pub saturdays: bool,
    pub afternoon_roots: bool,
    pub used_fallback_underlying: bool,
    pub used_fallback_date: bool,
    pub used_fallback_expiration: bool,
    /// Names whose rows show another exchange than their settings do, each with that exchange's calendar.
    pub calendars: Vec<(Symbol, Arc<Calendar>)>,
}

/// One leg's latest quote, and the cells from which it took all but its strike, type and price.
/// While those cells stay the same, as they do through an expiry, they are not read again.
#[derive(Default)]
struct Latest {
    quote: Option<Quote>,
    runs: Vec<Run>,
}

/// Cells that stand side by side, and the text in which they were written.
struct Run {
    columns: Range<usize>,
    cells: Vec<Cell<'static>>,
    written: Option<String>,
}

impl Run {
    fn of(columns: &[usize]) -> Self {
        let columns = columns[0]..columns[columns.len() - 1] + 1;
        Self { cells: vec![Cell::BLANK; columns.len()], columns, written: None }
    }

    /// Takes on a row's cells, and tells `changed` of each column that differs.
    #[inline]
    fn follow(&mut self, row: &dyn Row, mut changed: impl FnMut(usize)) {
        let written = row.written(self.columns.clone());
        if written.is_some() && written == self.written.as_deref() {
            return;
        }
        for (column, known) in self.columns.clone().zip(&mut self.cells) {
            let is_as_written = matches!(known, Cell::Text(text) if row.written(column..column + 1) == Some(text));
            if !is_as_written && row.cell(column) != *known {
                known.set(row.cell(column));
                changed(column);
            }
        }
        match written {
            Some(text) => text.clone_into(self.written.get_or_insert_default()),
            None => self.written = None,
        }
    }
}

pub(super) struct Decoder<'a> {
    layout: &'a Layout,
    calendar_of: &'a dyn Fn(Symbol) -> Arc<Calendar>,
    markets: HashMap<Symbol, Market>,
    latest: [Latest; 2],
    pub adjustments: Adjustments,
}

/// A [`Found`] whose quote is still with the decoder.
#[derive(Debug, Clone, Copy)]
pub(super) struct Decoded(Option<Found<'static>>);

impl<'a> Decoder<'a> {
    pub fn new(layout: &'a Layout, calendar_of: &'a dyn Fn(Symbol) -> Arc<Calendar>) -> Self {
        let latest = [0, 1].map(|side| {
            let shared = Role::ALL.iter().filter(|role| !PER_CONTRACT.contains(role));
            let mut columns: Vec<_> = shared.filter_map(|&role| layout.legs.get(side)?.column(role)).collect();
            columns.sort_unstable();
            Latest { quote: None, runs: columns.chunk_by(|a, b| b - a <= 1).map(Run::of).collect() }
        });
        Self { layout, calendar_of, markets: HashMap::default(), latest, adjustments: Adjustments::default() }
    }

    /// Reads every leg of a row, or none. Unsound prices pass, for the fit to flag.
    pub fn decode(&mut self, row: &dyn Row) -> Result<[Decoded; 2], Fault> {
        self.check_shape(row)?;
        let first = self.leg(row, 0)?;
        Ok([first, if self.layout.legs.len() == 2 { self.leg(row, 1)? } else { Decoded(Some(Found::Nothing)) }])
    }

    /// What the leg `side` of the latest row held.
    pub fn found(&self, side: usize, decoded: Decoded) -> Found<'_> {
        decoded.0.or(self.latest[side].quote.as_ref().map(Found::Quote)).unwrap_or(Found::Nothing)
    }

    /// The calendar by which an underlying's rows are read.
    pub fn calendar(&self, underlying: Symbol) -> &Calendar {
        &self.markets.get(&underlying).unwrap_or(Market::built_in()).calendar
    }

    /// Refuses a row whose cells may have slid out of their columns.
    fn check_shape(&self, row: &dyn Row) -> Result<(), Fault> {
        let (named, usual, width) = (self.layout.header.names.len(), self.layout.notation.width, row.width());
        if let Some(fault) = row.fault() {
            Err(Fault::Row(fault.into()))
        } else if width < named.min(usual) || (named..width).any(|column| !row.cell(column).is_blank()) {
            Err(Fault::Row(format!("it has {}, not {named}", super::count(width, "cell"))))
        } else {
            Ok(())
        }
    }

    fn leg(&mut self, row: &dyn Row, side: usize) -> Result<Decoded, Fault> {
        let (layout, leg) = (self.layout, &self.layout.legs[side]);
        let cells = Cells { layout, row, leg };
        let own = || Role::SIDED.into_iter().filter(|&role| leg.has(role) && !layout.shares(role));
        if layout.legs.len() == 2 && own().next().is_some() && own().all(|role| cells.get(role).is_none()) {
            return Ok(Decoded(Some(Found::Nothing)));
        }
        if cells.amount(Role::ContractsTraded, 1.0)? == Some(0.0) {
            return Ok(Decoded(Some(Found::Untraded)));
        }
        let latest = &mut self.latest[side];
        // Every row has a symbol of its own, so there would be nothing to gain.
        if !leg.has(Role::Contract) {
            let mut changed = |column: usize| {
                // An index's two roots may take turns row by row, and nothing else hangs on a root beside a name.
                let is_root = leg.column(Role::Root) == Some(column) && leg.has(Role::Underlying);
                match (&mut latest.quote, is_root.then(|| cells.name(Role::Root))) {
                    (Some(quote), Some(Ok(Some(root)))) => quote.contract.root = root,
                    (quote, _) => *quote = None,
                }
            };
            latest.runs.iter_mut().for_each(|run| run.follow(row, &mut changed));
            if let Some(quote) = &mut latest.quote
                && let Ok(Some(strike)) = cells.amount(Role::Strike, layout.notation.strike_scale)
                && let Ok(Some(option_type)) = option_type(&cells, None)
            {
                (quote.contract.strike, quote.contract.option_type, quote.price) =
                    (strike, option_type, cells.price()?);
                return Ok(Decoded(None));
            }
        }
        self.read(&cells, side)
    }

    fn read(&mut self, cells: &Cells<'_>, side: usize) -> Result<Decoded, Fault> {
        let Cells { layout, leg, .. } = *cells;
        let name = cells.get(Role::Contract).map(Cell::into_text);
        let instrument = name.as_deref().and_then(Instrument::parse);
        let contract = instrument.map(|instrument| instrument.contract);
        let coin_future = name.as_deref().filter(|_| instrument.is_none()).and_then(values::coin_future);
        let strike = cells.amount(Role::Strike, layout.notation.strike_scale)?.or(contract.map(|named| named.strike));
        let is_future = coin_future.is_some() || (strike.is_none_or(|strike| strike == 0.0) && is_future(cells));
        if let Some(name) = name.as_deref().filter(|_| strike.is_none() && !is_future) {
            if name.ends_with("PERPETUAL") || (name.contains('_') && name.matches('-').count() > 1) {
                return Ok(Decoded(Some(Found::Other)));
            } else if !leg.has(Role::Strike) {
                return Err(cells.fault(Role::Contract, "is not an OSI symbol or a coin exchange's name"));
            }
        }

        let root = contract.map(|named| named.root).or(coin_future.map(|future| future.0)).or(cells.name(Role::Root)?);
        let named = cells.name(Role::Underlying)?;
        self.adjustments.used_fallback_underlying |= named.is_none();
        let derived = || root.filter(|_| !leg.has(Role::Underlying) || name.is_some()).map(underlying_of);
        let underlying = named.or(layout.underlying).or_else(derived).ok_or_else(|| cells.absent(Role::Underlying))?;
        let stated =
            cells.word(Role::UnderlyingKind, values::underlying_kind, "is not share, index, future or coin")?;
        let is_on_coin = coin_future.is_some() || instrument.is_some_and(|instrument| instrument.is_on_coin);
        let kind = stated.or(is_on_coin.then_some(UnderlyingKind::Coin));
        let market = self.markets.entry(underlying).or_insert_with(|| {
            let usual = (self.calendar_of)(underlying);
            // Only the US options exchanges use OSI symbols, and they list no coins.
            let shown = kind.or((instrument.is_some() && usual.never_closes).then_some(UnderlyingKind::Share));
            let mut market = Market::built_in().of(underlying).into_owned();
            market.calendar = usual.clone();
            let mut market = market.of_kind(underlying, shown).into_owned();
            market.underlying_kind = shown.filter(|_| kind.is_none());
            let is_in_india = market.calendar.us_holidays && layout.is_indian;
            market.calendar = Calendar::built_in("india").filter(|_| is_in_india).unwrap_or(market.calendar);
            self.adjustments
                .calendars
                .extend((market.calendar != usual).then(|| (underlying, market.calendar.clone())));
            market
        });
        let calendar = &*market.calendar;

        let listed = cells
            .expiration(calendar)?
            .or(contract.map(|named| named.expiration))
            .or(coin_future.map(|future| future.1));
        self.adjustments.used_fallback_expiration |= listed.is_none();
        let listed = listed.or(layout.expiration).ok_or_else(|| cells.absent(Role::Expiration))?;
        // Until 2015 US monthlies were dated the Saturday after a third Friday.
        let is_relic = listed.weekday() == Weekday::Saturday && (16..=22).contains(&listed.day());
        let is_relic = is_relic && !layout.is_own && !layout.notation.expires_at_weekends;
        let expiration = if is_relic { calendar.settlement_day(listed) } else { listed };
        self.adjustments.saturdays |= expiration != listed;
        let dated = cells.stamp(Role::QuoteDate)?;
        let time = cells.time(dated, calendar)?;
        self.adjustments.used_fallback_date |= dated.is_none();
        if is_future {
            let future = |price| Future { underlying, date: date_of(time, calendar), expiration, price };
            return Ok(Decoded(Some(
                single_price(cells.price()?).map_or(Found::Other, |price| Found::Future(future(price))),
            )));
        }

        let root = match root {
            Some(root) => root,
            None if market.listing.is_none() => underlying,
            None => {
                let root =
                    market.root_of(underlying, expiration, cells.number(Role::AmSettlement)?.map(|flag| flag != 0.0));
                self.adjustments.afternoon_roots |= root != underlying;
                root
            }
        };
        let strike = strike.ok_or_else(|| cells.absent(Role::Strike))?;
        let option_type = option_type(cells, contract)?.ok_or_else(|| cells.absent(Role::OptionType))?;
        let style = cells.word(Role::ExerciseStyle, values::exercise_style, "is neither european nor american")?;
        self.latest[side].quote = Some(Quote {
            underlying_price: cells.spot(strike)?,
            forward: cells.level(Role::Forward, strike)?,
            rate: cells.number(Role::Rate)?,
            exercise_style: style.or(layout.is_indian.then_some(ExerciseStyle::European)),
            underlying_kind: kind.or(market.underlying_kind),
            revision: match cells.number(Role::Revision)?.unwrap_or(0.0) {
                number if number == f64::from(number as u32) => number as u32,
                _ => return Err(cells.fault(Role::Revision, "is not a whole number from 0")),
            },
            ..Quote::new(underlying, time, Contract { root, expiration, strike, option_type }, cells.price()?)
        });
        Ok(Decoded(None))
    }
}

#[inline]
fn option_type(cells: &Cells<'_>, named: Option<Contract>) -> Result<Option<OptionType>, Fault> {
    let Leg { option_type: side, .. } = *cells.leg;
    let written = cells.leg.column(Role::OptionType).and_then(|column| cells.row.written(column..column + 1));
    let own = match written.and_then(values::option_type) {
        None => cells.word(Role::OptionType, values::option_type, "is neither a call nor a put")?,
        plain => plain,
    };
    Ok(own.or_else(|| named.filter(|_| !cells.layout.shares(Role::Contract)).map(|named| named.option_type)).or(side))
}

/// Whether a row with no strike is a future's. It must say so, or be priced near its underlying,
/// since an option that lost its strike and type looks much the same.
fn is_future(cells: &Cells<'_>) -> bool {
    let says_so = (0..cells.row.width()).map(|column| cells.row.cell(column)).any(
        |cell| matches!(&cell, Cell::Text(text) if text.len() > 1 && values::is_future(text) || text.ends_with("FUT")),
    );
    let is_near = || {
        let (price, spot) = (single_price(cells.price().ok()?)?, cells.spot(f64::MAX).ok()??);
        Some((0.5..2.0).contains(&(price / spot)))
    };
    match cells.get(Role::OptionType) {
        _ if cells.leg.option_type.is_some() => false,
        Some(word) => values::is_future(&word.into_text()),
        None => says_so || is_near() == Some(true),
    }
}

fn single_price(price: Price) -> Option<f64> {
    let price = match price {
        Price::Market { bid: Some(bid), ask: Some(ask) } if 0.0 < bid && bid <= ask => bid.midpoint(ask),
        Price::Settlement(price) => price,
        _ => return None,
    };
    (price.is_finite() && price > 0.0).then_some(price)
}
