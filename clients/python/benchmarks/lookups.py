"""A million volatility look-ups from Python, against the same in Rust and in QuantLib from Python.

Run it from the root of a clone, with the package and QuantLib installed.
"""

import os
import subprocess
import tempfile
import timeit
from pathlib import Path

import numpy as np
import QuantLib as ql

import rectivol

MESSAGE = Path("conformance/messages/index.pb")
RUST = ["cargo", "run", "--quiet", "--release", "--package", "rectivol-python", "--example", "lookups", "--"]
TIMES, STRIKES = 100, 10_000
ROUNDS = 15


def in_rust(strikes: np.ndarray, years: np.ndarray) -> float:
    with tempfile.NamedTemporaryFile() as points:
        np.concatenate([strikes, years]).tofile(points.name)
        command = [*RUST, str(MESSAGE), points.name]
        # As maturin sets it, so that the wheel's build is reused.
        return float(subprocess.check_output(command, env=os.environ | {"PYO3_BUILD_EXTENSION_MODULE": "1"}))


def in_quantlib(surface: rectivol.Surface, strikes: np.ndarray, years: np.ndarray) -> float:
    """On a bilinear BlackVarianceSurface of 50 strikes, QuantLib's quickest."""
    expiries = {each.expiration: each.years for each in surface.expiries}
    grid = np.linspace(strikes.min(), strikes.max(), 50)
    vols = ql.Matrix(surface.implied_vol(grid[:, np.newaxis], list(expiries.values())).tolist())
    today, days = ql.Date.from_date(surface.today), [*map(ql.Date.from_date, expiries)]
    peer = ql.BlackVarianceSurface(today, ql.NullCalendar(), days, grid.tolist(), vols, ql.Actual365Fixed())
    look_up, times, levels = peer.blackVol, years.tolist(), strikes.tolist()
    return min(timeit.repeat(lambda: list(map(look_up, times, levels)), number=1, repeat=3))


def report(order: str, surface: rectivol.Surface, strikes: np.ndarray, years: np.ndarray) -> None:
    rust = in_rust(strikes, years)
    python = min(timeit.repeat(lambda: surface.implied_vol(strikes, years), number=1, repeat=ROUNDS))
    quantlib = in_quantlib(surface, strikes, years)
    print(f"{order:10} {1e3 * python:9.1f} {python / rust:10.2f} {python / quantlib:14.3f}")


def main() -> None:
    surface, random = rectivol.Surface.decode(MESSAGE.read_bytes()), np.random.default_rng(1)
    years = np.repeat(np.linspace(0.02, 0.95 * surface.expiries[-1].years, TIMES), STRIKES)
    strikes = surface.forward(years) * np.exp(0.2 * np.sqrt(years) * random.uniform(-2.5, 1.5, len(years)))
    shuffled = random.permutation(len(years))
    print("order      Python ms  over Rust  over QuantLib")
    report("by expiry", surface, strikes, years)
    report("shuffled", surface, strikes[shuffled], years[shuffled])


if __name__ == "__main__":
    main()
