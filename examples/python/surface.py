"""A surface's look-up and roll, as docs/messages.md gives them. It needs pyarrow, numpy and scipy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from scipy.interpolate import CubicSpline

YEAR = timedelta(days=365)
SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
LEAST_DENSITY = 1e-3
SPLIT = 0.27


@dataclass(frozen=True)
class Smile:
    years: float
    centre: float
    scale: float
    left_slope: float
    right_slope: float
    k: np.ndarray
    vol: np.ndarray

    def z(self, k: np.ndarray) -> np.ndarray:
        return np.arcsinh((k - self.centre) / self.scale)

    @cached_property
    def log_vol(self) -> CubicSpline:
        per_slope = np.hypot(self.k - self.centre, self.scale) / (2 * self.vol**2 * self.years)
        ends = ((1, self.left_slope * per_slope[0]), (1, self.right_slope * per_slope[-1]))
        return CubicSpline(self.z(self.k), np.log(self.vol), bc_type=ends)

    def inside(self, k: np.ndarray) -> np.ndarray:
        """Total variance and its first two derivatives in k, as three rows, from the spline."""
        z, stretch = self.z(k), 1 / np.hypot(k - self.centre, self.scale)
        w = self.years * np.exp(2 * self.log_vol(z))
        growth = 2 * self.log_vol(z, 1) * stretch
        bend = 2 * (self.log_vol(z, 2) - self.log_vol(z, 1) * (k - self.centre) * stretch) * stretch**2
        return np.array([w, w * growth, w * (growth**2 + bend)])

    def jet(self, k: np.ndarray) -> np.ndarray:
        """The same at any k, wings included."""
        left = k < self.k[0]
        end, slope = np.where(left, 0, -1), np.where(left, min(self.left_slope, 0), max(self.right_slope, 0))
        wing = np.array([self.vol[end] ** 2 * self.years + slope * (k - self.k[end]), slope, 0 * slope])
        return np.where(left | (k >= self.k[-1]), wing, self.inside(np.clip(k, self.k[0], self.k[-1])))

    def points(self, per_piece: int) -> np.ndarray:
        """Values of k at even steps in z from each node to the next."""
        pieces = len(self.k) - 1
        z = np.interp(np.arange(pieces * per_piece + 1) / per_piece, np.arange(pieces + 1), self.z(self.k))
        return self.centre + self.scale * np.sinh(z)


@dataclass(frozen=True)
class Expiry:
    root: str
    expiration: date
    expires_at: datetime
    forward: float
    discount: float
    variance_left: float
    quoted_strikes: tuple[float, float] | None
    smile: Smile

    @property
    def years(self) -> float:
        return self.smile.years


@dataclass(frozen=True)
class Surface:
    underlying: str
    quote_date: date
    revision: int
    valid_for: date
    status: str
    as_of: datetime
    valid_until: datetime
    zone: ZoneInfo
    close: time
    spot: float
    calendar_floor: bool
    stickiness: float
    narrowing: float
    has_violations: bool
    expiry_times: dict[str, time]
    dividends: list[tuple[datetime, float]]
    expiries: list[Expiry]

    def years_to(self, root: str, expiration: date) -> float:
        """Not positive once the contract has expired."""
        usual = self.expiry_times.get(root, self.close)
        for expiry in self.expiries:
            if expiry.expiration == expiration and self.expiry_times.get(expiry.root, self.close) == usual:
                return expiry.years
        return (datetime.combine(expiration, usual, self.zone).astimezone(UTC) - self.as_of) / YEAR

    def discount(self, years: float) -> float:
        return self._log_linear(years, 1.0, [expiry.discount for expiry in self.expiries])

    def forward(self, years: float) -> float:
        held = [expiry.forward * expiry.discount + self._paid_by(expiry.years) for expiry in self.expiries]
        return (self._log_linear(years, self.spot, held) - self._paid_by(years)) / self.discount(years)

    def variance(self, k: np.ndarray, years: float) -> np.ndarray:
        """Total variance at log-moneyness k."""
        earlier = [expiry.smile for expiry in self.expiries if expiry.years < years]
        start, w = (earlier[-1].years, earlier[-1].jet(k)[0]) if earlier else (0.0, 0.0)
        if len(earlier) < len(self.expiries):
            later = self.expiries[len(earlier)].smile
            share = (years - start) / (later.years - start)
            w = (1 - share) * w + share * later.jet(k)[0]
        else:
            w = w + earlier[-1].jet(np.zeros(1))[0] * (years - start) / start
        return np.max([w, *(smile.jet(k)[0] for smile in earlier if self.calendar_floor)], axis=0)

    def implied_vol(self, strikes: np.ndarray, years: float) -> np.ndarray:
        return np.sqrt(self.variance(np.log(strikes / self.forward(years)), years) / years)

    def roll(self, day: date, spot: float | None = None) -> Surface:
        """The surface at a later day's close, with the underlying at `spot` or else at its forward."""
        at = datetime.combine(day, self.close, self.zone).astimezone(UTC)
        at = {self.quote_date: self.as_of, self.valid_for: self.valid_until}.get(day, at)
        elapsed = (at - self.as_of) / YEAR
        expected, discount = self.forward(elapsed), self.discount(elapsed)
        spot = spot or expected
        jump = math.log(spot / expected)
        jump = jump if abs(jump) < SPLIT else 0.0
        alive = [expiry for expiry in self.expiries if expiry.expires_at > at]
        choices = [[self._rolled(expiry, at, jump, share) for share in SHARES] for expiry in alive]
        smiles = [choice[0] for choice in choices] if self.has_violations else sound_smiles(choices)
        valid_until = self.valid_until if at < self.valid_until else at + timedelta(hours=24)
        expiries = [
            replace(
                expiry,
                forward=expiry.forward * spot / expected,
                discount=expiry.discount / discount,
                variance_left=self._left(expiry, valid_until) / self._left(expiry, at),
                smile=smile,
            )
            for expiry, smile in zip(alive, smiles, strict=True)
        ]
        dividends = [(ex_at, amount) for ex_at, amount in self.dividends if ex_at > at]
        return replace(self, as_of=at, valid_until=valid_until, spot=spot, dividends=dividends, expiries=expiries)

    def _log_linear(self, years: float, at_start: float, values: list[float]) -> float:
        times, logs = [0.0, *(expiry.years for expiry in self.expiries)], np.log([at_start, *values])
        beyond = logs[0] + (logs[-1] - logs[0]) * years / times[-1]
        return math.exp(np.interp(years, times, logs, right=beyond))

    def _paid_by(self, years: float) -> float:
        due = (((ex_at - self.as_of) / YEAR, amount) for ex_at, amount in self.dividends)
        return sum(amount * self.discount(when) for when, amount in due if when <= years)

    def _left(self, expiry: Expiry, at: datetime) -> float:
        """The share of an expiry's variance still to come."""
        points = [(self.as_of, 1.0), (self.valid_until, expiry.variance_left)]
        points = [point for point in points if point[0] < expiry.expires_at] + [(expiry.expires_at, 0.0)]
        times = [(when - self.as_of) / YEAR for when, _ in points]
        return float(np.interp((at - self.as_of) / YEAR, times, [share for _, share in points]))

    def _rolled(self, expiry: Expiry, at: datetime, jump: float, share: float) -> Smile:
        smile, years, left = expiry.smile, (expiry.expires_at - at) / YEAR, self._left(expiry, at)
        slide, squeeze = share * self.stickiness * jump, left ** (share * self.narrowing)
        return Smile(
            years=years,
            centre=smile.centre * squeeze - slide,
            scale=smile.scale * squeeze,
            left_slope=smile.left_slope * left / squeeze,
            right_slope=smile.right_slope * left / squeeze,
            k=smile.k * squeeze - slide,
            vol=smile.vol * math.sqrt(left * smile.years / years),
        )


