//! Which column plays which role.

use anyhow::{Context, bail};
use foldhash::HashSet;

use super::header::{Header, is_number, rough_number};
use crate::{
    files::{
        ReadOptions,
        field::{Field, INDIRECT, INHERITED, Role, key, meanings},
        values::{self, Instrument},
    },
    market::OptionType,
};

/// The rank of a column that is known by its values alone.
const BY_VALUES: usize = usize::MAX / 2;

/// The columns of one quote in a row. A row has one leg, or a call and a put.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::files) struct Leg {
    pub option_type: Option<OptionType>,
    columns: [Option<usize>; Role::ALL.len()],
}

impl Leg {
    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns[role as usize]
    }

    pub fn has(&self, role: Role) -> bool {
        self.column(role).is_some()
    }

    pub(super) fn forget(&mut self, role: Role) {
        self.columns[role as usize] = None;
    }
}

#[derive(Debug, Clone, Copy)]
struct Candidate {
    field: Field,
    /// Lower is better: 0 for `--column`, 1 for rectivol's own name.
    rank: usize,
    column: usize,
}

/// Gives each role its best column.
pub(super) fn legs(header: &Header, options: &ReadOptions) -> anyhow::Result<Vec<Leg>> {
    let mut candidates = candidates(header, options)?;
    if best(&candidates, Role::Bid, None).len() + best(&candidates, Role::Bid, Some(OptionType::Call)).len() > 0 {
        // Beside bids and asks, a vendor's last price or own volatility is no stand-in for a missing quote.
        let is_spare = |role| matches!(role, Role::Price | Role::ImpliedVol);
        let has_asks = candidates.iter().any(|candidate| candidate.field.role == Role::Ask);
        let is_own = candidates.iter().any(|candidate| candidate.field.role == Role::Bid && candidate.rank == 1);
        candidates
            .retain(|candidate| !(has_asks && is_spare(candidate.field.role) && candidate.rank > usize::from(is_own)));
    }
    let prices = [Role::Bid, Role::Ask, Role::Price, Role::ImpliedVol];
    let is_labelled = |side| prices.iter().any(|&role| !best(&candidates, role, Some(side)).is_empty());
    let mut sides: Vec<_> = [OptionType::Call, OptionType::Put].into_iter().filter(|&side| is_labelled(side)).collect();
    let is_typed = !best(&candidates, Role::OptionType, None).is_empty();
    let pair = prices.iter().find_map(|&role| <[usize; 2]>::try_from(best(&candidates, role, None)).ok());
    if is_typed {
        sides.clear();
    } else if let (Some(pair), true) = (pair, sides.len() < 2) {
        sides = sides_in_order(header, pair, best(&candidates, Role::Strike, None).first().copied()).into();
    }

    let leg = |position: usize, side: Option<OptionType>| {
        let mut leg = Leg { option_type: side, ..Leg::default() };
        for &role in Role::ALL {
            let (labelled, plain) = (side.map(|_| best(&candidates, role, side)), best(&candidates, role, None));
            leg.columns[role as usize] = match (labelled.as_deref(), &plain[..]) {
                (Some([column, ..]), _) => Some(*column),
                (_, []) => None,
                (_, pair @ [_, _]) if sides.len() == 2 && Role::SIDED.contains(&role) => Some(pair[position]),
                // One side's symbol gives the other's root, expiration and strike too.
                (_, [only]) if role == Role::Contract => Some(*only),
                (_, [_]) if sides.len() == 2 && Role::SIDED.contains(&role) => None,
                (_, [first, others @ ..]) => {
                    let differs = |other: &&usize| !header.values(*first).eq(header.values(**other));
                    if let Some(other) = others.iter().find(differs).filter(|_| sides.len() < 2) {
                        let (first, other) = (first + 1, other + 1);
                        bail!(
                            "columns {first} and {other} could both be the {role}; choose with --column {role}={first}"
                        );
                    }
                    Some(*first)
                }
            };
        }
        Ok(leg)
    };
    if sides.is_empty() {
        return Ok(vec![leg(0, None)?]);
    }
    sides.iter().enumerate().map(|(position, &side)| leg(position, Some(side))).collect()
}

