"""Real chains from the folder that $SHARED names, as the JSON messages of a feed."""

import csv
import gzip
import os
from functools import cache
from pathlib import Path
from typing import Any

Record = dict[str, Any]
# A key, and what is sent as JSON under it.
Message = tuple[str, Record | list[Record] | str]
# The quotes of each underlying, and of each date.
Day = dict[str, list[Record]]

NUMBERS = {"strike", "bid", "ask", "price", "underlying_price", "rate"}
QUOTES_PER_MESSAGE = 100


def shared(name: str) -> Path:
    return Path(os.environ["SHARED"]) / "data" / name


def read_quotes(path: Path) -> list[Record]:
    with gzip.open(path, "rt") as file:
        rows = csv.DictReader(file)
        return [{key: float(text) if key in NUMBERS else text for key, text in row.items() if text} for row in rows]


@cache
def read_days(*names: str) -> list[Day]:
    """The days of these files of chains, oldest first."""
    days: dict[str, Day] = {}
    for name in names:
        for quote in read_quotes(shared(f"chains/{name}.csv.gz")):
            days.setdefault(quote["quote_date"], {}).setdefault(quote["underlying"], []).append(quote)
    return [days[date] for date in sorted(days)]


def thin_days() -> list[Day]:
    """Six days of twelve small chains, which are quick to fit."""
    return read_days("us-thin-2025")


def date_of(day: Day) -> str:
    return str(next(iter(day.values()))[0]["quote_date"])


def batches(day: Day) -> list[Message]:
    size = QUOTES_PER_MESSAGE
    return [(name, quotes[at : at + size]) for name, quotes in day.items() for at in range(0, len(quotes), size)]


def markers(day: Day) -> list[Message]:
    return [(name, {"underlying": name, "end_of_day": date_of(day)}) for name in day]


def whole(*days: Day) -> list[Message]:
    return [message for day in days for message in batches(day) + markers(day)]


def ticking(day: Day) -> list[Message]:
    """Each contract's quote many times over, which makes its partition worth a checkpoint."""
    return 20 * batches(day)


def halves(day: Day) -> tuple[Day, Day]:
    """The first half of each chain, and the second."""
    first = {name: quotes[: len(quotes) // 2] for name, quotes in day.items()}
    return first, {name: quotes[len(first[name]) :] for name, quotes in day.items()}
