//! What a table's columns mean, worked out from their names and values.

mod columns;
mod header;
mod scale;
mod snapshot;
mod survey;
mod title;

use std::path::Path;

use anyhow::bail;
use jiff::{civil::Date, tz::Offset};

pub(super) use columns::Leg;
pub(super) use header::{Header, is_remark, shortened};
pub(super) use survey::Notation;

use self::title::Meaning;
use super::{
    ReadOptions,
    field::{self, Role},
    options::Unit,
    table::Table,
    values::{self, DateOrder, DecimalMark, Reading, Stamp},
};
use crate::market::Symbol;

/// Columns that mark a vendor. They name the layout; its columns are found like any others.
const VENDORS: [(&str, [&str; 2]); 10] = [
    ("Cboe DataShop", ["underlyingsymbol", "bid1545"]),
    ("Cboe quote table", ["calls", "lastsale"]),
    (OPTIONS_DX, ["quoteunixtime", "cbid"]),
    (OPTION_METRICS, ["exdate", "cpflag"]),
    ("HistoricalOptionData", ["optionext", "quotedate"]),
    ("Yahoo Finance", ["contractsymbol", "inthemoney"]),
    ("Alpha Vantage", ["contractid", "mark"]),
    (CBOE_REPLY, ["datacurrentprice", "option"]),
    ("Databento", ["tsrecv", "publisherid"]),
    ("NSE bhavcopy", ["fininstrmtp", "sttlmpric"]),
];
/// Its time stamp is in UTC and does not say so.
const CBOE_REPLY: &str = "Cboe delayed quotes";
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
    /// Whether its types are `CE` and `PE`, as on India's exchanges.
    pub is_indian: bool,
    /// For rows without their own.
    pub underlying: Option<Symbol>,
    pub date: Option<Stamp>,
    pub expiration: Option<Date>,
    pub spot: Option<f64>,
    /// When all the rows stood together, if they are a reply in which each has a time of its own.
    pub taken: Option<Stamp>,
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
        let titled = title::dates(&header.titles);
        let has_expiration = options.expiration.is_some()
            || title::only(&titled, Meaning::Expiration, Some(DateOrder::DayFirst)).is_ok_and(|date| date.is_some());
        legs.iter().try_for_each(|leg| require_contract_and_price(&header, leg, purpose, has_expiration))?;
        let is_own_name = |role: Role, column: usize| {
            !header.names[column].starts_with(field::INHERITED)
                && field::key(&header.names[column]) == field::key(role.as_str())
        };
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

        notation.zone = notation.zone.or((vendor == Some(CBOE_REPLY)).then_some(Offset::UTC));
        let taken = if header.is_reply && !is_own && !legs[0].has(Role::QuoteDate) {
            snapshot::taken(table, &header, &legs[0], &notation, Role::QuoteTime)?
        } else {
            None
        };

        let is_indian =
            legs[0].column(Role::OptionType).is_some_and(|column| header.values(column).any(values::is_indian_type));
        if !is_indian || purpose == Purpose::Points || legs[0].has(Role::Bid) {
            // Only India settles a contract that did not trade at a price that no market has seen.
            legs.iter_mut().for_each(|leg| leg.forget(Role::ContractsTraded));
        }
        let (underlying, date, expiration, spot, summary) = Default::default();
        let mut layout =
            Self { header, legs, notation, is_own, is_indian, underlying, date, expiration, spot, taken, summary };
        layout.describe(table, vendor, purpose);
        let file_name = Path::new(name).file_name().unwrap_or_default().to_string_lossy();
        layout.find_underlying(options, (vendor == Some(OPTIONS_DX)).then_some(&file_name))?;
        layout.find_date(table, options, &titled, &file_name)?;
        layout.find_expiration(options, &titled)?;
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

    /// Whether calls and puts side by side take `role` from one column.
    pub fn shares(&self, role: Role) -> bool {
        matches!(&self.legs[..], [left, right] if left.column(role) == right.column(role))
    }

    fn name_of(&self, role: Role) -> Option<&str> {
        Some(self.header.names[self.legs[0].column(role)?].trim_start_matches(field::INHERITED))
    }

    fn names_coins(&self) -> bool {
        let is_on_coin = |name: &str| values::Instrument::parse(name).is_some_and(|instrument| instrument.is_on_coin);
        self.legs[0].column(Role::Contract).is_some_and(|column| self.header.values(column).any(is_on_coin))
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
        let Notation { decimal, date_order, strike_scale, price_scale, vol_unit, rate_unit, .. } = self.notation;
        let phrases = [
            (self.legs.len() == 2, "calls and puts side by side"),
            (
                self.has(Role::Contract) && !self.has(Role::Strike),
                if self.names_coins() { "contracts from instrument names" } else { "contracts from OSI symbols" },
            ),
            (decimal == DecimalMark::Comma, "decimal commas"),
            (date_order == Some(DateOrder::DayFirst), "dates day first"),
            (date_order == Some(DateOrder::MonthFirst), "dates month first"),
            (strike_scale != 1.0, &format!("strikes divided by {strike_scale}")),
            (price_scale != 1.0, &format!("prices divided by {price_scale}")),
            (vol_unit == Unit::Percent, "volatilities in percent"),
            (rate_unit == Unit::Percent, "rates in percent"),
        ];
        let phrases = phrases.into_iter().filter(|phrase| phrase.0).map(|phrase| phrase.1.to_owned());
        self.summary = [table.format().to_owned(), kind].into_iter().chain(prices).chain(phrases).collect();
    }

    fn find_underlying(&mut self, options: &ReadOptions, file_name: Option<&str>) -> anyhow::Result<()> {
        self.underlying = options.underlying;
        if self.name_of(Role::Underlying) == Some("key") {
            self.summary.push("underlying from the keys (--underlying gives another)".into());
        }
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

    fn find_date(
        &mut self,
        table: &dyn Table,
        options: &ReadOptions,
        titled: &[title::TitleDate],
        file_name: &str,
    ) -> anyhow::Result<()> {
        self.date = options.date.map(Stamp::from).or(self.taken);
        let is_dated = |column| self.header.mostly(column, |cell| values::time_of_day(cell).is_some()) != Some(true);
        if self.has(Role::QuoteDate)
            || self.legs[0].column(Role::QuoteTime).is_some_and(is_dated)
            || self.date.is_some()
        {
            return Ok(());
        }
        let in_title =
            |meaning| anyhow::Ok(title::only(titled, meaning, self.notation.date_order)?.map(|stamp| (stamp, "title")));
        let mut found = in_title(Meaning::QuoteDate)?.or(date_in(file_name).map(|date| (date.into(), "file's name")));
        if found.is_none() {
            let traded = snapshot::taken(table, &self.header, &self.legs[0], &self.notation, Role::TradeTime)?;
            found = traded.map(|stamp| (stamp, "latest trade (--date gives another)"));
        }
        let Some((stamp, place)) = found.map_or_else(|| in_title(Meaning::Unsaid), |found| Ok(Some(found)))? else {
            bail!("no column gives the quote date; give it with --date YYYY-MM-DD, or --column quote_date=NAME");
        };
        self.date = Some(stamp);
        self.summary.push(format!("date {} from the {place}", stamp.date));
        Ok(())
    }

    fn find_expiration(&mut self, options: &ReadOptions, titled: &[title::TitleDate]) -> anyhow::Result<()> {
        self.expiration = options.expiration;
        if self.expiration.is_none() && !self.has(Role::Expiration) && !self.has(Role::Contract) {
            self.expiration =
                title::only(titled, Meaning::Expiration, self.notation.date_order)?.map(|stamp| stamp.date);
            self.summary.extend(self.expiration.map(|date| format!("expiration {date} from the title")));
        }
        Ok(())
    }
}

fn require_contract_and_price(
    header: &Header,
    leg: &Leg,
    purpose: Purpose,
    has_expiration: bool,
) -> anyhow::Result<()> {
    let mut missing = if has_expiration { vec![Role::Strike] } else { vec![Role::Expiration, Role::Strike] };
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
    let one = if missing == [Role::Expiration] { ", or give the one date with --expiration YYYY-MM-DD" } else { "" };
    bail!(
        "found no column for {}; say which with {}{other}{one}; {}",
        names.join(", "),
        flags.join(" "),
        header.listed()
    )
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
