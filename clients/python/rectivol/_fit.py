"""`rectivol fit` and `rectivol query`, on tables."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any

from . import _core, _plot
from ._arguments import Source, arguments, checked, day, warn
from ._surface import Surface
from ._tables import Kind, Table, from_arrow, kind_of


class Fit:
    """The surfaces and flags of some chains. Its tables have the columns of the command line's files."""

    def __init__(self, core: _core.Fits, kind: Kind, notes: Sequence[str] = ()) -> None:
        self._core = core
        self._kind = kind
        self.notes = list(notes)
        """What the command line would have printed on reading the quotes."""

    @cached_property
    def chains(self) -> Table:
        """A row for each underlying and day: its status, counts and 30-day volatility."""
        return from_arrow(self._core.table("chains", None), self._kind)

    @cached_property
    def surfaces(self) -> Table:
        """A row for each node of each smile. `surface` gives an object to price with."""
        return from_arrow(self._core.table("surfaces", None), self._kind)

    @cached_property
    def flags(self) -> Table:
        """A row for each quote that was rejected or rectified."""
        return from_arrow(self._core.table("flags", None), self._kind)

    @property
    def state(self) -> bytes:
        """What the next day's `fit` starts from: the contents of the command line's `--state` file."""
        state = self._core.state()
        if state is None:
            raise ValueError("a folder holds no state; pass the bytes of the --state file instead")
        return state

    def surface(self, underlying: str, quote_date: date | str | None = None) -> Surface:
        """An underlying's surface of that day, or its latest. Raises KeyError if there is none."""
        return self._find(underlying, quote_date)[1]

    def query(self, points: Source, *, next_day: bool = False, refresh: Source = None, **options: Any) -> Table:
        """Values contracts as `rectivol query` does: a row for each point, in order, in the points' kind of table."""
        given = {"points": checked("points", points), "next_day": next_day, "refresh": refresh, **options}
        answers, notes = self._core.query(arguments(given))
        warn(notes)
        table = from_arrow(answers, kind_of(points) or self._kind)
        # pandas lines rows up by label, as in `book["price"] = answers.price`.
        frame: Table = points
        return table.set_axis(frame.index) if kind_of(frame) == "pandas" and len(frame) == len(table) else table

    def plot(
        self,
        underlying: str,
        quote_date: date | str | None = None,
        expiration: date | str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draws a smile with its quotes, and returns the matplotlib axes. By default it is the one nearest 30 days."""
        place, surface = self._find(underlying, quote_date)
        quotes, flags = (from_arrow(self._core.table(name, place), "arrow") for name in ("quotes", "flags"))
        return _plot.smile(surface, quotes, flags, expiration, ax)

    def save(self, folder: str | os.PathLike[str], formats: Sequence[str] = ()) -> None:
        """Writes the folder that `rectivol report` and `query` read, with "csv" or "parquet" copies if asked."""
        self._core.save(folder, [formats] if isinstance(formats, str) else list(formats))

    def __repr__(self) -> str:
        counts = from_arrow(self._core.table("chains", None), "arrow")["status"].value_counts().to_pylist()
        return f"<Fit: {', '.join('{counts} {values}'.format(**count) for count in counts)}>"

    def _find(self, underlying: str, quote_date: date | str | None) -> tuple[int, Surface]:
        found = self._core.find(underlying, None if quote_date is None else day(quote_date))
        if found is None:
            raise KeyError(f"there is no surface of {underlying}" + (f" on {day(quote_date)}" if quote_date else ""))
        return found[0], Surface(found[1])


def fit(quotes: Source, *, state: Fit | bytes | None = None, **options: Any) -> Fit:
    """Fits surfaces and flags outliers, exactly as `rectivol fit` does.

    `quotes` is a pandas, Polars or Arrow table in any layout that the command line recognises, a path, or a list of
    them. The result's tables are of the kind given, and Arrow for a path.

    `state` is an earlier result, or its `state`, from which the fit starts warm.

    `options` are the command line's flags, with underscores: `underlying="SPX"`, `rate=0.04`, `strict=True`,
    `column={"bid": "Geld"}`, `config="rectivol.toml"`. Where a flag takes a file of rows, as `events`, `dividends`
    and `rates` do, a table serves too.
    """
    first = checked("quotes", quotes[0] if isinstance(quotes, list | tuple) and quotes else quotes)
    core, notes = _core.fit(arguments(options, quotes), state.state if isinstance(state, Fit) else state)
    warn(notes)
    return Fit(core, kind_of(first) or "arrow", notes)


def load(folder: str | os.PathLike[str], kind: Kind = "arrow") -> Fit:
    """Reads a folder written by `rectivol fit`, `rectivol demo` or `Fit.save`."""
    if kind not in ("pandas", "polars", "arrow"):
        raise ValueError(f"{kind!r} is not one of pandas, polars, arrow")
    return Fit(_core.Fits.open(folder), kind)
