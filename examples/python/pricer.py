"""Loads a published surface into QuantLib, and prices three-month puts on it.

    pip install QuantLib pyarrow numpy scipy
    rectivol demo --out demo
    python examples/python/pricer.py demo/surfaces.arrow

On Kafka, give the value of a message of rectivol.surfaces.arrow to `surface.read` instead.
"""

import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import QuantLib as ql

from surface import Surface, read

DAY_COUNT = ql.Actual365Fixed()

# Where the calendar floor holds, variance is flat in time, and QuantLib takes its own rounding for a fall.
# This much a year prevents that. It adds 0.00025 points to a volatility of 20%.
LEAST_VARIANCE = 1e-6


class Market:
    """A surface as QuantLib term structures.

    They describe X = S / F(t), which starts at one and has no drift, so that QuantLib interpolates
    between expiries at a fixed K / F, as rectivol does. At a fixed K it could add a calendar arbitrage.
    QuantLib counts whole days, so each day stands for its last expiry, with that one's total variance.
    """

    def __init__(self, surface: Surface) -> None:
        self.today = ql.Date.from_date(surface.quote_date)
        ql.Settings.instance().evaluationDate = self.today
        by_day = {each.expiration: each for each in surface.expiries if each.expiration > surface.quote_date}
        self.expiries = list(by_day.values())
        days = [ql.Date.from_date(day) for day in by_day]

        self.discounts = ql.DiscountCurve([self.today, *days], [1, *(e.discount for e in self.expiries)], DAY_COUNT)
        self.discounts.enableExtrapolation()
        self.surface = surface

        # Close together near the money, where short smiles bend most.
        step = self.expiries[0].smile.scale
        reach = np.arcsinh(8 / step)
        k = step * np.sinh(np.linspace(-reach, reach, 1001))
        sections = [
            ql.SplineCubicInterpolatedSmileSection(
                DAY_COUNT.yearFraction(self.today, day),
                np.exp(k).tolist(),
                np.sqrt(surface.variance(k, expiry.years) + LEAST_VARIANCE * expiry.years).tolist(),
                1.0,
            )
            for day, expiry in zip(days, self.expiries, strict=True)
        ]
        vols = ql.PiecewiseBlackVarianceSurface(self.today, days, sections, DAY_COUNT)
        vols.enableExtrapolation()
        no_rate = ql.YieldTermStructureHandle(ql.FlatForward(self.today, 0.0, DAY_COUNT))
        one = ql.makeQuoteHandle(1.0)
        self.process = ql.BlackScholesMertonProcess(one, no_rate, no_rate, ql.BlackVolTermStructureHandle(vols))

    def forward(self, day: date) -> float:
        return self.surface.forward(self.surface.years_to("", day))

    def put(self, strike: float, day: date, engine: ql.PricingEngine) -> float:
        """The price of a European put, from an engine on `process`."""
        expiry, forward = ql.Date.from_date(day), self.forward(day)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike / forward), ql.EuropeanExercise(expiry))
        option.setPricingEngine(engine)
        return self.discounts.discount(expiry) * forward * option.NPV()

    def local_vol(self, strike: float, day: date) -> float:
        return self.process.localVolatility().localVol(ql.Date.from_date(day), strike / self.forward(day), True)


def main(path: str) -> None:
    surfaces = sorted(read(Path(path).read_bytes()), key=lambda surface: (surface.quote_date, surface.revision))
    for underlying, surface in {surface.underlying: surface for surface in surfaces}.items():
        print(f"{underlying} on {surface.quote_date}: {surface.status}")
        if not surface.expiries:
            continue
        market, day = Market(surface), surface.quote_date + timedelta(days=91)
        print("    strike      price   local")
        for strike in market.forward(day) * np.array([0.9, 1.0, 1.1]):
            price = market.put(strike, day, ql.AnalyticEuropeanEngine(market.process))
            print(f"{strike:10.2f} {price:10.4f} {market.local_vol(strike, day):7.4f}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: pricer.py DIR/surfaces.arrow")
    main(sys.argv[1])
