"""Look-ups on arrays, and Greeks and conversions against QuantLib."""

import pickle
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from samples import stored

import rectivol


def test_look_ups_broadcast_and_scalars_stay_scalars() -> None:
    surface, strikes, years = stored("index"), np.linspace(4000, 6000, 9)[::2], np.array([[0.1], [1]], np.float32)
    vols = surface.implied_vol(strikes, years)
    assert vols.shape == (2, 5) and isinstance(surface.implied_vol(5000, 1), float)
    assert vols[1, 2] == surface.implied_vol(5000, 1) and surface.implied_vol([], 1).shape == (0,)
    call, put = surface.price([["call"], ["P"]], strikes, 1)
    assert call - put == pytest.approx(surface.discount(1) * (surface.forward(1) - strikes))


def test_there_is_nan_where_there_is_no_answer() -> None:
    strikes, years = [0, -1, np.nan, np.inf, 5000, 5000, 5000], [1, 1, 1, 1, 0, -1, np.nan]
    surface = stored("index")
    for look_up in (surface.implied_vol, surface.band, surface.local_vol):
        assert np.isnan(look_up(strikes, years)).all()
    assert np.isnan(stored("failed").price("C", 100, 1))


def test_a_surface_survives_every_encoding_and_pickle() -> None:
    surface = stored("event")
    for message in (surface.encode(), surface.encode("arrow"), surface.encode("json")):
        assert rectivol.Surface.decode(message) == surface
    assert pickle.loads(pickle.dumps(surface)) == surface != surface.roll()


@pytest.mark.parametrize("style", ["european", "american"])
def test_greeks_are_quantlibs(style: rectivol._surface.Style) -> None:
    surface, days = stored("event"), 146
    today, years, spot = ql.Date.from_date(surface.today), days / 365, surface.spot or 0
    ql.Settings.instance().evaluationDate = today
    discount, forward, day_count = surface.discount(years), surface.forward(years), ql.Actual365Fixed()
    curves = [
        ql.FlatForward(today, -np.log(factor) / years, day_count) for factor in (forward * discount / spot, discount)
    ]
    for strike in (0.9 * spot, spot, 1.15 * spot):
        vol = ql.BlackConstantVol(today, ql.NullCalendar(), surface.implied_vol(strike, years), day_count)
        handles = [*map(ql.YieldTermStructureHandle, curves), ql.BlackVolTermStructureHandle(vol)]
        process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(spot), *handles)
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
        if style == "european":
            put, tolerance = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days)), 1e-7
            put.setPricingEngine(ql.AnalyticEuropeanEngine(process))
            assert surface.vega("P", strike, years, style) == pytest.approx(put.vega(), rel=tolerance)
        else:
            put, tolerance = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days)), 1e-2
            put.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 800, 400))
        ours = [
            greek("P", strike, years, style) for greek in (surface.price, surface.delta, surface.gamma, surface.theta)
        ]
        assert ours == pytest.approx([put.NPV(), put.delta(), put.gamma(), put.theta()], rel=tolerance)


@pytest.mark.parametrize("name", ["index", "dividends"])
def test_quantlib_gives_our_prices_on_listed_days_and_those_asked_for(name: str) -> None:
    surface, unlisted = stored(name).roll(), date(2025, 5, 5)
    engine = ql.AnalyticEuropeanEngine(surface.to_quantlib([unlisted]).process)
    days = {each.expiration: each.years for each in surface.expiries} | {unlisted: surface.years_to(unlisted, "NONE")}
    for day, years in days.items():
        for strike in surface.forward(years) * np.exp(np.array([-0.2, 0, 0.1]) * years**0.5):
            put = ql.VanillaOption(
                ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(ql.Date.from_date(day))
            )
            put.setPricingEngine(engine)
            assert put.NPV() == pytest.approx(surface.price("P", strike, years, "european"), rel=1e-4)


def test_the_mean_moves_the_far_point_alone() -> None:
    estimate = rectivol.mean([[1, 0], [-1, 0], [0, 1], [0, -1], [0, 0], [60, 80]], delta=1.7)
    assert estimate.theta == pytest.approx([0, 0], abs=0.01) and estimate.moved[5] == 1 and estimate.moved.sum() < 2.1
    assert rectivol.mean([1, 2, 3, 4, 100], delta=0).theta == pytest.approx([3], abs=1e-3)


def test_the_regression_finds_the_line_under_outliers() -> None:
    x = np.linspace(-2, 2, 20)
    estimate = rectivol.regression(x, np.where(x > 1.7, -30, 2 * x + 1), delta=0.6)
    assert estimate.theta == pytest.approx([2, 1], abs=1e-3) and list(estimate.moved[18:]) == [1, 1]
    assert rectivol.regression(x, 2 * x, delta=0.1, intercept=False).theta == pytest.approx([2], abs=1e-3)
