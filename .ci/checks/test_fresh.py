"""Is `fresh` right? The outside judges on bare quotes, and on faults of a whole feed."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(os.environ["SHARED"])

# Faults that leave nothing of the day, and so must nearly always be told.
GROSS = ("frozen", "cut", "another name's chain")


def judge(tool, quotes, *options):
    command = [sys.executable, SHARED / "tools" / tool, os.environ["RECTIVOL"], SHARED / "data" / f"{quotes}.csv.gz"]
    printed = subprocess.run([*command, "--json", *options], check=True, capture_output=True, text=True).stdout
    table = pd.read_json(io.StringIO(printed), orient="index")
    print(f"\n{tool} on {quotes}\n{table.round(4).to_string()}")
    return table


@pytest.mark.parametrize("quotes", ["days/megacaps-2026", "days/spx-2026", "chains/us-thin-2025"])
def test_a_fault_of_the_whole_feed_is_told(quotes):
    # A day of SPX has as many quotes as three of the others, and one day is like the next.
    table = judge("faults.py", quotes, *(["--days", "1"] if "spx" in quotes else []))
    assert table.fresh["none"] >= 0.98
    for fault, silent in table.silent.items():
        assert silent <= (0.05 if fault.startswith(GROSS) else 0.15), fault


@pytest.mark.parametrize("quotes", ["days/market-2026", "days/spy-2026", "days/spx-2026", "chains/us-thin-2025"])
def test_fresh_is_right_with_nothing_but_quotes(quotes):
    table = judge("bare.py", quotes)
    assert (table.silent <= 0.005).all() and (table.moved <= 0.02).all()
    true_spot = table.loc["true spot"]
    assert true_spot.fresh >= 0.95 and true_spot.inside >= 0.95
    assert true_spot.odd_rate <= 0.10 and true_spot.bumpy <= 0.10


def test_sound_chains_stay_fresh_through_an_earnings_season(tmp_path):
    command = [os.environ["RECTIVOL"], "fit", SHARED / "data/days/megacaps-2026.csv.gz", "--out", tmp_path / "fit"]
    subprocess.run(command, check=True, capture_output=True)
    chains = pd.read_feather(tmp_path / "fit/chains.arrow").query("quotes > 0")
    print(f"\n{(chains.status == 'fresh').sum()} of {len(chains)} sound chains are fresh")
    assert len(chains) == 510 and (chains.status == "fresh").mean() >= 0.98
