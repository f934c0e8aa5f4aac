"""`fit` and `query` against the command line."""

import io
import multiprocessing
import threading
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pytest
from matplotlib.figure import Figure
from samples import BOOK, QUOTES, ROOT, command, fitted

import rectivol
from rectivol._tables import to_arrow

TABLES = ["surfaces", "flags", "chains"]
READERS: dict[type, Callable[[Path], Any]] = {
    pd.DataFrame: pd.read_csv,
    pl.DataFrame: lambda path: pl.read_csv(path, try_parse_dates=True, infer_schema_length=None),
    pa.Table: pyarrow.csv.read_csv,
}
ARROW_READERS: dict[type, Callable[[Path], Any]] = {
    pd.DataFrame: pd.read_feather,
    pl.DataFrame: pl.read_ipc,
    pa.Table: pyarrow.feather.read_table,
}


def assert_same_tables(fit: rectivol.Fit, folder: Path) -> None:
    for name in TABLES:
        assert getattr(fit, name).equals(pyarrow.feather.read_table(folder / f"{name}.arrow")), name


def printed(*words: object) -> pd.DataFrame:
    answer = command(*words)
    assert answer.returncode == 0, answer.stderr
    return pd.read_csv(io.StringIO(answer.stdout), float_precision="round_trip")


@pytest.fixture(scope="module")
def folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    out = tmp_path_factory.mktemp("fit")
    assert command("fit", QUOTES, "--out", out, "--state", out / "state").returncode == 0
    return out


@pytest.mark.parametrize("kind", READERS)
def test_each_kind_of_table_gives_the_command_lines_numbers_in_that_kind(kind: type, folder: Path) -> None:
    fit = rectivol.fit(READERS[kind](QUOTES))
    for name in TABLES:
        table = getattr(fit, name)
        assert type(table) is kind, name
        assert getattr(fit, name).equals(ARROW_READERS[kind](folder / f"{name}.arrow")), name
    assert len(fit.flags) > 50 and fit.state == (folder / "state").read_bytes()
    assert type(fit.query(READERS[kind](BOOK), next_day=True)) is kind


@pytest.mark.parametrize("layout", ["yahoo", "cboe-datashop", "historical-option-data", "alpha-vantage"])
def test_a_vendors_layout_is_recognised_in_a_table_as_in_a_file(layout: str, tmp_path: Path) -> None:
    path = ROOT / "tests" / "files" / "layouts" / f"{layout}.csv"
    assert command("fit", path, "--out", tmp_path, "--date", "2014-03-03").returncode == 0
    assert_same_tables(rectivol.fit(pyarrow.csv.read_csv(path), date=date(2014, 3, 3)), tmp_path)


def test_options_and_reference_tables_are_the_command_lines_flags(tmp_path: Path) -> None:
    events = pd.DataFrame({"underlying": ["ACME"], "date": [date(2025, 3, 18)], "when": ["after_close"]})
    events.to_csv(tmp_path / "events.csv", index=False)
    flags = ["--rate", "0.04", "--events", tmp_path / "events.csv", "--set", "defaults.cost_exponent=0.4"]
    assert command("fit", QUOTES, "--out", tmp_path, *flags).returncode == 0
    quotes = pa.table(pd.read_csv(QUOTES).rename(columns={"bid": "Geld"}))
    fit = rectivol.fit(quotes, rate=0.04, events=events, set={"defaults.cost_exponent": 0.4}, column={"bid": "Geld"})
    assert_same_tables(fit, tmp_path)
    [event] = fit.surface("ACME").events
    assert not event.inferred and event.implied_move == pytest.approx(0.07, rel=0.15)


def test_a_day_at_a_time_starts_warm_and_equals_one_call() -> None:
    first, second = (day for _, day in pd.read_csv(QUOTES).groupby("quote_date"))
    yesterday = rectivol.fit(first)
    for state in (yesterday, yesterday.state):
        surface = rectivol.fit(second, state=state).surface("ACME")
        assert surface.message["quality"]["warm_start"] and surface == fitted().surface("ACME")
    assert not rectivol.fit(second).surface("ACME").message["quality"]["warm_start"]


