"""Arbitrage-free option surfaces and outlier flags, by optimal-transport rectification.

Volatilities are annual, 0.2 for 20%. Time is in years of 365 days, from a surface's `as_of`.
"""

from ._arguments import DataWarning
from ._core import VERSION
from ._estimators import Estimate, mean, regression
from ._feed import Feed, Newest
from ._fit import Fit, fit, load
from ._quantlib import QuantLibMarket
from ._surface import Event, Expiry, Refreshed, Surface, Valuation

__version__ = VERSION
__all__ = [
    "DataWarning",
    "Estimate",
    "Event",
    "Expiry",
    "Feed",
    "Fit",
    "Newest",
    "QuantLibMarket",
    "Refreshed",
    "Surface",
    "Valuation",
    "fit",
    "load",
    "mean",
    "regression",
]
