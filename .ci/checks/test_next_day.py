"""Surfaces on the next day and between their expiries, by the outside judge on real chains."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(os.environ["SHARED"])
DAYS = SHARED / "data/days"
# The slowest come first, as two run at a time.
RUNS: dict[str, list[str | Path]] = {
    "megacaps": [DAYS / "megacaps-2026.csv.gz", "--events", DAYS / "earnings-2026.csv"],
    "megacaps, no events": [DAYS / "megacaps-2026.csv.gz"],
    "market": [DAYS / "market-2026.csv.gz", "--morning", DAYS / "market-2026-morning.csv.gz"],
    "spx": [DAYS / "spx-2026.csv.gz"],
}
# The most error allowed, in volatility points. Each is a few per cent above the figure in docs/next-day.md.
LIMITS = {
    "megacaps": {
        "next day": 1.09,
        "earnings": 1.9,
        "between: earnings": 1.0,
        "between: weekend": 0.72,
        "band size": 2.55,
        "refreshed": 0.61,
        "refreshed, spoiled": 0.66,
    },
    "megacaps, no events": {"next day": 1.23, "between: other": 0.89, "between: weekend": 0.73, "refreshed": 0.62},
    "spx": {
        "next day": 0.42,
        "between: weekend": 0.09,
        "band size": 0.9,
        "refreshed": 0.132,
        "refreshed, spoiled": 0.15,
    },
    "market": {"morning": 1.03, "morning, last day": 5.2},
}


def judge(run: str) -> dict[str, float]:
    command = [sys.executable, SHARED / "tools/tomorrow.py", os.environ["RECTIVOL"], *RUNS[run], "--json"]
    printed = subprocess.run([str(word) for word in command], check=True, stdout=subprocess.PIPE).stdout
    return {name: row["value"] for name, row in json.loads(printed).items()}


@pytest.fixture(scope="module")
def scores() -> pd.DataFrame:
    with ThreadPoolExecutor(2) as pool:
        table = pd.DataFrame(dict(zip(RUNS, pool.map(judge, RUNS), strict=True)), dtype=float)
    print("\n" + table.round(3).to_string())
    return table


@pytest.mark.parametrize(("run", "row"), [(run, row) for run, limits in LIMITS.items() for row in limits])
def test_no_figure_has_slipped(scores: pd.DataFrame, run: str, row: str) -> None:
    assert scores[run][row] <= LIMITS[run][row]


@pytest.mark.parametrize("run", ["megacaps", "megacaps, no events", "spx"])
def test_the_band_holds_about_nine_quotes_in_ten(scores: pd.DataFrame, run: str) -> None:
    assert 0.85 <= scores[run]["band holds"] <= 0.95
