"""Bad input raises an ordinary exception, with the command line's message where it has one."""

import random
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from samples import BOOK, QUOTES, command, fitted, message, stored

import rectivol


def quotes() -> pd.DataFrame:
    return pd.read_csv(QUOTES, nrows=200)


@pytest.mark.parametrize("column", ["strike", "underlying", "expiration"])
def test_a_missing_column_gets_the_command_lines_message(column: str, tmp_path: Path) -> None:
    table, path = quotes().drop(columns=column), tmp_path / "table.arrow"
    table.to_feather(path)
    with pytest.raises(ValueError) as raised:
        rectivol.fit(table)
    assert command("fit", path, "--out", tmp_path).stderr == f"error: {raised.value}\n".replace("<quotes>", str(path))


def test_a_bad_row_is_a_warning_unless_strict() -> None:
    table = quotes().astype({"strike": object})
    table.loc[5, "strike"] = "about 90"
    with pytest.warns(rectivol.DataWarning, match='row 6: strike "about 90" is not a number') as caught:
        assert rectivol.fit(table).chains.quotes[0] == 199
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="row 6"):
        rectivol.fit(table, strict=True)


CALLS: list[tuple[type[Exception], str, Callable[[], object]]] = [
    (TypeError, "not NoneType", lambda: rectivol.fit(None)),
    (TypeError, "not dict", lambda: rectivol.fit({"strike": [1]})),
    (TypeError, "not list", lambda: rectivol.fit([])),
    (TypeError, "not int", lambda: fitted().query(3)),
    (TypeError, "bytes", lambda: rectivol.fit(quotes(), state="theta.state")),  # type: ignore[arg-type]
    (FileNotFoundError, "cannot read absent.csv", lambda: rectivol.fit("absent.csv")),
    (FileNotFoundError, "not an output folder", lambda: rectivol.load("absent")),
    (ValueError, "<quotes>", lambda: rectivol.fit(quotes()[:0])),
    (ValueError, "<quotes>", lambda: rectivol.fit(pd.DataFrame())),
    (ValueError, "--modle", lambda: rectivol.fit(quotes(), modle="kernel")),
    (ValueError, "--help", lambda: rectivol.fit(quotes(), help=True)),
    (ValueError, "spline", lambda: rectivol.fit(quotes(), model="svi")),
    (ValueError, "0.04 for 4%", lambda: rectivol.fit(quotes(), rate=4)),
    (ValueError, "state cannot be used", lambda: rectivol.fit(quotes(), state=b"theta")),
    (ValueError, "csv or parquet", lambda: fitted().save("unused", ["xlsx"])),
    (KeyError, "no surface of NONE", lambda: fitted().surface("NONE")),
    (ValueError, "not a date", lambda: fitted().surface("ACME", "Monday")),
    (KeyError, "2025-03-21", lambda: fitted().plot("ACME", expiration="2025-03-20")),
    (TypeError, "bytes-like", lambda: rectivol.Surface.decode(2**40)),  # type: ignore[arg-type]
    (ValueError, "broadcast", lambda: stored("index").implied_vol([1, 2], [1, 2, 3])),
    (TypeError, "years_to", lambda: stored("index").forward(np.datetime64("2025-06-20"))),
    (MemoryError, "allocate", lambda: stored("index").forward(np.broadcast_to(1.0, 2**50))),
    (ValueError, "'x'", lambda: stored("index").price("x", 5000, 1)),
    (ValueError, "european", lambda: stored("index").price("C", 5000, 1, "bermudan")),  # type: ignore[arg-type]
    (ValueError, "time zone", lambda: stored("index").roll(datetime(2025, 3, 5, 10))),
    (ValueError, "cannot be rolled", lambda: stored("index").roll("2020-01-02")),
    (ValueError, "positive spot", lambda: stored("index").roll(spot=float("nan"))),
    (ValueError, "it failed", lambda: stored("failed").roll()),
    (ValueError, "no expiry", lambda: stored("failed").to_quantlib()),
    (ValueError, "no quotes of SPX", lambda: stored("index").roll().refresh(quotes())),
    (ValueError, "not finite", lambda: rectivol.mean([1, np.nan], 1)),
    (ValueError, "nothing to estimate", lambda: rectivol.mean([], 1)),
    (ValueError, "one response per row", lambda: rectivol.regression([1, 2], [1], 1)),
]


@pytest.mark.parametrize(("kind", "words", "call"), CALLS, ids=[words for _, words, _ in CALLS])
def test_a_mistake_raises_what_python_would(kind: type[Exception], words: str, call: Callable[[], object]) -> None:
    with pytest.raises(kind) as raised:
        call()
    assert words in str(raised.value)


ODD: list[Any] = [None, np.nan, np.inf, -1, 1e308, 2**63 - 1, 10**30, True, "", "\0", b"\xff", [1], {"a": 1}, 1j]
ODD += [Decimal("1e-20"), pd.Timestamp.max, pd.Timedelta(1), pd.Period("2025-03"), object()]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("value", ODD, ids=lambda value: type(value).__name__)
def test_any_value_in_any_column_gives_a_result_or_a_value_error(value: Any) -> None:
    for table, call in [(quotes(), rectivol.fit), (pd.read_csv(BOOK), fitted().query)]:
        for column in table:
            try:
                assert call(table.assign(**{column: [value] * len(table)})) is not None  # type: ignore[operator]
            except ValueError as error:
                assert str(error)


def test_an_arrow_array_with_offsets_out_of_bounds_is_refused() -> None:
    offsets = pa.py_buffer(np.array([0, 1 << 30, 2], np.int32))
    broken = pa.Array.from_buffers(pa.string(), 2, [None, offsets, pa.py_buffer(b"ab")])
    with pytest.raises(ValueError, match="out of bounds"):
        rectivol.fit(pa.table({"underlying": broken}))


def test_a_damaged_message_is_refused_or_gives_no_infinity() -> None:
    chance, refused = random.Random(1), 0
    for sound in [message("dividends"), stored("dividends").encode("arrow")] * 150:
        damaged = bytearray(sound)
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        try:
            surface = rectivol.Surface.decode(damaged)
        except ValueError:
            refused += 1
        else:
            assert not np.isinf(surface.implied_vol([[1e-9], [60.0], [1e9]], [1e-9, 0.3, 1e3])).any()
    assert refused > 10
