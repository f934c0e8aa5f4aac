"""Early exercise against QuantLib, and the calendars against exchange-calendars."""

import io
import itertools
import math
import os
import subprocess
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import exchange_calendars
import pandas as pd
import pyarrow.feather
import pytest
import QuantLib as ql

RECTIVOL = os.environ["RECTIVOL"]
TODAY, SPOT = date(2025, 3, 3), 100.0
VOL_POINT = 0.01

# QuantLib counts whole days, so here no clock changes and a dividend goes at the close.
SETTINGS = """
[calendars.plain]
time_zone = "UTC"
open = 15:59:59
close = 16:00:00

[defaults]
calendar = "plain"
dividends = [{dividends}]
"""


def american(kind: str, strike: float, days: int, rate: float, payout: float, vol: float, cash: list) -> float:
    today, count = ql.Date.from_date(TODAY), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, each, count)) for each in (payout, rate)]
    flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(SPOT), *curves, flat)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "C" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    if cash or rate < 0:
        due = [ql.FixedDividend(amount, today + day) for day, amount in cash if day <= days]
        model = ql.FdBlackScholesVanillaEngine.Escrowed
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine.make(process, due, tGrid=300, xGrid=400, cashDividendModel=model)
        )
    else:
        option.setPricingEngine(ql.QdFpAmericanEngine(process))
    return option.NPV()


def at_own_terms(row: Any, cash: list) -> float:
    """QuantLib's price for a row that `query` printed, from the row's forward, discount and vol."""
    days, rate = round(365 * row.years), -math.log(row.discount) / row.years
    escrow = sum(amount * math.exp(-rate * day / 365) for day, amount in cash if day <= days)
    payout = rate - math.log(row.forward / (SPOT - escrow)) / row.years
    return american(row.option_type, row.strike, days, rate, payout, row.implied_vol, cash)


@pytest.mark.parametrize("vol", [0.15, 0.5])
@pytest.mark.parametrize(
    ("rate", "payout", "cash"),
    [
        pytest.param(0.05, 0.0, [], id="no_dividend"),
        pytest.param(0.08, 0.03, [], id="high_rate"),
        pytest.param(0.02, 0.07, [], id="high_yield"),
        pytest.param(-0.01, 0.01, [], id="negative_rate"),
        pytest.param(-0.005, -0.02, [], id="two_boundaries"),
        pytest.param(0.04, 0.0, [(22 + 91 * quarter, 1.0) for quarter in range(8)], id="quarterly_cash"),
        pytest.param(0.03, 0.0, [(80, 4.0)], id="special_cash"),
    ],
)
def test_american_prices_match_quantlib_within_a_tenth_of_a_vol_point(
    tmp_path: Path, rate: float, payout: float, cash: list, vol: float
) -> None:
    """Both ways: QuantLib's prices give back their vol, and a surface's terms give QuantLib's price."""
    rows = []
    for days, deviations, kind in itertools.product([32, 95, 368, 725], [-1.5, -1, -0.5, 0, 0.5, 1, 1.5], "CP"):
        width = vol * (days / 365) ** 0.5
        strike = round(SPOT * math.exp(deviations * width), 1)
        price = american(kind, strike, days, rate, payout, vol, cash)
        vega = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Call, strike), SPOT, width).vega(days / 365)
        rows.append((TODAY + timedelta(days), strike, kind, price, vega))
    cases = pd.DataFrame(rows, columns=["expiration", "strike", "option_type", "price", "vega"])
    quotes = cases.drop(columns="vega").assign(
        quote_date=TODAY, underlying="ACME", underlying_price=SPOT, rate=rate, exercise_style="american"
    )
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    dividends = ", ".join(f"{{ ex_date = {TODAY + timedelta(day)}, amount = {amount} }}" for day, amount in cash)
    (tmp_path / "settings.toml").write_text(SETTINGS.format(dividends=dividends))

    subprocess.run(
        [RECTIVOL, "fit", "quotes.csv", "--out", "fit", "--config", "settings.toml"], cwd=tmp_path, check=True
    )
    printed = subprocess.check_output([RECTIVOL, "query", "fit", "--points", "quotes.csv"], cwd=tmp_path, text=True)
    answer = pd.read_csv(io.StringIO(printed))
    repriced = [at_own_terms(row, cash) for row in answer.itertuples()]
    cases["price_miss"] = (answer.price - repriced).abs() / cases.vega / VOL_POINT
    cases["vol_miss"] = (answer.implied_vol - vol).abs() / VOL_POINT
    print(f"worst, in vol points: price {cases.price_miss.max():.4f}, European vol {cases.vol_miss.max():.4f}")
    close = (cases.price_miss < 0.1) & (cases.vol_miss < 0.1)
    assert close.all(), cases[~close].to_string()


@pytest.mark.parametrize(
    ("calendar", "exchange", "last_year", "close"),
    [
        ("us", "XNYS", 2035, None),
        ("india", "XBOM", 2026, None),
        ("hong_kong", "XHKG", 2035, None),
        # These markets' options are marked at another time than exchange-calendars' close.
        ("eurex", "XEUR", 2035, "17:30:00"),
        ("taiwan", "XTAI", 2035, "13:45:00"),
        ("japan", "XTKS", 2035, "15:45:00"),
    ],
)
def test_a_calendar_has_the_sessions_and_closes_of_its_exchange(
    tmp_path: Path, calendar: str, exchange: str, last_year: int, close: str | None
) -> None:
    """One quote a day fits nothing, but each failed surface still says when it stood and is valid."""
    reference = exchange_calendars.get_calendar(exchange, start="2000-01-01", end=f"{last_year}-12-31")
    closes = reference.closes
    if close:
        closes = pd.Series((closes.index + pd.Timedelta(close)).tz_localize(reference.tz), closes.index)
    if calendar == "hong_kong":
        # Half days ended at 12:30 until March 2011.
        closes = closes["2011-03-07":]
    days = closes.index.date
    quotes = pd.DataFrame({"quote_date": days[:-1], "underlying": [f"D{day:%Y%m%d}" for day in days[:-1]]})
    quotes = quotes.assign(expiration="2041-06-21", strike=100, option_type="C", price=5)
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    subprocess.run([RECTIVOL, "fit", "quotes.csv", "--out", "fit", "--calendar", calendar], cwd=tmp_path, check=False)

    columns = ["quote_date", "valid_for", "valid_until"]
    surfaces = pyarrow.feather.read_table(tmp_path / "fit" / "surfaces.arrow", columns=columns).to_pandas()
    found = set(surfaces.itertuples(index=False, name=None))
    assert found ^ set(zip(days[:-1], days[1:], closes.iloc[1:], strict=True)) == set()
