"""Keyword arguments as the command line's flags, and its notes as warnings."""

import os
import warnings
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, TypeAlias

import numpy as np

from ._tables import Table, kind_of, to_arrow

Source: TypeAlias = Table | str | os.PathLike[str]

WARNING = "warning: "


class DataWarning(UserWarning):
    """What the command line prints as a warning, such as rows that were skipped."""


def arguments(options: Mapping[str, Any], quotes: Source = None) -> tuple[list[str], list[tuple[str, Any]]]:
    """The words of a command line, and the tables that stand in for files of their names."""
    words: list[str] = []
    tables: list[tuple[str, Any]] = []

    def word(name: str, value: Any) -> str:
        if kind_of(value):
            tables.append((f"<{name}>", to_arrow(value)))
            return f"<{name}>"
        return os.fsdecode(value) if isinstance(value, os.PathLike) else _text(value)

    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        value = value.item() if isinstance(value, np.bool_) else value
        if value is True:
            words.append(flag)
        elif isinstance(value, Mapping):
            words += [f"{flag}={key}={_text(each)}" for key, each in value.items()]
        elif value is not None and value is not False:
            words += [f"{flag}={word(label, each)}" for label, each in _each(name, value)]
    if quotes is not None:
        words += ["--", *(word(label, checked(label, each)) for label, each in _each("quotes", quotes))]
    return words, tables


def checked(name: str, source: Source) -> Source:
    if not (kind_of(source) or isinstance(source, str | os.PathLike)):
        raise TypeError(f"{name} must be a pandas, Polars or Arrow table or a path, not {type(source).__name__}")
    return source


def warn(notes: list[str]) -> None:
    """Warns on behalf of the caller's caller."""
    for note in notes:
        if note.startswith(WARNING):
            warnings.warn(note.removeprefix(WARNING), DataWarning, stacklevel=3)


def day(value: date | str) -> str:
    """A date as YYYY-MM-DD. Of a datetime, such as pandas' Timestamp, the time is dropped."""
    return str(value.date() if isinstance(value, datetime) else value)


def _each(name: str, value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, list | tuple):
        return [(f"{name} {number}", each) for number, each in enumerate(value, 1)]
    return [(name, value)]


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return day(value) if isinstance(value, date) else str(value)