def density(k: np.ndarray, jet: np.ndarray) -> np.ndarray:
    w, slope, curvature = jet
    return (1 - k * slope / (2 * w)) ** 2 - slope**2 * (1 / w + 1 / 4) / 4 + curvature / 2


def least_density(jet: np.ndarray, base: float, gain: np.ndarray) -> np.ndarray:
    w, slope, curvature = jet
    y = np.clip((slope**2 / 8 - base * gain) / np.maximum(gain**2, np.finfo(float).tiny), 0, 1 / w)
    return (base + gain * y) ** 2 - slope**2 * (y / 4 + 1 / 16) + curvature / 2


def is_sound(smile: Smile, is_last: bool) -> bool:
    k, ends = smile.points(8), np.array([np.nextafter(smile.k[0], -np.inf), smile.k[-1]])
    jet, wings = smile.inside(k), smile.jet(ends)
    g = density(k, jet)
    is_dip = (g[1:-1] < g[:-2]) & (g[1:-1] <= g[2:])
    before, at, after = g[:-2][is_dip], g[1:-1][is_dip], g[2:][is_dip]
    dips = at - (after - before) ** 2 / (8 * (before - 2 * at + after))
    densities = [g, dips, least_density(wings, 0.5, (wings[0] - ends * wings[1]) / 2)]
    densities += [least_density(jet, 1.0, -k * jet[1] / 2)] if is_last else []
    return bool(np.concatenate(densities).min() >= LEAST_DENSITY)


