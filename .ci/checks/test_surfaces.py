"""Published surfaces of real chains, judged by code that shares nothing with rectivol.

`released_reader` is release 3c63214's implementation of that release's rules, in numpy and scipy.
"""

import io
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from arbitragerepair import constraints
from released_reader import Surface, read
from scipy.special import ndtr

import rectivol

RECTIVOL = os.environ["RECTIVOL"]
SETS = ["dax-2001", "spx-2019", "spx-2026", "txo-2020", "us-liquid-2025", "us-thin-2025"]
POINT = ["quote_date", "underlying", "root", "expiration", "strike", "option_type", "underlying_price"]
VALUES = ["years", "forward", "discount", "implied_vol"]
PYTHON_PRICER = Path(__file__).parents[2] / "examples" / "python" / "pricer.py"

# No file states its dividends. These bring the rules for them into play.
DIVIDENDS = """
[underlyings.AAPL]
dividends = [{ ex_date = 2025-05-12, amount = 0.26 }, { ex_date = 2025-08-11, amount = 0.26 }]
"""


@dataclass
class Fitted:
    folder: Path
    surfaces: list[Surface]

    def sample(self, count: int) -> list[Surface]:
        """Surfaces spread evenly through the set."""
        return self.surfaces[:: -(-len(self.surfaces) // count)]

    def query(self, points: list[tuple], *flags: str) -> pd.DataFrame:
        text = pd.DataFrame(points, columns=POINT).to_csv(index=False)
        command = [RECTIVOL, "query", str(self.folder), "--points", "-", *flags]
        answer = subprocess.run(command, input=text, text=True, stdout=subprocess.PIPE, check=True).stdout
        return pd.read_csv(io.StringIO(answer), float_precision="round_trip")


@pytest.fixture(scope="module", params=SETS)
def fitted(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Fitted:
    work = tmp_path_factory.mktemp(request.param)
    quotes = Path(os.environ["SHARED"], "data", "chains", f"{request.param}.csv.gz")
    (work / "settings.toml").write_text(DIVIDENDS)
    subprocess.run([RECTIVOL, "fit", quotes, "--out", work / "fit", "--config", work / "settings.toml"], check=True)
    surfaces = [surface for surface in read((work / "fit" / "surfaces.arrow").read_bytes()) if surface.expiries]
    assert len(surfaces) >= 3
    return Fitted(work / "fit", sorted(surfaces, key=lambda surface: (surface.underlying, surface.quote_date)))


def test_the_released_reader_gets_querys_numbers_at_each_listed_expiry(fitted: Fitted) -> None:
    points, expected = [], []
    for surface in fitted.sample(12):
        for expiry in surface.expiries:
            years = surface.years_to(expiry.root, expiry.expiration)
            k = np.clip(expiry.smile.scale * np.sinh(np.linspace(-4, 4, 13)), -3, 3)
            strikes = np.round(expiry.forward * np.exp(k), 3)
            series = (surface.quote_date, surface.underlying, expiry.root, expiry.expiration)
            points += [(*series, strike, "C", None) for strike in strikes]
            terms = (years, surface.forward(years), surface.discount(years))
            expected += [(*terms, vol) for vol in surface.implied_vol(strikes, years)]
    np.testing.assert_allclose(fitted.query(points)[VALUES], expected, rtol=1e-9, equal_nan=False)


def violations(years: np.ndarray, moneyness: np.ndarray, vol: np.ndarray) -> int:
    width = vol * np.sqrt(years)
    d1 = width / 2 - np.log(moneyness) / width
    calls = ndtr(d1) - moneyness * ndtr(d1 - width)
    order = np.lexsort((moneyness, years))
    return sum(constraints.detect(years[order], moneyness[order], calls[order], tolerance=1e-10)[3])


@pytest.mark.parametrize("rolled", [False, True], ids=["today", "next_day"])
def test_arbitragerepair_finds_no_violation(fitted: Fitted, rolled: bool) -> None:
    for surface in fitted.sample(2):
        day, spot = (surface.valid_for, round(0.97 * surface.spot, 2)) if rolled else (surface.quote_date, None)
        alive = [expiry for expiry in surface.expiries if expiry.expiration > day]
        # Its constraints grow as the cube of the points, so it is given neighbours: the likeliest to cross.
        points = [
            (day, surface.underlying, expiry.root, expiry.expiration, round(expiry.forward * np.exp(k), 3), "C", spot)
            for expiry in [*alive[:3], *alive[3:][-2:]]
            for k in np.clip(expiry.smile.scale * np.linspace(-6, 4, 21), -2.5, 2.5)
        ]
        answer = fitted.query(points, *(["--next-day"] if rolled else [])).drop_duplicates(["years", "strike"])
        years, vol = answer.years.to_numpy(), answer.implied_vol.to_numpy()
        assert np.isfinite(vol).all()
        moneyness = (answer.strike / answer.forward).to_numpy()
        assert violations(years, moneyness, vol) == 0, f"{surface.underlying} {day}"


@pytest.mark.parametrize("rolled", [False, True], ids=["today", "next_day"])
def test_the_released_rules_give_no_arbitrage_between_expiries(fitted: Fitted, rolled: bool) -> None:
    for published in fitted.sample(2):
        surface = published.roll(published.valid_for, 0.97 * published.spot) if rolled else published
        listed = [expiry.years for expiry in surface.expiries]
        middle = len(listed) // 2
        for start, end in [(listed[0], listed[min(1, middle)]), (listed[middle - 1], listed[middle])]:
            years = np.unique(np.linspace(start, end, 4))
            k = np.sqrt(surface.variance(np.zeros(1), end)) * np.linspace(-5, 3, 17)
            vols = np.concatenate([np.sqrt(surface.variance(k, time) / time) for time in years])
            assert violations(np.repeat(years, len(k)), np.tile(np.exp(k), len(years)), vols) == 0, surface.underlying


def test_arbitragerepair_would_find_one() -> None:
    assert violations(np.repeat([0.5, 1.0], 3), np.tile([0.9, 1.0, 1.1], 2), np.repeat([0.3, 0.2], 3)) > 0


def test_quantlib_has_a_local_vol_across_the_quoted_range(fitted: Fitted) -> None:
    thrown, points, loaded = [], 0, rectivol.load(fitted.folder)
    for chosen in fitted.sample(12):
        surface = loaded.surface(chosen.underlying, chosen.quote_date)
        local, start = surface.to_quantlib(normalised=True).process.localVolatility(), surface.today
        for expiry in {each.expiration: each for each in surface.expiries if each.expiration > surface.today}.values():
            years = ((start - surface.today).days + (expiry.expiration - surface.today).days) / 730
            start = expiry.expiration
            for strike in np.linspace(*expiry.quoted_strikes, 41) if expiry.quoted_strikes else []:
                points += 1
                try:
                    assert np.isfinite(local.localVol(years, strike / expiry.forward, True))
                except RuntimeError as error:
                    thrown.append(f"{surface.underlying} {surface.quote_date} {expiry.expiration} {strike:g}: {error}")
    assert points > 500
    assert not thrown, f"{len(thrown)} of {points}:\n" + "\n".join(thrown[:: 1 + len(thrown) // 8])


def test_quantlib_prices_as_query_does(fitted: Fitted) -> None:
    surface = rectivol.load(fitted.folder).surface(fitted.surfaces[-1].underlying, fitted.surfaces[-1].quote_date)
    engine = ql.AnalyticEuropeanEngine(surface.to_quantlib().process)
    by_day = list({each.expiration: each for each in surface.expiries}.values())
    expiry = by_day[len(by_day) // 2]
    strikes = np.round(expiry.forward * np.array([0.95, 1.0, 1.05]), 2)
    point = (surface.quote_date, surface.underlying, expiry.root, expiry.expiration)
    for row in fitted.query([(*point, strike, "P", None) for strike in strikes]).itertuples():
        european = ql.blackFormula(ql.Option.Put, row.strike, row.forward, row.implied_vol * row.years**0.5)
        exercise = ql.EuropeanExercise(ql.Date.from_date(expiry.expiration))
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, row.strike), exercise)
        put.setPricingEngine(engine)
        assert put.NPV() == pytest.approx(row.discount * european, rel=1e-3)


@pytest.mark.parametrize("fitted", ["spx-2019", "us-thin-2025"], indirect=True)
def test_both_examples_price_every_underlying(fitted: Fitted) -> None:
    rust = [os.environ["RUST_PRICER"], str(fitted.folder / "surfaces.arrow")]
    for example in (rust, [sys.executable, str(PYTHON_PRICER), str(fitted.folder)]):
        printed = subprocess.check_output(example, text=True)
        names = {line.split()[0] for line in printed.splitlines() if not line.startswith(" ") and ":" in line}
        assert names == {surface.underlying for surface in fitted.surfaces}
        assert printed.count("strike") == len(names) and "nan" not in printed.lower()
