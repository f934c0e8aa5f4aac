"""The surface that a pricer holds."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from datetime import date, datetime
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core, _quantlib
from ._arguments import Source, arguments, checked, day, warn
from ._tables import Table, from_arrow, kind_of

Numbers: TypeAlias = NDArray[np.float64]
Style: TypeAlias = Literal["european", "american"]


class Expiry(NamedTuple):
    """A listed expiry. Outside `quoted_strikes` its smile is extrapolated."""

    root: str
    expiration: date
    years: float
    forward: float
    discount: float
    quoted_strikes: tuple[float, float] | None


class Event(NamedTuple):
    """A report or the like, with the standard deviation of the move that the market implies for it."""

    starts_at: datetime
    ends_at: datetime
    implied_move: float
    inferred: bool


class Valuation(NamedTuple):
    """A contract's value in its own exercise style, with the inputs that gave it: the columns of `query`."""

    years: float
    forward: float
    discount: float
    implied_vol: float
    price: float
    band: float


class Refreshed(NamedTuple):
    """A surface brought up to date, the number of quotes that were used, and those that were not believed."""

    surface: Surface
    used: int
    rectified: Table


class Surface:
    """One underlying's volatilities, forwards and discount factors at one instant.

    It never changes, and threads may share it. Look-ups broadcast as numpy's functions do. They give NaN where there
    is no answer: on a failed surface, at or after expiry, or for a strike that is not a positive number.
    """

    def __init__(self, core: _core.Surface) -> None:
        if not isinstance(core, _core.Surface):
            raise TypeError("a Surface comes from Surface.decode, Fit.surface or a Feed")
        self._core = core
        head = core.head()
        self.underlying: str = head["underlying"]
        self.quote_date = date.fromisoformat(head["quote_date"])
        self.revision: int = head["revision"]
        self.valid_for = date.fromisoformat(head["valid_for"])
        self.as_of = datetime.fromisoformat(head["as_of"])
        self.status: Literal["fresh", "degraded", "carried", "failed"] = head["status"]
        self.cause: str | None = head["cause"]
        self.age: int = head["age"]
        self.intraday: bool = head["intraday"]
        self.spot: float | None = head["spot"]

    @classmethod
    def decode(cls, message: bytes | bytearray | memoryview) -> Surface:
        """Reads a message in protobuf, Arrow or JSON. Raises ValueError for one that cannot be priced on."""
        return cls(_core.Surface.decode(bytes(memoryview(message))))

    def encode(self, encoding: Literal["protobuf", "arrow", "json"] = "protobuf") -> bytes:
        """The message that `decode` reads."""
        return self._core.encode(encoding)

    @cached_property
    def message(self) -> dict[str, Any]:
        """Every field of the message by name, such as `quality` and each smile's nodes."""
        return json.loads(self.encode("json"))

    @cached_property
    def expiries(self) -> tuple[Expiry, ...]:
        """The listed expiries, in order of time."""

        def expiry(given: dict[str, Any]) -> Expiry:
            quoted = (given["lowest_quoted_strike"], given["highest_quoted_strike"])
            terms = (given["years"], given["forward"], given["discount"])
            return Expiry(
                given["root"], date.fromisoformat(given["expiration"]), *terms, None if None in quoted else quoted
            )

        return tuple(map(expiry, self.message["expiries"]))

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The events still to come."""
        instant = datetime.fromisoformat
        return tuple(
            Event(instant(each["starts_at"]), instant(each["ends_at"]), each["implied_move"], each["inferred"])
            for each in self.message["events"]
        )

    @property
    def today(self) -> date:
        """The date of `as_of` at the exchange."""
        return self.as_of.astimezone(ZoneInfo(self.message["time_zone"])).date()

    def years_to(self, expiration: date | str, root: str | None = None) -> float:
        """The time to a contract's expiry, listed or not. The root is the underlying's name by default."""
        return self._core.years_to(root or self.underlying, day(expiration))

    def exercise_style(self, root: str | None = None) -> Style:
        """A root's style. One that was not quoted has that of the first expiry."""
        styles = {each["root"]: each["exercise_style"] for each in self.message["roots"]}
        nearest = self.expiries[0].root if self.expiries else None
        return styles.get(root or self.underlying) or styles.get(nearest, "european")

    def value(
        self, option_type: str, strike: float, expiration: date | str, root: str | None = None
    ) -> Valuation | None:
        """Values one contract, listed or not, by its root's conventions. None where there is no answer."""
        values = self._core.value(root or self.underlying, day(expiration), strike, bool(_are_calls(option_type)))
        return Valuation(*values) if values else None

    def forward(self, years: ArrayLike) -> Numbers:
        """The forward price."""
        return _broadcast(partial(self._core.at_times, "forward"), _numbers(years))

    def discount(self, years: ArrayLike) -> Numbers:
        """The discount factor."""
        return _broadcast(partial(self._core.at_times, "discount"), _numbers(years))

    def implied_vol(self, strike: ArrayLike, years: ArrayLike) -> Numbers:
        """The Black volatility of a European option. It is quickest where equal times are adjacent."""
        return _broadcast(self._core.implied_vols, _numbers(strike), _numbers(years))

    def band(self, strike: ArrayLike, years: ArrayLike) -> Numbers:
        """Half the range around `implied_vol` that is meant to hold nine in ten sound mid quotes."""
        return _broadcast(partial(self._core.at_points, "band"), _numbers(strike), _numbers(years))

    def local_vol(self, strike: ArrayLike, years: ArrayLike) -> Numbers:
        """Dupire's local volatility."""
        return _broadcast(partial(self._core.at_points, "local_vol"), _numbers(strike), _numbers(years))

    def price(self, option_type: ArrayLike, strike: ArrayLike, years: ArrayLike, style: Style | None = None) -> Numbers:
        """The present value of a call ("C") or put ("P"), by default in the underlying's own `exercise_style`."""
        return self._of_options("price", option_type, strike, years, style)

    def delta(self, option_type: ArrayLike, strike: ArrayLike, years: ArrayLike, style: Style | None = None) -> Numbers:
        """The change in `price` per unit of spot. Every Greek holds the strike's volatility still."""
        return self._of_options("delta", option_type, strike, years, style)

    def gamma(self, option_type: ArrayLike, strike: ArrayLike, years: ArrayLike, style: Style | None = None) -> Numbers:
        """The change in `delta` per unit of spot."""
        return self._of_options("gamma", option_type, strike, years, style)

    def vega(self, option_type: ArrayLike, strike: ArrayLike, years: ArrayLike, style: Style | None = None) -> Numbers:
        """The change in `price` per unit of volatility: divide by 100 for one point."""
        return self._of_options("vega", option_type, strike, years, style)

    def theta(self, option_type: ArrayLike, strike: ArrayLike, years: ArrayLike, style: Style | None = None) -> Numbers:
        """The change in `price` per year that passes. For the decay over a given night or event, use `roll`."""
        return self._of_options("theta", option_type, strike, years, style)

    def roll(self, to: date | datetime | str | None = None, spot: float | None = None) -> Surface:
        """This surface at a later time, with the underlying at `spot` or else at its forward.

        A date means its close, and the default is `valid_for`. A datetime needs a time zone.
        """
        if isinstance(to, str):
            to = date.fromisoformat(to) if len(to) <= len("YYYY-MM-DD") else datetime.fromisoformat(to)
        to = self.valid_for if to is None else to
        if not isinstance(to, date):
            raise TypeError(f"roll to a date or a datetime, not {type(to).__name__}")
        if isinstance(to, datetime) and to.utcoffset() is None:
            raise ValueError(f"{to} has no time zone; give it one, or give a date for that day's close")
        rolled = (self._core.roll_to if isinstance(to, datetime) else self._core.roll)(to.isoformat(), spot)
        if rolled is None:
            needs = f"a time from {self.as_of} to before its last expiry, and a positive spot"
            reason = "it failed" if self.status == "failed" else f"that needs {needs}"
            raise ValueError(f"the surface of {self.underlying} cannot be rolled to {to}: {reason}")
        return Surface(rolled)

    def refresh(self, quotes: Source, **options: Any) -> Refreshed:
        """Brings a rolled surface up to date with a few quotes of its day, in any layout that `fit` reads.

        Their prices must be in the strike's currency. `Fit.query` also takes prices in a coin.
        """
        options = {"underlying": self.underlying, "date": self.today, **options}
        (core, used, rectified), notes = self._core.refresh(arguments(options, checked("quotes", quotes)))
        warn(notes)
        return Refreshed(Surface(core), used, from_arrow(rectified, kind_of(quotes) or "arrow"))

    def to_quantlib(self, dates: Iterable[date] = (), *, normalised: bool = False) -> _quantlib.QuantLibMarket:
        """This surface as QuantLib's curves, volatilities and process. It sets QuantLib's evaluation date.

        They give this surface's European prices at each listed expiry, and at the close of each of `dates`.
        Between those QuantLib interpolates, in calendar time and at a fixed strike.

        If `normalised`, they describe the spot over its forward, which starts at one and has no drift. A fixed strike
        is then a fixed moneyness, so interpolation adds no arbitrage: take this for local volatility.
        """
        return _quantlib.market(self, dates, normalised)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Surface) and self._core == other._core

    def __hash__(self) -> int:
        return hash((self.underlying, self.as_of, self.revision))

    def __reduce__(self) -> tuple[Callable[[bytes], Surface], tuple[bytes]]:
        return Surface.decode, (self.encode(),)

    def __repr__(self) -> str:
        status = f"{self.status} ({self.cause})" if self.cause else self.status
        return f"<Surface of {self.underlying} at {self.as_of:%Y-%m-%d %H:%M} UTC: {status}>"

    def _of_options(
        self, what: str, option_type: ArrayLike, strike: ArrayLike, years: ArrayLike, style: Style | None
    ) -> Numbers:
        measure = partial(self._core.of_options, what, style or self.exercise_style())
        return _broadcast(measure, _are_calls(option_type), _numbers(strike), _numbers(years))


def _are_calls(option_type: ArrayLike) -> NDArray[np.bool_]:
    names = np.asarray(option_type, dtype=str)
    distinct, places = np.unique(names, return_inverse=True)
    for name in map(str, distinct):
        if name.upper() not in ("C", "CALL", "P", "PUT"):
            raise ValueError(f"an option type is C, P, call or put, not {name!r}")
    return np.array([name[0] in "Cc" for name in distinct], dtype=bool)[places.ravel()].reshape(names.shape)


def _numbers(values: ArrayLike) -> Numbers:
    array = np.asarray(values)
    # numpy would take these for counts of days or nanoseconds.
    if array.dtype.kind in "mM":
        raise TypeError("times are numbers of years; Surface.years_to gives them for a date")
    return array.astype(np.float64, copy=False)


def _broadcast(function: Callable[..., Numbers], *arrays: NDArray[Any]) -> Numbers:
    """Calls `function` on flat arrays of one length. Scalars give a scalar."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    flat = (np.require(np.broadcast_to(array, shape), requirements=["C", "A"]).reshape(-1) for array in arrays)
    return function(*flat).reshape(shape)[()]