/// The columns that share the best rank for a field, from the left.
fn best(candidates: &[Candidate], role: Role, side: Option<OptionType>) -> Vec<usize> {
    let rivals = || candidates.iter().filter(|candidate| candidate.field == Field { role, side });
    let top = rivals().map(|candidate| candidate.rank).min();
    rivals().filter(|candidate| Some(candidate.rank) == top).map(|candidate| candidate.column).collect()
}

fn candidates(header: &Header, options: &ReadOptions) -> anyhow::Result<Vec<Candidate>> {
    let mut chosen = Vec::new();
    for (field, name) in options.columns.iter().filter(|(_, name)| !name.is_empty()) {
        let column =
            header.column(name).with_context(|| format!("--column names {name:?}, but {}", header.listed()))?;
        chosen.push(Candidate { field: *field, rank: 0, column });
    }
    let mut found = Vec::new();
    for (column, name) in header.names.iter().enumerate() {
        if chosen.iter().any(|candidate| candidate.column == column) {
            continue;
        }
        let mut meanings = meanings(name);
        let plain = |role| Field { role, side: None };
        if header.mostly(column, |cell| Instrument::parse(cell).is_some()) == Some(true) {
            let is_all =
                |side| header.values(column).filter_map(Instrument::parse).all(|osi| osi.contract.option_type == side);
            let side = [OptionType::Call, OptionType::Put].into_iter().find(|&side| is_all(side));
            // Without its column's number, two spellings of one symbol would be rivals.
            meanings = [None, side].map(|side| (Field { role: Role::Contract, side }, BY_VALUES + column)).into();
        } else if header.mostly(column, |cell| cell.len() > 2 && values::option_type(cell).is_some()) == Some(true) {
            meanings.push((plain(Role::OptionType), BY_VALUES + column));
        }
        meanings.retain(|&(field, rank)| suits(header, column, field.role, rank));
        // Of nested names that are equally good, the first is taken.
        let unique =
            |rank| if (INDIRECT..BY_VALUES).contains(&rank) { rank * header.names.len() + column } else { rank };
        found.extend(meanings.into_iter().map(|(field, rank)| Candidate { field, rank: unique(rank) + 1, column }));
    }
    let has = |found: &[Candidate], role| found.iter().any(|candidate| candidate.field.role == role);
    let is_named = options.underlying.is_some() || has(&found, Role::Contract) || has(&found, Role::Root);
    let is_timed = header.is_reply && has(&found, Role::QuoteTime);
    found.retain(|candidate| match &header.names[candidate.column] {
        name if name.strip_prefix(INHERITED) == Some("key") => !is_named,
        // Beside a quote's time, a reply's trade date is that of the last trade.
        name => !(is_timed && key(name) == "tradedate"),
    });
    let is_spoken_for = |field: Field| {
        options
            .columns
            .iter()
            .any(|(given, _)| given.role == field.role && (given.side.is_none() || given.side == field.side))
    };
    found.retain(|candidate| !is_spoken_for(candidate.field));
    if chosen.iter().any(|candidate| matches!(candidate.field.role, Role::Price | Role::ImpliedVol)) {
        // Whoever names a price or a volatility wants it fitted.
        found.retain(|candidate| {
            !matches!(candidate.field.role, Role::Bid | Role::Ask | Role::Price | Role::ImpliedVol)
        });
    }
    chosen.extend(found);
    Ok(chosen)
}

