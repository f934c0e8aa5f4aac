//! Which expiries and strikes an exchange lists.

use jiff::{
    ToSpan,
    civil::{Date, Weekday},
};

use super::name::Name;
use crate::market::{Calendar, Symbol};

/// The kinds of expiry in the order in which they are added as a chain grows, over and over:
/// **m**onthly, **q**uarterly, **w**eekly, **y**early and **d**aily.
const ORDER: &[u8] = b"mmqqwwymqwmywmqwddddddmdddmqdddddmwqddddmydddddmwddmqddddddd";

/// A chain's roots and expirations in contract order, each with its number of strikes.
pub(super) fn series(name: &Name, calendar: &Calendar, today: Date) -> Vec<(Date, Symbol, usize)> {
    let wanted = ((0.42 * (name.contracts as f64).sqrt()).round() as usize).clamp(1, ORDER.len());
    let third_friday = |month: Date| month.nth_weekday_of_month(3, Weekday::Friday).ok();
    let months = || today.first_of_month().series(1.month()).filter_map(third_friday);
    let days = || today.series(1.day()).filter(|&day| calendar.is_trading_day(day));
    // An expiry that falls on a holiday moves to the day before.
    let open = |day: Date| if calendar.is_trading_day(day) { day } else { day.yesterday().unwrap_or(day) };

    let mut listed: Vec<(Date, Symbol)> = Vec::new();
    for kind in ORDER {
        let new = |day: &Date| *day > today && listed.iter().all(|(known, _)| known != day);
        let next = match kind {
            b'm' => months().map(open).find(new),
            b'q' => months().filter(|day| day.month() % 3 == 0).map(open).find(new),
            b'y' => months().filter(|day| day.month() == 1).map(open).find(new),
            b'w' => days().filter(|day| day.weekday() == Weekday::Friday).find(new),
            _ => days().find(new),
        };
        let Some(day) = next else { break };
        let monthly = third_friday(day).map(open) == Some(day);
        listed.extend((monthly || name.weekly_root.is_none()).then_some((day, name.symbol)));
        listed.extend(name.weekly_root.filter(|_| !monthly || day < today + 2.months()).map(|root| (day, root)));
        if listed.len() >= wanted {
            break;
        }
    }
    listed.sort_unstable();
    let (strikes, count) = (name.contracts.div_ceil(2), listed.len());
    let share = |place: usize| strikes / count + usize::from(place < strikes % count);
    listed.into_iter().enumerate().map(|(place, (day, root))| (day, root, share(place))).collect()
}

/// Round strikes from about four standard deviations below the spot to two and a half above.
pub(super) fn strikes(spot: f64, width: f64, count: usize) -> impl Iterator<Item = f64> {
    // A short row keeps near the money.
    let reach = width * (count as f64 / 24.0).sqrt().min(1.0);
    let (below, above) = (-spot * (-4.0 * reach).exp_m1(), spot * (2.5 * reach).min(1.0).exp_m1());
    let even = (below + above) / count.max(1) as f64;
    // Whole thousandths, so that each strike is exactly the number that its decimals spell.
    let decade = 10_f64.powf((1_000.0 * even).log10().floor()).max(2.0);
    let miss = |step: &f64| (step / (1_000.0 * even)).ln().abs();
    let step = [1.0, 2.5, 5.0, 10.0].map(|digit| digit * decade).into_iter().min_by(|a, b| miss(a).total_cmp(&miss(b)));
    let step = step.unwrap_or(decade);
    let lowest = (1_000.0 * spot / step - (count as f64 - 1.0) * below / (below + above)).round().max(1.0);
    (0..count).map(move |place| (lowest + place as f64) * step / 1_000.0)
}
