//! Surfaces as Arrow rows: one per smile node, beside the fields of its expiry and its surface.
//!
//! A failed surface has one row, null in the columns of expiries and nodes. The list columns
//! are set on a surface's first row only, which is how a reader finds where it starts.

use arrow::array::RecordBatch;

use crate::wire::{
    DecodeError,
    error::check_version,
    proto,
    table::{Columns, Day, Instant, Plain, Reader, Rows, columns},
};

columns! {
    IDENTITY for proto::Surface {
        underlying: Plain,
        quote_date: Day,
        revision: Plain,
        valid_for: Day,
        status: Plain,
    }
    RULES for proto::Surface {
        schema_version: Plain,
        cause: Plain,
        age: Plain,
        model: Plain,
        as_of: Instant,
        valid_until: Instant,
        time_zone: Plain,
        close: Plain,
        spot: Plain,
        calendar_floor: Plain,
        stickiness: Plain,
        narrowing: Plain,
    }
    NEXT_DAY for proto::Surface {
        underlying_kind: Plain,
        intraday: Plain,
        roll_error: Plain,
        band_held: Plain,
        band_scale: Plain,
    }
    QUALITY for proto::Quality {
        quotes: Plain,
        rejected: Plain,
        fitted: Plain,
        rectified: Plain,
        rectified_fraction: Plain,
        transport_budget: Plain,
        dual_price: Plain,
        inside_spread: Plain,
        warm_start: Plain,
        steps: Plain,
        butterfly_violations: Plain,
        calendar_violations: Plain,
    }
    TERMS for proto::Expiry {
        root: Plain,
        expiration: Day,
        years: Plain,
        forward: Plain,
        discount: Plain,
    }
    SMILE for proto::Expiry {
        expires_at: Instant,
        lowest_quoted_strike: Plain,
        highest_quoted_strike: Plain,
        variance_left: Plain,
        centre: Plain,
        scale: Plain,
        left_slope: Plain,
        right_slope: Plain,
    }
    DYNAMICS for proto::Expiry {
        roll_band: Plain,
        spot_response: Plain,
        surprise_response: Plain,
        band_growth: Plain,
        most_stretch: Plain,
        least_ratio: Plain,
        most_ratio: Plain,
    }
    CLOCK for proto::ClockPoint {
        years: Plain,
        variance: Plain,
    }
    EVENT for proto::ImpliedEvent {
        starts_at: Instant,
        ends_at: Instant,
        implied_move: Plain,
        inferred: Plain,
    }
    ROOT for proto::Root {
        root: Plain,
        expiry_time: Plain,
        exercise_style: Plain,
    }
    ROOT_SCALE for proto::Root {
        root: Plain,
        root_scale: Plain,
    }
    DIVIDEND for proto::Dividend {
        ex_at: Instant,
        amount: Plain,
    }
}

pub(super) fn write(surfaces: &[proto::Surface]) -> RecordBatch {
    let nodes = |expiry: &proto::Expiry| expiry.log_moneyness.len();
    let height = |surface: &proto::Surface| surface.expiries.iter().map(nodes).sum::<usize>().max(1);
    let whole: Rows<_> = surfaces.iter().map(|surface| (Some(surface), height(surface))).collect();
    let qualities: Rows<_> = surfaces.iter().map(|surface| (surface.quality.as_ref(), height(surface))).collect();
    let expiries: Rows<_> = (surfaces.iter())
        .flat_map(|surface| {
            let failed = surface.expiries.is_empty().then_some((None, 1));
            surface.expiries.iter().map(|expiry| (Some(expiry), nodes(expiry))).chain(failed)
        })
        .collect();

    let mut columns = Columns::default();
    columns.add(IDENTITY, &whole);
    columns.add(TERMS, &expiries);
    columns.add_numbers("strike", &expiries, |expiry| &expiry.strike);
    columns.add_numbers("implied_vol", &expiries, |expiry| &expiry.implied_vol);
    columns.add_numbers("band", &expiries, |expiry| &expiry.band);
    columns.add_numbers("log_moneyness", &expiries, |expiry| &expiry.log_moneyness);
    columns.add(SMILE, &expiries);
    columns.add(RULES, &whole);
    columns.add(QUALITY, &qualities);
    columns.add_list("roots", ROOT, &whole, |surface| &surface.roots);
    columns.add_list("dividends", DIVIDEND, &whole, |surface| &surface.dividends);
    columns.add(NEXT_DAY, &whole);
    columns.add(DYNAMICS, &expiries);
    columns.add_list("clock", CLOCK, &whole, |surface| &surface.clock);
    columns.add_list("events", EVENT, &whole, |surface| &surface.events);
    // A field added to `roots` would change that column's type, and old tables would no longer join new ones.
    columns.add_list("root_scales", ROOT_SCALE, &whole, |surface| &surface.roots);
    columns.finish()
}

/// Adds a batch's rows to `surfaces`, whose last may go on in it.
pub(super) fn read(batch: &RecordBatch, surfaces: &mut Vec<proto::Surface>) -> Result<(), DecodeError> {
    let table = Reader::of(batch);
    if batch.num_rows() > 0 {
        check_version(table.count("schema_version")?.value(0))?;
    }
    let (years, strike, vol) = (table.numbers("years")?, table.numbers("strike")?, table.numbers("implied_vol")?);
    let (band, log_moneyness) = (table.numbers("band")?, table.numbers("log_moneyness")?);
    let starts = table.column("roots")?;
    // The first release wrote no clock, nor any of the columns that came with it.
    let has_clock = table.column("clock").is_ok();
    let (next_day, dynamics) = if has_clock { (NEXT_DAY, DYNAMICS) } else { (&[][..], &[][..]) };
    for (row, years) in years.iter().enumerate() {
        if starts.is_valid(row) {
            let mut roots = table.read_list("roots", ROOT, row)?;
            let scales = if has_clock { table.read_list("root_scales", ROOT_SCALE, row)? } else { Vec::new() };
            roots.iter_mut().zip(scales).for_each(|(root, scaled)| root.root_scale = scaled.root_scale);
            surfaces.push(proto::Surface {
                quality: Some(table.read(&[QUALITY], row)?),
                roots,
                clock: if has_clock { table.read_list("clock", CLOCK, row)? } else { Vec::new() },
                events: if has_clock { table.read_list("events", EVENT, row)? } else { Vec::new() },
                dividends: table.read_list("dividends", DIVIDEND, row)?,
                ..table.read(&[IDENTITY, RULES, next_day], row)?
            });
        }
        let surface = surfaces.last_mut().ok_or_else(|| DecodeError::malformed("a surface lacks its first row"))?;
        let Some(years) = years else { continue };
        if surface.expiries.last().is_none_or(|expiry| expiry.years != years) {
            surface.expiries.push(table.read(&[TERMS, SMILE, dynamics], row)?);
        }
        let last = surface.expiries.len() - 1;
        let expiry = &mut surface.expiries[last];
        expiry.log_moneyness.push(log_moneyness.value(row));
        expiry.strike.push(strike.value(row));
        expiry.implied_vol.push(vol.value(row));
        expiry.band.push(band.value(row));
    }
    Ok(())
}
