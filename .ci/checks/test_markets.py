"""Other markets than US shares, and the files that people really have."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

RECTIVOL, SHARED = os.environ["RECTIVOL"], Path(os.environ["SHARED"])
CASES = sorted((SHARED / "data/cases").iterdir())


def answers(quotes: Path, points: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """What `query` says of `points`, once `quotes` have been fitted with no flags and no bad row."""
    subprocess.run([RECTIVOL, "fit", quotes, "--out", folder, "--strict"], stdout=subprocess.DEVNULL, check=True)
    command = [RECTIVOL, "query", str(folder), "--points", "-"]
    return pd.read_csv(io.StringIO(subprocess.check_output(command, input=points.to_csv(index=False), text=True)))


def test_every_simulated_chain_gives_its_known_answer() -> None:
    command = [sys.executable, str(SHARED / "tools/cases.py"), RECTIVOL, *map(str, CASES)]
    verdicts = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False).stdout
    assert [line.split()[:2] for line in verdicts.splitlines()] == [[case.name, "right"] for case in CASES], verdicts


def test_deribits_volatility_at_the_money_is_within_two_percent_of_its_marks(tmp_path: Path) -> None:
    path = SHARED / "data/days/deribit-2026.csv.gz"
    rows = pd.read_csv(path, parse_dates=["snapshot_utc", "expiry"])
    rows = rows[rows.expiry + pd.Timedelta(hours=8) - rows.snapshot_utc > pd.Timedelta(days=2)]
    distance = (rows.strike / rows.underlying_price - 1).abs()
    nearest = rows.loc[distance.groupby([rows.snapshot_utc, rows.underlying, rows.expiry]).idxmin()].reset_index()
    points = nearest[["underlying", "expiry", "strike", "type"]].assign(quote_date=nearest.snapshot_utc.dt.date)
    found = answers(path, points, tmp_path)
    miss = (100 * found.implied_vol / nearest.mark_iv - 1).abs()
    within, fresh = (miss <= 0.02).mean(), (found.status == "fresh").mean()
    print(f"{within:.1%} of {len(miss)} expiries within 2%, median miss {miss.median():.2%}, {fresh:.0%} fresh")
    assert within >= 0.95


@pytest.mark.parametrize("name", ["nse-dlf.csv", "nse-nifty.csv"])
def test_indias_first_two_forwards_are_within_half_a_percent_of_the_futures(name: str, tmp_path: Path) -> None:
    path = SHARED / "data/vendor-more" / name
    rows = pd.read_csv(path)
    futures = rows[rows.StrkPric.isna()].sort_values("XpryDt").head(2).reset_index()
    points = futures[["TradDt", "TckrSymb", "XpryDt"]].assign(strike=futures.SttlmPric, option_type="C")
    found = answers(path, points, tmp_path)
    miss = (found.forward / futures.SttlmPric - 1).abs()
    print(f"{name}: {found.status[0]}, forwards off by {miss[0]:.3%} and {miss[1]:.3%}")
    assert len(miss) == 2 and (miss <= 0.005).all()