def blend_is_sound(earlier: Smile, later: Smile) -> bool:
    reach = later.scale * (4.0 ** np.arange(8) - 1)
    low, high = min(earlier.k[0], later.k[0]), max(earlier.k[-1], later.k[-1])
    wings = np.concatenate([np.nextafter(low, -np.inf) - reach, np.nextafter(high, np.inf) + reach])
    own, other = earlier.points(4), later.points(4)
    k = np.concatenate([own, other, wings])
    a = np.hstack([earlier.inside(own), earlier.jet(other), earlier.jet(wings)])
    b = np.hstack([later.jet(own), later.inside(other), later.jet(wings)])
    shares = (weight * a[0] / (weight * a[0] + (1 - weight) * b[0]) for weight in (0.25, 0.5, 0.75))
    return all(density(k, (1 - share) * a + share * b).min() >= LEAST_DENSITY for share in shares)


def sound_smiles(choices: list[list[Smile]]) -> list[Smile]:
    """For each expiry, the first of its rolled smiles that is sound alone and beside its neighbours."""
    last = len(SHARES) - 1

    def first_sound(place: int, start: int) -> int:
        is_last = place == len(choices) - 1
        return next((step for step in range(start, last) if is_sound(choices[place][step], is_last)), last)

    steps = [first_sound(place, 0) for place in range(len(choices))]
    later = 1
    while later < len(choices):
        before, after = steps[later - 1], steps[later]
        if min(before, after) == last or blend_is_sound(choices[later - 1][before], choices[later][after]):
            later += 1
        elif after < before:
            steps[later] = first_sound(later, after + 1)
        else:
            steps[later - 1] = first_sound(later - 1, before + 1)
            later = max(later - 1, 1)
    return [choice[step] for choice, step in zip(choices, steps, strict=True)]


def read(data: bytes) -> Iterator[Surface]:
    """The surface in a message of rectivol.surfaces.arrow, or all those in a surfaces.arrow file."""
    table = (pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream)(data).read_all()
    starts = np.flatnonzero(table["roots"].is_valid()).tolist()
    for start, end in pairwise([*starts, len(table)]):
        rows = table.slice(start, end - start)
        yield _surface(rows.slice(0, 1).to_pylist()[0], rows)


def _surface(first: dict[str, Any], rows: pa.Table) -> Surface:
    if first["schema_version"] > 1:
        raise ValueError(f"cannot read schema version {first['schema_version']}")
    expiries, start = [], 0
    for years, nodes in groupby(rows["years"].to_pylist()):
        count = len(list(nodes))
        expiries += [_expiry(rows.slice(start, count))] if years else []
        start += count
    return Surface(
        **{name: first[name] for name in ("underlying", "quote_date", "revision", "valid_for", "status")},
        **{name: first[name] for name in ("spot", "calendar_floor", "stickiness", "narrowing")},
        as_of=_instant(first["as_of"]),
        valid_until=_instant(first["valid_until"]),
        zone=ZoneInfo(first["time_zone"]),
        close=time.fromisoformat(first["close"]),
        has_violations=first["butterfly_violations"] + first["calendar_violations"] > 0,
        expiry_times={root["root"]: time.fromisoformat(root["expiry_time"]) for root in first["roots"]},
        dividends=[(_instant(paid["ex_at"]), paid["amount"]) for paid in first["dividends"]],
        expiries=expiries,
    )


def _expiry(nodes: pa.Table) -> Expiry:
    row = nodes.slice(0, 1).to_pylist()[0]
    shape = {name: row[name] for name in ("years", "centre", "scale", "left_slope", "right_slope")}
    quoted = (row["lowest_quoted_strike"], row["highest_quoted_strike"])
    return Expiry(
        **{name: row[name] for name in ("root", "expiration", "forward", "discount", "variance_left")},
        expires_at=_instant(row["expires_at"]),
        quoted_strikes=None if None in quoted else quoted,
        smile=Smile(**shape, k=nodes["log_moneyness"].to_numpy(), vol=nodes["implied_vol"].to_numpy()),
    )


def _instant(value: datetime) -> datetime:
    """Where pandas is installed, pyarrow gives its timestamp in place of a plain one."""
    return datetime.fromtimestamp(value.timestamp(), UTC)
