//! When a vendor's reply was taken. Each of its quotes has the time of its own last change, which
//! for a quiet contract may be days ago, and yet they all stand together.

use std::{hash::BuildHasher, ops::ControlFlow};

use foldhash::{HashMap, fast::FixedState};

use super::{Header, Leg, Notation};
use crate::files::{field::Role, table::Table, values::Stamp};

/// No reply has more quotes; a file that does is a history.
const MAX_QUOTES: usize = 2_000_000;

/// The latest time in the column of `role`, unless some contract is there at two times.
pub(super) fn taken(
    table: &dyn Table,
    header: &Header,
    leg: &Leg,
    notation: &Notation,
    role: Role,
) -> anyhow::Result<Option<Stamp>> {
    let Some(column) = leg.column(role) else { return Ok(None) };
    let roles = [Role::Underlying, Role::Root, Role::Contract, Role::Expiration, Role::Strike, Role::OptionType];
    let (mut seen, mut latest, mut is_history) = (HashMap::default(), None, false);
    table.scan(&mut |row| {
        let stamp = row.cell(column).reading().under(notation.date_order).filter(|_| Some(row.line()) > header.line);
        if let Some(stamp) = stamp {
            let contract = roles.map(|role| leg.column(role).map(|column| row.cell(column).into_text()));
            is_history = *seen.entry(FixedState::default().hash_one(contract)).or_insert(stamp) != stamp
                || seen.len() > MAX_QUOTES;
            latest = [latest, Some(stamp)].into_iter().flatten().max_by_key(Stamp::order);
        }
        Ok(if is_history { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(latest.filter(|_| !is_history).map(|stamp| Stamp { offset: stamp.offset.or(notation.zone), ..stamp }))
}
