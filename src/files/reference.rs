//! Files of events, dividends and interest rates. They come in any container that quotes do, but
//! they are small and each row moves a surface, so a bad row stops the run.

use std::{ops::ControlFlow, path::Path};

use anyhow::{Context, anyhow, bail, ensure};
use jiff::civil::Date;

use super::{
    ReadOptions,
    field::key,
    layout::{is_remark, shortened},
    options::Unit,
    table::{Cell, for_each_table},
    values::{self, DateOrder, DecimalMark, Hint},
};
use crate::market::{Dividend, Event, RatePoint, Symbol, When};

/// A daily curve of twenty points reaches this after a century.
const MAX_ROWS: usize = 1_000_000;
/// How far down the column names may be.
const TITLE_ROWS: usize = 60;

const UNDERLYING: &str = "underlying underlyingsymbol ticker symbol actsymbol sym stock name";

/// Reads rows of `underlying,date,when`.
pub fn read_events(path: &Path, options: &ReadOptions) -> anyhow::Result<Vec<(Symbol, Event)>> {
    let required =
        [("underlying", UNDERLYING), ("date", "date eventdate earningsdate reportdate announcementdate day")];
    read(path, options, &required, &[("when", "when timing time hour reporttime session timeoftheday")], |sheet| {
        let order = sheet.date_order(1)?;
        sheet.each(|row| {
            let when = row.parsed(2, when, "is neither before_open nor after_close")?.flatten();
            Ok((row.name(0)?, Event { date: row.date(1, order)?, when }))
        })
    })
}

/// Reads rows of `underlying,ex_date,amount`. Those of no amount are left out.
pub fn read_dividends(path: &Path, options: &ReadOptions) -> anyhow::Result<Vec<(Symbol, Dividend)>> {
    let required = [
        ("underlying", UNDERLYING),
        ("ex_date", "exdate exdividenddate exdivdate exdividend exeffdate date"),
        ("amount", "amount cashamount dividend dividends dividendamount divamt cash"),
    ];
    let mut dividends = read(path, options, &required, &[], |sheet| {
        let (order, mark) = (sheet.date_order(1)?, sheet.decimal_mark(&[2])?);
        sheet.each(|row| {
            let amount = row.number(2, mark)?;
            ensure!(amount >= 0.0 && !row.text(2).ends_with('%'), row.fault(2, "is not an amount of cash per share"));
            Ok((row.name(0)?, Dividend { ex_date: row.date(1, order)?, amount }))
        })
    })?;
    dividends.retain(|(_, dividend)| dividend.amount > 0.0);
    Ok(dividends)
}

/// Reads rows of `quote_date,days,rate` and optionally `currency`.
pub fn read_rates(path: &Path, options: &ReadOptions) -> anyhow::Result<Vec<RatePoint>> {
    let required = [
        ("quote_date", "quotedate date curvedate asof asofdate tradedate"),
        ("days", "days daystomaturity tenordays tenor term"),
        ("rate", "rate zerorate interestrate riskfreerate yield"),
    ];
    read(path, options, &required, &[("currency", "currency ccy")], |sheet| {
        let (order, mark) = (sheet.date_order(0)?, sheet.decimal_mark(&[1, 2])?);
        let is_bare = |row: &Row<'_>| !row.text(2).ends_with('%');
        let mut sizes: Vec<_> = sheet.rows().filter(is_bare).filter_map(|row| row.number(2, mark).ok()).collect();
        let unit = Unit::named_in(&sheet.names[2]).map_or_else(|| Unit::of_rates(&mut sizes), Ok);
        let unit = unit.or_else(|doubt| options.rate_unit.ok_or(doubt))?;
        sheet.each(|row| {
            let days = tenor(&row.text(1)).map_or_else(|| row.number(1, mark), Ok)?;
            ensure!(days >= 0.0, row.fault(1, "is below zero"));
            let rate = row.number(2, mark)? / if unit == Unit::Percent && is_bare(&row) { 100.0 } else { 1.0 };
            ensure!(rate.abs() < 1.0, row.fault(2, "is not a rate such as 0.04 for 4%"));
            let currency = row.parsed(3, |text| values::name(text).ok(), "is not a currency")?;
            Ok(RatePoint { quote_date: row.date(0, order)?, days, rate, currency })
        })
    })
}

