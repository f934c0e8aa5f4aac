//! Drawing a surface's variance clock.

use super::{TradingTime, events::Period};
use crate::{
    market::years_between,
    surface::{Clock, ClockPoint, Surface},
};

/// Points closer than this, about a millisecond, are one.
const LEAST_STEP: f64 = 3e-11;

/// The clock through every expiry's at-the-money variance: in trading time, with the events' lumps.
/// Past the last of `periods` it runs at their mean ordinary rate.
pub(super) fn draw(surface: &Surface, periods: &[Period], time: &TradingTime) -> Clock {
    let years_to = |instant| years_between(surface.as_of, instant);
    let lumps = || periods.iter().flat_map(|period| &period.lumps);
    let mut times: Vec<f64> = (time.marks().chain(surface.expiries.iter().map(|expiry| expiry.years)))
        .chain(lumps().flat_map(|&((start, end), _)| [start, end].map(years_to)))
        .filter(|&years| years > 0.0)
        .collect();
    times.sort_by(f64::total_cmp);
    times.dedup_by(|later, earlier| *later - *earlier < LEAST_STEP);
    times.push(times.last().unwrap_or(&0.0) + 1.0);

    let sum = |part: fn(&Period) -> f64| periods.iter().map(part).sum::<f64>();
    let mean_rate = sum(|period| period.ordinary) / sum(|period| period.days);
    let lumps: Vec<_> = lumps().map(|&((start, end), size)| (time.days_to(start), time.days_to(end), size)).collect();
    let (mut rest, mut days_before, mut before) = (periods, 0.0, 0.0);
    let points = times.into_iter().map(|years| {
        let days = time.days_in(years);
        while let Some((period, later)) = rest.split_first().filter(|(period, _)| days_before + period.days < days) {
            (rest, days_before, before) = (later, days_before + period.days, before + period.ordinary);
        }
        let come = lumps.iter().map(|&(start, end, size)| size * ((days - start) / (end - start)).clamp(0.0, 1.0));
        let ordinary = before + rest.first().map_or(mean_rate, Period::rate) * (days - days_before);
        ClockPoint { years, variance: ordinary + come.sum::<f64>() }
    });
    Clock { points: points.collect() }
}
