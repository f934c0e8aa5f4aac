"""Prices three-month puts in QuantLib on each underlying's newest surface. It needs the `quantlib` extra.

rectivol demo --out demo
python examples/python/pricer.py demo
"""

import sys
from datetime import timedelta

import numpy as np
import QuantLib as ql

import rectivol


def print_puts(surface: rectivol.Surface) -> None:
    day = surface.today + timedelta(days=91)
    engine = ql.AnalyticEuropeanEngine(surface.to_quantlib([day]).process)
    print("    strike      price   delta")
    for strike in surface.forward(surface.years_to(day)) * np.array([0.9, 1.0, 1.1]):
        put = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(ql.Date.from_date(day))
        )
        put.setPricingEngine(engine)
        print(f"{strike:10.2f} {put.NPV():10.4f} {put.delta():7.3f}")


def main(folder: str) -> None:
    fitted = rectivol.load(folder)
    for underlying in sorted(set(fitted.chains["underlying"].to_pylist())):
        surface = fitted.surface(underlying)
        print(f"{underlying} for {surface.valid_for}: {surface.status}")
        if surface.status != "failed":
            print_puts(surface.roll())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: pricer.py DIR")
    main(sys.argv[1])
