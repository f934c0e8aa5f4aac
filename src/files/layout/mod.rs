//! What a table's columns mean, worked out from their names and values.

mod columns;
mod header;
mod survey;

use std::path::Path;

use anyhow::bail;
use jiff::civil::Date;

pub(super) use columns::Leg;
pub(super) use header::{Header, is_remark, shortened};
pub(super) use survey::Notation;

use super::{
    ReadOptions,
    field::{self, Role},
    options::Unit,
    table::Table,
    values::{self, DateOrder, DecimalMark, Reading, Stamp},
};
use crate::market::Symbol;

/// Columns that mark a vendor. They name the layout; its columns are found like any others.
const VENDORS: [(&str, [&str; 2]); 7] = [
    ("Cboe DataShop", ["underlyingsymbol", "bid1545"]),
    ("Cboe quote table", ["calls", "lastsale"]),
    (OPTIONS_DX, ["quoteunixtime", "cbid"]),
    (OPTION_METRICS, ["exdate", "cpflag"]),
    ("HistoricalOptionData", ["optionext", "quotedate"]),
    ("Yahoo Finance", ["contractsymbol", "inthemoney"]),
    ("Alpha Vantage", ["contractid", "mark"]),
];
/// The one vendor that puts the ticker in the file's name alone, as in `spy_eod_202301.txt`.
const OPTIONS_DX: &str = "OptionsDX";
const OPTION_METRICS: &str = "OptionMetrics";

/// What the rows are for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Quotes,
    /// Contracts to value, which need no price.
    Points,
}

#[derive(Debug)]
pub(super) struct Layout {
    pub header: Header,
    pub legs: Vec<Leg>,
    pub notation: Notation,
    /// Whether the columns are rectivol's own, whose dates are believed as they would be on Kafka.
    pub is_own: bool,
    /// For rows without their own.
    pub underlying: Option<Symbol>,
    pub date: Option<Stamp>,
    pub spot: Option<f64>,
    /// What was recognised, a phrase each.
    pub summary: Vec<String>,
}

impl Layout {
    pub fn recognise(
        table: &dyn Table,
        name: &str,
        header: Header,
        options: &ReadOptions,
        purpose: Purpose,
    ) -> anyhow::Result<Self> {
        let mut legs = columns::legs(&header, options)?;
        legs.iter().try_for_each(|leg| require_contract_and_price(&header, leg, purpose))?;
        let is_own_name = |role: Role, column: usize| field::key(&header.names[column]) == field::key(role.as_str());
        let is_own = legs.len() == 1
            && Role::ALL.iter().all(|&role| legs[0].column(role).is_none_or(|column| is_own_name(role, column)));
        let vendor = VENDORS.iter().find(|(_, marks)| marks.iter().all(|mark| header.has(mark))).map(|vendor| vendor.0);
        let is_own = is_own && vendor.is_none();

        let keep_for_points = |legs: &mut [Leg], kept: &[Role]| {
            let unused = [
                Role::Bid,
                Role::Ask,
                Role::Price,
                Role::ImpliedVol,
                Role::Forward,
                Role::Rate,
                Role::ExerciseStyle,
                Role::Revision,
            ];
            for leg in legs.iter_mut().filter(|_| purpose == Purpose::Points) {
                unused.iter().filter(|role| !kept.contains(role)).for_each(|&role| leg.forget(role));
            }
        };
        // A point's ask is not read, but it tells how the strikes are written.
        keep_for_points(&mut legs, &[Role::Ask]);
        let mut notation = survey::survey(table, &header, &legs, options)?;
        if purpose == Purpose::Points && !legs[0].has(Role::Ask) && !legs[0].has(Role::Contract) {
            // Points may lie anywhere, so their distance from the spot proves nothing.
            notation.strike_scale =
                options.strike_scale.unwrap_or(if vendor == Some(OPTION_METRICS) { 1000.0 } else { 1.0 });
        }
        keep_for_points(&mut legs, &[]);

        let mut layout =
            Self { header, legs, notation, is_own, underlying: None, date: None, spot: None, summary: Vec::new() };
        layout.describe(table, vendor, purpose);
        let file_name = Path::new(name).file_name().unwrap_or_default().to_string_lossy();
        layout.find_underlying(options, (vendor == Some(OPTIONS_DX)).then_some(&file_name))?;
        layout.find_date(options, &file_name)?;
        layout.spot = options.underlying_price;
        if layout.spot.is_none() && !layout.has(Role::UnderlyingPrice) && !layout.has(Role::UnderlyingBid) {
            let spot = layout.header.titled(&["last", "spot", "underlyingprice", "lastprice"]);
            layout.spot = spot.and_then(|text| values::number(&text, notation.decimal).or(header::rough_number(&text)));
            layout.summary.extend(layout.spot.map(|spot| format!("spot {spot} from the title")));
        }
        Ok(layout)
    }

    pub fn has(&self, role: Role) -> bool {
        self.legs.iter().all(|leg| leg.has(role))
    }

    fn name_of(&self, role: Role) -> Option<&str> {
        Some(&self.header.names[self.legs[0].column(role)?])
    }

