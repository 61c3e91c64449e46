"""Hadamard matrices by doubling and by Paley's two constructions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from resample_accessor.kernels.arrays import Array


def hadamard_order(least: int) -> int:
    """The smallest order, `least` or more, that these constructions give."""
    return next(order for order in itertools.count(least) if _construction(order))


def hadamard(order: int) -> Array:
    """An int8 matrix of +1 and -1 with orthogonal columns, the first of them constant."""
    build = _construction(order)
    assert build is not None
    matrix = build()
    normalised: Array = matrix * matrix[:, :1]
    return normalised


def _construction(order: int) -> Callable[[], Array] | None:
    if order == 1:
        return lambda: np.ones((1, 1), np.int8)
    if order % 2 == 0 and (half := _construction(order // 2)):
        return lambda: np.kron(np.array([[1, 1], [1, -1]], np.int8), half())
    if order % 4 == 0 and _prime_power(order - 1):
        return lambda: _conference(order - 1) + np.eye(order, dtype=np.int8)
    if order % 8 == 4 and _prime_power(order // 2 - 1):
        return lambda: _second_paley(order // 2 - 1)
    return None


def _second_paley(q: int) -> Array:
    off, on = np.array([[[1, 1], [1, -1]], [[1, -1], [-1, -1]]], np.int8)
    matrix: Array = np.kron(_conference(q), off) + np.kron(np.eye(q + 1, dtype=np.int8), on)
    return matrix


def _prime_power(q: int) -> tuple[int, int] | None:
    prime = next((d for d in range(2, math.isqrt(q) + 1) if q % d == 0), q)
    power = round(math.log(q, prime))
    return (prime, power) if prime**power == q else None


def _conference(q: int) -> Array:
    """The quadratic character of the differences in the field of q elements, with a border."""
    prime, power = _prime_power(q) or (q, 1)
    places = prime ** np.arange(power)
    digits = np.arange(q)[:, None] // places % prime
    character = np.zeros(q, np.int8)
    # Even powers of a generator are the squares.
    character[_powers_of_a_generator(prime, power) @ places] = (-1) ** np.arange(q - 1)
    matrix = np.ones((q + 1, q + 1), np.int8)
    matrix[0, 0] = 0
    matrix[1:, 0] = 1 if q % 4 == 1 else -1
    for element in range(q):
        matrix[element + 1, 1:] = character[(digits[element] - digits) % prime @ places]
    return matrix


def _powers_of_a_generator(prime: int, power: int) -> Array:
    """Coefficients of 1, x, x**2, ... under the first rule for x**power that reaches them all."""
    one = (1,) + (0,) * (power - 1)
    for rule in itertools.product(range(1, prime), *[range(prime)] * (power - 1)):
        powers = [one]
        while len(powers) == 1 or powers[-1] != one:
            *lower, top = powers[-1]
            powers.append(
                tuple((a + top * b) % prime for a, b in zip((0, *lower), rule, strict=True))
            )
        if len(powers) == prime**power:
            return np.array(powers[:-1])
    raise AssertionError("every finite field has a generator")
