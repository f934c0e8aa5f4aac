"""Fits each real vendor file as it is, and compares its at-the-money volatility with the market's of that day."""

import os
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

# The file, its extra flags, the first chain, its number of quotes in all, and a range for the 30-day volatility.
# Where a file has the vendor's own volatilities, the range is around those. For SPX it lies a little below the VIX.
CASES: list[tuple[str, list[str], str, int, float, float]] = [
    ("alphavantage.csv", [], "IBM 2017-11-15", 998, 0.13, 0.17),
    ("cboe-datashop-eod.csv", [], "SPX 2004-01-02", 534, 0.14, 0.18),
    ("cboe-quotedata.csv", [], "SPY 2025-09-25", 3716, 0.12, 0.15),
    ("historicaloptiondata-l2.csv", [], "VXX 2016-12-01", 2799, 0.63, 0.75),
    ("optionmetrics-spx.csv", ["--underlying", "SPX"], "SPX 2020-12-01", 2072, 0.16, 0.21),
    ("optionsdx.txt", [], "OPTIONSDX 2016-04-01", 2398, 0.24, 0.30),
    ("yfinance.csv", [], "AAPL 2025-10-06", 2099, 0.24, 0.31),
]


def main() -> None:
    vendor = Path(os.environ["SHARED"]) / "data/vendor"
    assert sorted(path.name for path in vendor.iterdir()) == [case[0] for case in CASES]
    for name, flags, first, quotes, low, high in CASES:
        with tempfile.TemporaryDirectory() as out:
            command = [os.environ["RECTIVOL"], "fit", str(vendor / name), "--out", out, "--strict"]
            if flags:
                refused = subprocess.run(command, capture_output=True, text=True, check=False)
                assert refused.returncode == 3 and flags[0] in refused.stderr, refused
            subprocess.run(command + flags, stdout=subprocess.DEVNULL, check=True)
            chains = pd.read_feather(Path(out) / "chains.arrow")
        chain = chains.iloc[0]
        print(f"  {first}: {chain.status}, {chain.atm_vol_30d:.1%} at the money, {chain.inside_spread:.0%} in spread")
        assert (f"{chain.underlying} {chain.quote_date}", chain.status) == (first, "fresh")
        assert chains.quotes.sum() == quotes
        assert low < chain.atm_vol_30d < high
        assert chain.inside_spread > 0.8


if __name__ == "__main__":
    main()
