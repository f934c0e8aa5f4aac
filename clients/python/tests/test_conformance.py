"""The package passes the conformance vectors."""

import csv
from functools import cache

import pytest
from samples import VECTORS, stored

import rectivol


def rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader((VECTORS / f"{name}.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", rows("messages"), ids=lambda row: row["message"])
def test_a_message_is_read_with_its_status_or_refused(row: dict[str, str]) -> None:
    try:
        status: str = stored(row["message"]).status
    except ValueError:
        status = "refused"
    assert status == row["status"]


@cache
def rolled(name: str, to: str, spot: str) -> rectivol.Surface | None:
    surface = stored(name)
    try:
        return surface.roll(to, float(spot) if spot else None) if to else surface
    except ValueError:
        return None


def test_each_value_agrees_to_nine_digits() -> None:
    questions = rows("values")
    assert len(questions) > 1000
    for row in questions:
        surface = rolled(row["message"], row["roll_to"], row["spot"])
        found = surface and surface.value(row["option_type"], float(row["strike"]), row["expiration"], row["root"])
        expected = [float(row[name]) for name in rectivol.Valuation._fields if row[name]]
        assert list(found or []) == pytest.approx(expected, rel=1e-9, abs=1e-11), row


def test_the_newest_surface_stands() -> None:
    for row in rows("newest"):
        newest, stands = rectivol.Newest(), stored(row["stands"])
        assert newest.offer(stored(row["held"])) and not newest.offer(stored(row["held"]))
        assert newest.offer(stored(row["offered"])) == (row["stands"] == row["offered"]), row
        assert dict(newest) == {stands.underlying: stands}, row
