"""The families of generalised linear models, each a record of functions of y and eta."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from resample_accessor.errors import ResampleError, check_choice, listing, show
from resample_accessor.kernels.arrays import Array

# The exponential of a linear predictor stays finite, even when squared or weighted.
_FARTHEST = 300.0


class Family(NamedTuple):
    """One row's log-likelihood in its linear predictor eta, and what else a fit needs."""

    value: Callable[[Array, Array], Array]
    score: Callable[[Array, Array], Array]  # the derivative
    curvature: Callable[[Array, Array], Array]  # the negative second derivative
    mean: Callable[[Array], Array]  # the inverse of the link
    guess: Callable[[Array, Array], Array]  # a rough eta, from y and its mean
    allows: Callable[[Array], Array]
    needs: str  # what it allows, and what to do otherwise; {value} is one that it does not
    is_linear: bool = False  # the fit scales with the response


def _exp(eta: Array) -> Array:
    clipped: Array = np.clip(eta, -_FARTHEST, _FARTHEST)
    np.exp(clipped, out=clipped)
    return clipped


def _logit_value(y: Array, eta: Array) -> Array:
    value: Array = y * eta - np.maximum(eta, 0) - np.log1p(_exp(-np.abs(eta)))
    return value


def _logit_score(y: Array, eta: Array) -> Array:
    # Written without 1 - p, which rounds to zero and would make separation look settled.
    odds = _exp(eta)
    score: Array = odds * (y - 1)
    score += y
    odds += 1
    score /= odds
    return score


def _logit_curvature(y: Array, eta: Array) -> Array:
    odds = _exp(eta)
    odds /= (1 + odds) ** 2
    return odds


def _expit(eta: Array) -> Array:
    return np.asarray(1 / (1 + _exp(-eta)))


def _mills(eta: Array) -> Array:
    """The normal density over the normal distribution function."""
    from scipy.special import erfcx

    ratio: Array = math.sqrt(2 / math.pi) / erfcx(-eta / math.sqrt(2))
    return ratio


def _probit_value(y: Array, eta: Array) -> Array:
    from scipy.special import log_ndtr

    return _either(y, eta, log_ndtr, 1)


def _probit_score(y: Array, eta: Array) -> Array:
    return _either(y, eta, _mills, -1)


def _probit_curvature(y: Array, eta: Array) -> Array:
    return _either(y, eta, lambda z: (ratio := _mills(z)) * (ratio + z), 1)


def _either(y: Array, eta: Array, function: Callable[[Array], Array], sign: int) -> Array:
    """Y f(eta) + (1 - y) sign f(-eta); in half the time where y is 0 or 1."""
    if ((y == 0) | (y == 1)).all():
        return np.asarray(function((2 * y - 1) * eta) * (y + (1 - y) * sign))
    return np.asarray(y * function(eta) + (1 - y) * sign * function(-eta))


def _normal_distribution(eta: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(ndtr(eta))


def _log_odds(y: Array, mean: Array) -> Array:
    shrunk = (y + np.clip(mean, 0.01, 0.99)) / 2
    return np.asarray(np.log(shrunk / (1 - shrunk)))


def _log_mean(y: Array, mean: Array) -> Array:
    return np.asarray(np.log((y + np.where(mean > 0, mean, 1)) / 2))


LOGIT = Family(
    _logit_value,
    _logit_score,
    _logit_curvature,
    _expit,
    _log_odds,
    lambda y: (y >= 0) & (y <= 1),
    "from 0 to 1. Write it as I(column == {value:g}); for successes in trials, give their share, "
    "with the trials as frequency=",
)
PROBIT = LOGIT._replace(
    value=_probit_value,
    score=_probit_score,
    curvature=_probit_curvature,
    mean=_normal_distribution,
    guess=lambda y, mean: _log_odds(y, mean) * math.sqrt(math.pi / 8),
)
POISSON = Family(
    lambda y, eta: y * eta - _exp(eta),
    lambda y, eta: y - _exp(eta),
    lambda y, eta: _exp(eta),
    _exp,
    _log_mean,
    lambda y: y >= 0,
    "of 0 or more. If that is a code for missing, leave those rows out with where()",
)
GAMMA = Family(
    lambda y, eta: -y * _exp(-eta) - eta,
    lambda y, eta: y * _exp(-eta) - 1,
    lambda y, eta: y * _exp(-eta),
    _exp,
    _log_mean,
    lambda y: y > 0,
    "above 0. Leave those rows out with where(), or for zeros use family='poisson'",
)
GAUSSIAN = Family(
    lambda y, eta: -((y - eta) ** 2) / 2,
    lambda y, eta: y - eta,
    lambda y, eta: np.ones_like(eta),
    lambda eta: eta,
    lambda y, mean: y,
    np.isfinite,
    "that is finite",
    is_linear=True,
)

# By name and link; the first link is the default.
_FAMILIES = {
    "binomial": {"logit": LOGIT, "probit": PROBIT},
    "poisson": {"log": POISSON},
    "gamma": {"log": GAMMA},
    "gaussian": {"identity": GAUSSIAN},
}


def find_family(name: str, link: str | None) -> Family:
    """The record for a family and link."""
    if isinstance(name, str) and name.startswith("quasi") and name[5:] in _FAMILIES:
        raise ResampleError(
            f"Use family={name[5:]!r}: standard errors by resampling allow for any dispersion."
        )
    check_choice("family", name, _FAMILIES)
    links = _FAMILIES[name]
    if link is not None and (not isinstance(link, str) or link not in links):
        ratios = " For ratios of means or risks, use family='poisson'." if link == "log" else ""
        raise ResampleError(
            f"family={name!r} has no link {show(link)}, only {listing(links)}.{ratios}"
        )
    return links[link or next(iter(links))]
