"""A surface as QuantLib term structures. It needs the `quantlib` extra."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ._surface import Surface

# Where the calendar floor holds, variance is flat in time, and QuantLib takes its own rounding for a fall.
# This much a year prevents that. It adds 0.00025 points to a volatility of 20%.
LEAST_VARIANCE = 1e-6
# Each smile is sampled at so many strikes, out to this log-moneyness.
STRIKES = 1001
REACH = 8.0
# No listing has this root, so its contracts expire at the close.
AT_THE_CLOSE = "CLOSE"


class QuantLibMarket(NamedTuple):
    """A `BlackScholesMertonProcess`, and the handles in it. The dividend curve holds all that the forwards imply."""

    process: Any
    spot: Any
    risk_free: Any
    dividends: Any
    vols: Any


def market(surface: Surface, dates: Iterable[date], normalised: bool) -> QuantLibMarket:
    import QuantLib as ql

    # QuantLib counts whole days, so each day stands for its last expiry, with that one's total variance.
    times = {day: surface.years_to(day, AT_THE_CLOSE) for day in dates}
    times |= {expiry.expiration: expiry.years for expiry in surface.expiries}
    times = {day: times[day] for day in sorted(times) if day > surface.today}
    if not times or surface.spot is None:
        raise ValueError(f"the surface of {surface.underlying} has no expiry after {surface.today}")
    today, days, day_count = ql.Date.from_date(surface.today), [*map(ql.Date.from_date, times)], ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today

    def curve(factors: np.ndarray) -> Any:
        discounts = ql.DiscountCurve([today, *days], [1.0, *(np.ones(len(days)) if normalised else factors)], day_count)
        discounts.enableExtrapolation()
        return ql.YieldTermStructureHandle(discounts)

    years = np.array(list(times.values()))
    forwards, discounts = surface.forward(years), surface.discount(years)
    # Close together near the money, where short smiles bend most.
    step = surface.implied_vol(forwards[0], years[0]) * np.sqrt(years[0])
    moneyness = np.exp(step * np.sinh(np.linspace(-1, 1, STRIKES) * np.arcsinh(REACH / step)))
    sections = []
    for day, time, forward in zip(days, years, forwards, strict=True):
        widths = np.sqrt((surface.implied_vol(forward * moneyness, time) ** 2 + LEAST_VARIANCE) * time)
        unit = 1.0 if normalised else forward
        strikes, elapsed = (unit * moneyness).tolist(), day_count.yearFraction(today, day)
        sections.append(ql.SplineCubicInterpolatedSmileSection(elapsed, strikes, widths.tolist(), unit))
    smiles = ql.PiecewiseBlackVarianceSurface(today, days, sections, day_count)
    smiles.enableExtrapolation()

    spot, vols = ql.makeQuoteHandle(1.0 if normalised else surface.spot), ql.BlackVolTermStructureHandle(smiles)
    risk_free, dividends = curve(discounts), curve(forwards * discounts / surface.spot)
    return QuantLibMarket(
        ql.BlackScholesMertonProcess(spot, dividends, risk_free, vols), spot, risk_free, dividends, vols
    )
