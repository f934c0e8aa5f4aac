"""A smile with its quotes. It needs the `plot` extra."""

from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from ._arguments import day
from ._surface import Expiry, Surface

MONTH = 30 / 365
MARKS = {"rectified": ("x", "tab:red"), "rejected": ("+", "tab:gray")}


def smile(surface: Surface, quotes: pa.Table, flags: pa.Table, expiration: date | str | None, ax: Any) -> Any:
    listed = [each for each in surface.expiries if expiration is None or str(each.expiration) == day(expiration)]
    if not listed:
        known = ", ".join(str(each.expiration) for each in surface.expiries) or "none"
        raise KeyError(f"{surface.underlying} has no such smile on {surface.quote_date}; its expirations: {known}")
    expiry = min(listed, key=lambda each: abs(each.years - MONTH))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]

    low, high = expiry.quoted_strikes or (0.8 * expiry.forward, 1.2 * expiry.forward)
    strikes = np.linspace(0.98 * low, 1.02 * high, 400)
    vol, band = 100 * surface.implied_vol(strikes, expiry.years), 100 * surface.band(strikes, expiry.years)
    ax.fill_between(strikes, vol - band, vol + band, alpha=0.2, linewidth=0, label="band")
    ax.plot(strikes, vol, label="surface")

    flagged = _rows(surface, expiry, flags)
    doubted = {(row["root"], row["strike"], row["option_type"]) for row in flagged}
    sound = [
        row for row in _rows(surface, expiry, quotes) if (row["root"], row["strike"], row["option_type"]) not in doubted
    ]
    ax.scatter(*_believed(surface, expiry, sound), s=8, color="black", label="believed, out of the money")
    for verdict, (marker, colour) in MARKS.items():
        rows = [row for row in flagged if row["verdict"] == verdict and row["observed_vol"] is not None]
        if rows:
            points = [row["strike"] for row in rows], [100 * row["observed_vol"] for row in rows]
            ax.scatter(*points, marker=marker, color=colour, label=verdict)
    # No volatility gives these prices, so they are marked on the curve.
    beyond = [row["strike"] for row in flagged if row["observed_vol"] is None and low <= row["strike"] <= high]
    if beyond:
        on_curve = 100 * surface.implied_vol(beyond, expiry.years)
        ax.scatter(beyond, on_curve, facecolors="none", edgecolors="tab:red", label="flagged, with no volatility")
    title = f"{surface.underlying} on {surface.quote_date}, expiring {expiry.expiration} ({surface.status})"
    ax.set(title=title, xlabel="strike", ylabel="implied volatility, %")
    ax.legend()
    return ax


def _rows(surface: Surface, expiry: Expiry, table: pa.Table) -> list[dict[str, Any]]:
    """Those of roots that share the expiry's instant and units."""

    def shares(root: str) -> bool:
        value = surface.value("C", expiry.forward, expiry.expiration, root)
        return value is not None and (value.years, value.forward) == (expiry.years, expiry.forward)

    rows = [row for row in table.to_pylist() if row["expiration"] == expiry.expiration and row["strike"]]
    roots = set(filter(shares, {row["root"] for row in rows}))
    return [row for row in rows if row["root"] in roots]


def _believed(surface: Surface, expiry: Expiry, rows: list[dict[str, Any]]) -> tuple[list[float], list[float]]:
    """Strikes, and volatilities in percent. A believed mid is near the surface, so one Newton step inverts it."""
    unit = expiry.forward if surface.message["underlying_kind"] == "coin" else 1.0
    strikes, vols = [], []
    for row in rows:
        if (row["option_type"] == "C") != (row["strike"] >= expiry.forward):
            continue
        option = (row["option_type"], row["strike"], expiry.years, surface.exercise_style(row["root"]))
        mid = (row["bid"] + row["ask"]) / 2 if row["bid"] and row["ask"] else row["price"]
        vol, price, vega = row["implied_vol"], surface.price(*option), surface.vega(*option)
        if mid and price > 0 and vega > 0:
            # An option on a coin may be quoted in the coin.
            miss = min(np.log(mid / price), np.log(mid * unit / price), key=abs)
            vol = surface.implied_vol(row["strike"], expiry.years) + miss * price / vega
        if vol:
            strikes.append(row["strike"])
            vols.append(100 * vol)
    return strikes, vols
