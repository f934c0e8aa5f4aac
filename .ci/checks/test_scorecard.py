"""The default model on real chains: the scorecard's figures, and a feed outage."""

import json
import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest

# The most error allowed: held out, held out with 30% corrupted, and next day. Each is a few per
# cent above the figure in docs/method.md, so that a slip fails.
LIMITS = {
    "dax-2001": (0.0096, 0.0106, 0.0208),
    "spx-2019": (0.0019, 0.0020, 0.0098),
    "spx-2026": (0.00085, 0.0010, 0.0184),
    "txo-2020": (0.036, 0.041, 0.075),
    "us-liquid-2025": (0.027, 0.029, 0.043),
    "us-thin-2025": (0.059, 0.063, 0.076),
}


@pytest.fixture(scope="module")
def scores() -> pd.DataFrame:
    table = pd.DataFrame(json.loads(Path(os.environ["SCORECARD"]).read_text()))
    print("\n" + table.round(4).to_string(index=False))
    return table.set_index(["set", "corrupt"])


@pytest.mark.parametrize("name", LIMITS)
def test_no_figure_has_slipped(scores: pd.DataFrame, name: str) -> None:
    clean, corrupted = scores.loc[name, 0.0], scores.loc[name, 0.3]
    for found, limit in zip((clean.held_out, corrupted.held_out, clean.next_day), LIMITS[name], strict=True):
        assert found <= limit
    assert corrupted.recall >= 0.98
    for row in (clean, corrupted):
        assert row.held_out < row.kernel
        assert row.false_flag <= 0.02
        assert row.arbitrage == 0


def fit(quotes: pd.DataFrame, folder: Path) -> pd.DataFrame:
    folder.mkdir()
    quotes.to_csv(folder / "quotes.csv", index=False)
    command = [os.environ["RECTIVOL"], "fit", str(folder / "quotes.csv"), "--out", str(folder / "fit")]
    subprocess.run(command, check=True, capture_output=True)
    return pd.read_feather(folder / "fit/surfaces.arrow").astype({"quote_date": str, "status": str})


def test_an_outage_is_carried_and_leaves_the_next_day_as_it_would_have_been(tmp_path: Path) -> None:
    quotes = pd.read_csv(Path(os.environ["SHARED"]) / "data/feed-outage-2025.csv.gz")
    first, outage, after = sorted(quotes.quote_date.unique())
    whole = fit(quotes, tmp_path / "whole")
    without = fit(quotes[quotes.quote_date != outage], tmp_path / "without")

    statuses = whole.groupby("quote_date").status.agg(set).to_dict()
    assert statuses == {first: {"fresh"}, outage: {"carried"}, after: {"fresh"}}
    ours, theirs = (table[table.quote_date == after].implied_vol.tolist() for table in (whole, without))
    assert ours == theirs