/// The inner `None` is for a word that says that the time is not known.
fn when(text: &str) -> Option<Option<When>> {
    let word = key(text);
    let word = word.strip_prefix("time").unwrap_or(&word);
    let begins = |starts: &[&str]| starts.iter().any(|start| word.starts_with(start));
    if ["beforeopen", "beforetheopen", "bmo", "am"].contains(&word) || begins(&["beforemarket", "premarket", "preopen"])
    {
        Some(Some(When::BeforeOpen))
    } else if ["afterclose", "aftertheclose", "amc", "pm"].contains(&word)
        || begins(&["aftermarket", "afterhours", "post"])
    {
        Some(Some(When::AfterClose))
    } else {
        ["tns", "tbd", "tba", "dmh", "unknown", "notsupplied"].contains(&word).then_some(None)
    }
}

/// The days in a tenor such as `3M` or `1 Yr`.
fn tenor(text: &str) -> Option<f64> {
    let (count, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let days = match unit.to_lowercase().trim_end_matches('s') {
        "d" | "day" => 1.0,
        "w" | "wk" | "week" => 7.0,
        "m" | "mo" | "month" => 365.0 / 12.0,
        "y" | "yr" | "year" => 365.0,
        _ => return None,
    };
    Some(days * count.trim().parse::<f64>().ok()?)
}

/// A column's own name, and its names without case or punctuation, best first.
type Column = (&'static str, &'static str);

fn read<T>(
    path: &Path,
    options: &ReadOptions,
    required: &[Column],
    optional: &[Column],
    convert: impl Fn(&Sheet<'_>) -> anyhow::Result<Vec<T>>,
) -> anyhow::Result<Vec<T>> {
    let mut all = Vec::new();
    let own = ReadOptions { tables: options.tables.clone(), ..ReadOptions::default() };
    for_each_table(path, &own, &mut |origin, table| {
        let (mut places, mut header, mut seen) = (Vec::new(), None, Vec::new());
        let (unit, groups_with_points) = (table.unit(), table.may_group_with_points());
        let mut sheet = Sheet { options, unit, groups_with_points, names: Vec::new(), cells: Vec::new() };
        let mut take = |row: &dyn super::table::Row| {
            let texts = || (0..row.width()).map(|column| row.cell(column).into_text().into_owned());
            let line = row.line();
            ensure!(row.fault().is_none(), "{unit} {line}: {}", row.fault().unwrap_or_default());
            let Some((header_line, names)) = &header else {
                let names: Vec<_> = texts().collect();
                let find = |(_, aliases): &Column| {
                    aliases.split(' ').find_map(|alias| names.iter().position(|name| key(name) == alias))
                };
                places = required.iter().chain(optional).map(find).collect();
                if places[..required.len()].iter().all(Option::is_some) {
                    sheet.names =
                        places.iter().map(|place| place.map_or(String::new(), |at| names[at].clone())).collect();
                    header = Some((line, names));
                } else {
                    seen.push(names);
                }
                return Ok(if seen.len() < TITLE_ROWS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) });
            };
            if !is_remark(row, Some(*header_line), names) {
                let is_shifted = (names.len()..row.width()).any(|column| !row.cell(column).is_blank());
                ensure!(!is_shifted, "{unit} {line}: it has {} cells, not {}", row.width(), names.len());
                ensure!(sheet.cells.len() < MAX_ROWS, "it has more than {MAX_ROWS} rows");
                let cell = |place: &Option<usize>| place.map_or(Cell::BLANK, |column| row.cell(column).into_owned());
                sheet.cells.push((line, places.iter().map(cell).collect()));
            }
            Ok(ControlFlow::Continue(()))
        };
        let scanned = table.scan(&mut |row| if row.is_blank() { Ok(ControlFlow::Continue(())) } else { take(row) });
        let converted = scanned.and_then(|()| {
            let wanted: Vec<_> = required.iter().map(|column| column.0).collect();
            let widest = seen.iter().rev().max_by_key(|names| names.len()).map(|names| shortened(&names.join(",")));
            let found = widest.map_or("it is empty".into(), |names| format!("it has {names}"));
            ensure!(header.is_some(), "it needs the columns {}, but {found}", wanted.join(","));
            convert(&sheet)
        });
        all.extend(converted.with_context(|| origin.name.clone())?);
        Ok(())
    })?;
    Ok(all)
}

