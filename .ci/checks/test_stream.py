"""The consumer on real chains, through the broker that `demo` has in its process: it agrees with `fit`."""

import os
import subprocess
from pathlib import Path
from typing import Any

import pyarrow as pa
import pytest
from real_quotes import read_quotes, shared

CHAINS = ["dax-2001", "spx-2019", "spx-2026", "txo-2020", "us-liquid-2025", "us-thin-2025"]


def through(command: str, file: Path, folder: Path) -> dict[str, pa.Table]:
    out = folder / command
    subprocess.run([os.environ["RECTIVOL"], command, file, "--out", out], check=True, timeout=300)
    return {name: pa.ipc.open_file(out / f"{name}.arrow").read_all() for name in ("surfaces", "flags", "quotes")}


def days(surfaces: pa.Table, *columns: str) -> list[tuple[Any, ...]]:
    rows = surfaces.select(["underlying", "quote_date", *columns]).to_pylist()
    return sorted({(row["underlying"], str(row["quote_date"]), *(row[name] for name in columns)) for row in rows})


@pytest.mark.parametrize("name", [*(f"chains/{name}" for name in CHAINS), "feed-outage-2025", "twx-2014-ticks"])
def test_demo_gives_the_tables_of_fit(name: str, tmp_path: Path) -> None:
    demo, fit = (through(command, shared(f"{name}.csv.gz"), tmp_path) for command in ("demo", "fit"))
    assert demo["surfaces"].num_rows > 0
    for table in demo:
        assert demo[table].equals(fit[table]), table
    if name == "chains/spx-2019":
        found = [day[2:] for day in days(demo["surfaces"], "status", "warm_start")]
        assert found == [("fresh", False)] + 4 * [("fresh", True)]


def test_ticks_give_two_chains_of_each_contracts_last_quote(tmp_path: Path) -> None:
    ticks = sorted(read_quotes(shared("twx-2014-ticks.csv.gz")), key=lambda tick: tick["quote_time"])
    # The file goes on for a minute after the close, as bids are pulled. It has one expiry a month.
    ticks = [tick for tick in ticks if tick["quote_time"][11:] <= "16:00:00"]
    last = {(t["quote_time"][:10], t["expiration"][:7], t["strike"], t["option_type"]): t for t in ticks}
    tables = through("demo", shared("twx-2014-ticks.csv.gz"), tmp_path)
    assert days(tables["surfaces"]) == [("TWX", "2014-06-05"), ("TWX", "2014-06-06")]
    found = {
        (str(q["quote_date"]), str(q["expiration"])[:7], q["strike"], q["option_type"]): (q["bid"], q["ask"])
        for q in tables["quotes"].to_pylist()
    }
    assert found == {contract: (tick.get("bid"), tick.get("ask")) for contract, tick in last.items()}