    fn describe(&mut self, table: &dyn Table, vendor: Option<&str>, purpose: Purpose) {
        let is_own = self.is_own;
        let kind = vendor.map_or(if is_own { "rectivol's columns" } else { "a vendor's columns" }.into(), |vendor| {
            format!("{vendor} layout")
        });
        let prices = match [Role::Bid, Role::Ask, Role::Price, Role::ImpliedVol].map(|role| self.name_of(role)) {
            _ if is_own || purpose == Purpose::Points => None,
            [Some(bid), Some(ask), ..] => Some(format!("prices from {bid} and {ask}")),
            [.., Some(price), _] => Some(format!("prices from {price}, with no spread")),
            [.., vol] => vol.map(|vol| format!("volatilities from {vol}")),
        };
        let Notation { decimal, date_order, strike_scale, vol_unit, rate_unit, .. } = self.notation;
        let phrases = [
            (self.legs.len() == 2, "calls and puts side by side"),
            (self.has(Role::Contract) && !self.has(Role::Strike), "contracts from OSI symbols"),
            (decimal == DecimalMark::Comma, "decimal commas"),
            (date_order == Some(DateOrder::DayFirst), "dates day first"),
            (date_order == Some(DateOrder::MonthFirst), "dates month first"),
            (strike_scale != 1.0, &format!("strikes divided by {strike_scale}")),
            (vol_unit == Unit::Percent, "volatilities in percent"),
            (rate_unit == Unit::Percent, "rates in percent"),
        ];
        let phrases = phrases.into_iter().filter(|phrase| phrase.0).map(|phrase| phrase.1.to_owned());
        self.summary = [table.format().to_owned(), kind].into_iter().chain(prices).chain(phrases).collect();
    }

    fn find_underlying(&mut self, options: &ReadOptions, file_name: Option<&str>) -> anyhow::Result<()> {
        self.underlying = options.underlying;
        if self.has(Role::Underlying) || self.underlying.is_some() {
            return Ok(());
        }
        if self.has(Role::Contract) || self.has(Role::Root) {
            self.summary.push(format!("underlying from the {}", if self.has(Role::Root) { "root" } else { "symbols" }));
            return Ok(());
        }
        let titled = self.header.titled(&["underlying", "symbol", "ticker"]).map(|text| (text, "title"));
        let named = file_name
            .and_then(|name| name.split(['_', '.', '-', ' ']).next())
            .filter(|_| file_name != Some(super::table::STDIN));
        let found = titled.or(named.map(|stem| (stem.into(), "file's name (--underlying gives another)")));
        let Some((Ok(underlying), place)) = found.map(|(text, place)| (values::name(&text), place)) else {
            bail!(
                "no column or contract symbol names the underlying; give it with --underlying, as in --underlying SPX"
            );
        };
        self.underlying = Some(underlying);
        self.summary.push(format!("underlying {underlying} from the {place}"));
        Ok(())
    }

    fn find_date(&mut self, options: &ReadOptions, file_name: &str) -> anyhow::Result<()> {
        self.date = options.date.map(Stamp::from);
        let is_dated = |column| self.header.mostly(column, |cell| values::time_of_day(cell).is_some()) != Some(true);
        if self.has(Role::QuoteDate)
            || self.legs[0].column(Role::QuoteTime).is_some_and(is_dated)
            || self.date.is_some()
        {
            return Ok(());
        }
        let titled = self.header.titled(&["date", "quotedate", "asof", "asofdate", "tradedate"]);
        let titled = titled.and_then(|text| Some((Reading::of(&text).under(self.notation.date_order)?, "title")));
        let Some((stamp, place)) = titled.or(date_in(file_name).map(|date| (date.into(), "file's name"))) else {
            bail!("no column gives the quote date; give it with --date YYYY-MM-DD, or --column quote_date=NAME");
        };
        self.date = Some(stamp);
        self.summary.push(format!("date {} from the {place}", stamp.date));
        Ok(())
    }
}

fn require_contract_and_price(header: &Header, leg: &Leg, purpose: Purpose) -> anyhow::Result<()> {
    let mut missing = vec![Role::Expiration, Role::Strike];
    missing.extend(leg.option_type.is_none().then_some(Role::OptionType));
    missing.retain(|_| !leg.has(Role::Contract));
    // Half a market is a column that was not recognised, not a reason to fall back on last prices.
    let has_other_price =
        !leg.has(Role::Bid) && !leg.has(Role::Ask) && (leg.has(Role::Price) || leg.has(Role::ImpliedVol));
    if purpose == Purpose::Quotes && !has_other_price {
        missing.extend([Role::Bid, Role::Ask]);
    }
    missing.retain(|&role| !leg.has(role));
    if missing.is_empty() {
        return Ok(());
    }
    let names: Vec<_> = missing.iter().map(|role| role.as_str()).collect();
    let side = |role| match leg.option_type.filter(|_| Role::SIDED.contains(role)) {
        Some(crate::market::OptionType::Call) => "call_",
        Some(crate::market::OptionType::Put) => "put_",
        None => "",
    };
    let flags: Vec<_> = missing.iter().map(|role| format!("--column {}{role}=...", side(role))).collect();
    let other = if missing.ends_with(&[Role::Bid, Role::Ask]) { " (or price=..., or implied_vol=...)" } else { "" };
    bail!("found no column for {}; say which with {}{other}; {}", names.join(", "), flags.join(" "), header.listed())
}

/// The date in a name such as `chain_2024-01-05.csv` or `20240105.csv`, if there is just one.
fn date_in(file_name: &str) -> Option<Date> {
    let runs: Vec<_> = file_name.split(|letter: char| !letter.is_ascii_digit()).collect();
    let spelled =
        runs.windows(3).filter(|run| run.iter().map(|digits| digits.len()).eq([4, 2, 2])).map(|run| run.concat());
    let packed = runs.iter().filter(|digits| digits.len() == 8).map(|digits| digits.to_string());
    let dates: Vec<_> = spelled.chain(packed).filter_map(|digits| Reading::of(&digits).under(None)).collect();
    if let [stamp] = dates[..] { Some(stamp.date) } else { None }
}