/// The wanted columns of one table.
struct Sheet<'a> {
    options: &'a ReadOptions,
    unit: &'static str,
    groups_with_points: bool,
    names: Vec<String>,
    cells: Vec<(u64, Vec<Cell<'static>>)>,
}

impl Sheet<'_> {
    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.cells.iter().map(|(line, cells)| Row { sheet: self, line: *line, cells })
    }

    fn each<T>(&self, convert: impl Fn(Row<'_>) -> anyhow::Result<T>) -> anyhow::Result<Vec<T>> {
        self.rows().map(convert).collect()
    }

    /// By the first date that allows only one order. The flag counts only where none does.
    fn date_order(&self, column: usize) -> anyhow::Result<Option<DateOrder>> {
        let shown = self.rows().find_map(|row| match row.cells[column].reading() {
            reading if reading.day_first.is_some() == reading.month_first.is_some() => None,
            reading => Some(if reading.day_first.is_some() { DateOrder::DayFirst } else { DateOrder::MonthFirst }),
        });
        let is_unclear =
            |row: &Row<'_>| row.cells[column].reading().day_first != row.cells[column].reading().month_first;
        match (shown.or(self.options.date_order), self.rows().find(is_unclear)) {
            (None, Some(row)) => {
                Err(row.fault(column, "could have its day or its month first; write dates as YYYY-MM-DD"))
            }
            (order, _) => Ok(order),
        }
    }

    fn decimal_mark(&self, columns: &[usize]) -> anyhow::Result<DecimalMark> {
        let mut doubt = None;
        for (row, &column) in self.rows().flat_map(|row| columns.iter().map(move |column| (row, column))) {
            let Cell::Text(text) = &row.cells[column] else { continue };
            match values::hint(text) {
                Hint::Only(mark) => return Ok(mark),
                Hint::Either if self.groups_with_points || text.contains(',') => doubt = doubt.or(Some((row, column))),
                _ => {}
            }
        }
        match (doubt, self.options.decimal) {
            (Some((row, column)), None) => Err(row.fault(column, "could have either decimal mark; write 1234.5")),
            (_, mark) => Ok(mark.unwrap_or_default()),
        }
    }
}

#[derive(Clone, Copy)]
struct Row<'a> {
    sheet: &'a Sheet<'a>,
    line: u64,
    cells: &'a [Cell<'static>],
}

impl Row<'_> {
    fn text(&self, column: usize) -> String {
        self.cells[column].clone().into_text().into_owned()
    }

    fn fault(&self, column: usize, complaint: &str) -> anyhow::Error {
        let (unit, name) = (self.sheet.unit, &self.sheet.names[column]);
        anyhow!("{unit} {}: {name} {:?} {complaint}", self.line, shortened(&self.text(column)))
    }

    /// `None` for a blank cell.
    fn parsed<T>(
        &self,
        column: usize,
        parse: impl Fn(&str) -> Option<T>,
        complaint: &str,
    ) -> anyhow::Result<Option<T>> {
        let given = (!self.cells[column].is_missing()).then(|| parse(&self.text(column)));
        given.map(|value| value.ok_or_else(|| self.fault(column, complaint))).transpose()
    }

    fn name(&self, column: usize) -> anyhow::Result<Symbol> {
        values::name(&self.text(column)).map_err(|error| self.fault(column, &format!("will not do: {error}")))
    }

    fn date(&self, column: usize, order: Option<DateOrder>) -> anyhow::Result<Date> {
        let reading = self.cells[column].reading();
        match (reading.under(order), reading.day_first.or(reading.month_first)) {
            (Some(stamp), _) => Ok(stamp.date),
            (None, Some(_)) => bail!(self.fault(column, "is not spelled like the other dates")),
            (None, None) => bail!(self.fault(column, "is not a date")),
        }
    }

    fn number(&self, column: usize, mark: DecimalMark) -> anyhow::Result<f64> {
        let value = match &self.cells[column] {
            Cell::Number(value) => Some(*value),
            Cell::Text(text) => values::number(text, mark),
            Cell::Stamp(_) => None,
        };
        let value = value.filter(|value| value.is_finite() && !values::is_sentinel(*value));
        value.ok_or_else(|| self.fault(column, "is not a number"))
    }
}