def test_a_named_index_and_categories_count_as_columns() -> None:
    quotes = pd.read_csv(QUOTES, parse_dates=["quote_date", "expiration"], dtype={"option_type": "category"})
    assert rectivol.fit(quotes.set_index(["quote_date", "strike"])).surface("ACME") == fitted().surface("ACME")


@pytest.mark.parametrize("how", ["same_day", "next_day", "refresh"])
def test_query_has_the_command_lines_columns_and_numbers(how: str, folder: Path, tmp_path: Path) -> None:
    quotes = pd.read_csv(QUOTES)
    day = "2025-03-04"
    points = pd.read_csv(BOOK).assign(quote_date=day, underlying_price=137.35)
    morning = quotes[(quotes.quote_date == day) & (quotes.strike - 137).abs().lt(3)]
    points.to_csv(tmp_path / "points.csv", index=False)
    morning.to_csv(tmp_path / "morning.csv", index=False)
    flags: dict[str, list[object]] = {
        "same_day": [],
        "next_day": ["--next-day"],
        "refresh": ["--next-day", "--refresh", tmp_path / "morning.csv"],
    }
    expected = printed("query", folder, "--points", tmp_path / "points.csv", *flags[how])
    for fit in (fitted(), rectivol.load(folder)):
        answers = fit.query(points, next_day=how != "same_day", refresh=morning if how == "refresh" else None)
        answers = answers.astype({"quote_date": str, "expiration": str})
        pd.testing.assert_frame_equal(answers, expected, check_exact=True, check_dtype=False)
    if how == "refresh":
        refreshed = fitted().surface("ACME", "2025-03-03").roll(day, 137.35).refresh(morning)
        assert refreshed.used > 10 and type(refreshed.rectified) is pd.DataFrame
        vols = refreshed.surface.implied_vol(expected.strike, expected.years)
        assert list(vols) == pytest.approx(list(expected.implied_vol), rel=1e-12)


def test_answers_keep_the_points_index() -> None:
    book = pd.read_csv(BOOK)[::-1]
    assert fitted().query(book, next_day=True).strike.equals(book.strike)


def test_tables_are_shared_rather_than_copied() -> None:
    quotes = pd.read_csv(QUOTES)
    assert to_arrow(quotes)["bid"].chunk(0).buffers()[1].address == quotes.bid.to_numpy().ctypes.data
    made = fitted()._core.table("flags", None)
    first, second = (pa.table(made)["strike"].chunk(0).buffers()[1] for _ in range(2))
    assert first.address == second.address


def test_a_saved_fit_is_the_command_lines_folder(folder: Path, tmp_path: Path) -> None:
    fitted().save(tmp_path, ["parquet"])
    for name in [*TABLES, "quotes"]:
        assert (tmp_path / f"{name}.arrow").read_bytes() == (folder / f"{name}.arrow").read_bytes()
    assert (tmp_path / "flags.parquet").exists()
    assert_same_tables(rectivol.load(tmp_path), folder)


def test_the_plot_marks_each_rectified_quote_and_puts_believed_ones_near_the_smile() -> None:
    expiration, surface = date(2025, 3, 21), fitted().surface("ACME")
    ax = fitted().plot("ACME", expiration=expiration, ax=Figure().subplots())
    drawn = {marks.get_label(): marks.get_offsets() for marks in ax.collections}
    flags = fitted().flags.to_pandas().query("quote_date == @surface.quote_date and expiration == @expiration")
    assert sorted(drawn["rectified"][:, 0]) == sorted(flags.dropna(subset="observed_vol").strike)
    strikes, vols = drawn["believed, out of the money"].T
    assert (
        len(strikes) > 20 and abs(vols / 100 - surface.implied_vol(strikes, surface.years_to(expiration))).max() < 0.03
    )


def test_other_threads_run_during_a_fit() -> None:
    quotes = pa.table(pd.concat(pd.read_csv(QUOTES).assign(underlying=f"N{number}") for number in range(20)))
    worker = threading.Thread(target=rectivol.fit, args=[quotes])
    turns = 0
    worker.start()
    while worker.is_alive():
        turns += 1
        time.sleep(0.001)
    assert turns > 20


def count_answers() -> int:
    return len(rectivol.fit(QUOTES).query(BOOK, next_day=True))


def test_a_forked_child_can_fit_and_query_after_its_parent_has() -> None:
    assert count_answers() == 4
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_answers).get(120) == 4