/// Whether a column's values bear out what its name suggests.
fn suits(header: &Header, column: usize, role: Role, rank: usize) -> bool {
    let is_own_name = rank == 0;
    let mostly = |test: &dyn Fn(&str) -> bool| header.mostly(column, test);
    match role {
        Role::TradeTime if !header.is_reply => false,
        Role::QuoteTime
            if !header.is_reply && rank % (2 * INDIRECT) >= INDIRECT && !header.names[column].contains('.') =>
        {
            false
        }
        _ if header.sample.is_empty() => true,
        // A reply names many fields that it leaves empty.
        _ if header.is_reply
            && rank >= INDIRECT
            && header.values(column).next().is_none()
            && !Role::SIDED.contains(&role) =>
        {
            false
        }
        // Some exchanges' tickers are whole numbers, but none has decimals.
        Role::Underlying => !has_prices(header, column) && (is_own_name || !names_contracts(header, column)),
        Role::UnderlyingPrice if key(&header.names[column]) == "underlying" => has_prices(header, column),
        Role::Root => !names_contracts(header, column),
        Role::Contract => mostly(&|cell| Instrument::parse(cell).is_some()) == Some(true),
        Role::OptionType => {
            // The futures may all come first.
            let is_type = |cell: &str| values::option_type(cell).is_some() || values::is_future(cell);
            is_own_name || mostly(&is_type).unwrap_or(key(&header.names[column]).starts_with("opt"))
        }
        Role::ExerciseStyle => is_own_name || mostly(&|cell| values::exercise_style(cell).is_some()) == Some(true),
        Role::UnderlyingKind => is_own_name || mostly(&|cell| values::underlying_kind(cell).is_some()) == Some(true),
        Role::QuoteDate | Role::QuoteTime | Role::TradeTime | Role::Expiration => {
            let is_stamp = |cell: &str| values::Reading::of(cell) != values::Reading::default();
            let is_clock = |cell: &str| role == Role::QuoteTime && values::time_of_day(cell).is_some();
            // A reply writes zero for a time that it does not have.
            let given: Vec<_> = header.values(column).filter(|cell| !header.is_reply || *cell != "0").collect();
            is_own_name || 2 * given.iter().filter(|cell| is_stamp(cell) || is_clock(cell)).count() > given.len()
        }
        _ => is_own_name || mostly(&is_number) != Some(false),
    }
}

fn has_prices(header: &Header, column: usize) -> bool {
    header.mostly(column, |cell| cell.contains(['.', ',']) && is_number(cell)) == Some(true)
}

/// Whether a column holds a vendor's own contract codes, which differ on every row.
fn names_contracts(header: &Header, column: usize) -> bool {
    let distinct: HashSet<_> = header.values(column).collect();
    let is_code = |cell: &str| cell.len() > 6 || cell.contains('.');
    distinct.len() >= 8
        && distinct.len() == header.values(column).count()
        && header.mostly(column, is_code) == Some(true)
}

/// Which of two like-named price columns is the calls': by put-call parity, call less put falls as
/// the strike rises. Failing that, the labels above them decide, and then custom.
fn sides_in_order(header: &Header, [left, right]: [usize; 2], strike: Option<usize>) -> [OptionType; 2] {
    let points: Vec<_> = (header.sample.iter())
        .filter_map(|row| {
            let number = |column: usize| rough_number(row.get(column)?);
            Some((number(strike?)?, number(left)? - number(right)?))
        })
        .collect();
    let is_vol = meanings(&header.names[left]).iter().any(|(field, _)| field.role == Role::ImpliedVol);
    let slopes = points.windows(2).map(|pair| (pair[1].0 - pair[0].0) * (pair[1].1 - pair[0].1));
    let rising: f64 = slopes.filter(|slope| slope.is_normal() && !is_vol).map(f64::signum).sum();
    let labels = header.titles.last().into_iter().flatten().chain(&header.names);
    let first_label = labels.filter(|label| label.len() > 2).find_map(|label| values::option_type(label));
    if rising > 0.0 || (rising == 0.0 && first_label == Some(OptionType::Put)) {
        [OptionType::Put, OptionType::Call]
    } else {
        [OptionType::Call, OptionType::Put]
    }
}
