"""The estimators of Blanchet, Li, Pelger and Zanotti (arXiv 2403.14067), for data of any kind."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core

Solver: TypeAlias = Literal["reweighted", "subgradient", "minimum"]


class Estimate(NamedTuple):
    """An estimate, with the data as the estimator saw fit to believe it."""

    theta: NDArray[np.float64]
    """The location, or the coefficients with the intercept last."""
    moved: NDArray[np.float64]
    """The share of each point that moved. The ones are the outliers."""
    points: NDArray[np.float64]
    """Where each point went, with one more row if a point was split. A regression's last column is the response."""
    weights: NDArray[np.float64]
    """The probability of each row of `points`."""
    loss: float
    cost: float
    dual_price: float
    steps: int


def mean(points: ArrayLike, delta: float, exponent: float = 0.5, *, solver: Solver = "reweighted") -> Estimate:
    """The rectified location of numbers, or of the rows of a matrix.

    Moving a point by d costs d ** `exponent`, and `delta` is the mean cost allowed. Zero gives the median.
    """
    return Estimate(**_core.estimate(_rows(points), delta, exponent, solver, None))


def regression(
    features: ArrayLike,
    responses: ArrayLike,
    delta: float,
    exponent: float = 0.5,
    *,
    intercept: bool = True,
    movable: Literal["response", "point"] = "response",
    solver: Solver = "reweighted",
    restarts: int = 10,
    selection: Literal["least_median", "least_loss"] = "least_median",
    seed: int = 0,
) -> Estimate:
    """The rectified least-absolute-deviation fit, from `restarts` random starts that suit standardised data best."""
    responses = np.require(responses, np.float64, ["C", "A"])
    if responses.ndim != 1:
        raise ValueError(f"give one response per row, not an array of shape {responses.shape}")
    settings = {"intercept": intercept, "movable": movable, "restarts": restarts, "selection": selection, "seed": seed}
    return Estimate(**_core.estimate(_rows(features), delta, exponent, solver, {"responses": responses, **settings}))


def _rows(values: ArrayLike) -> NDArray[np.float64]:
    array = np.require(values, np.float64, ["C", "A"])
    if array.ndim not in (1, 2):
        raise ValueError(f"give a list of numbers or a matrix, not an array of shape {array.shape}")
    return array[:, np.newaxis] if array.ndim == 1 else array
