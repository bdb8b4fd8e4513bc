"""Slow solvers that share no code and no method with the package.

A model is the dictionary of its constructor's arguments, with the energy variable 1/nu^2.
"""

import mpmath
import numpy as np


def _value(entry, x):
    return sum(c * x**order for order, c in enumerate(np.atleast_1d(entry).tolist()))


def _matrices(keys, inverse_squares, lib, identity):
    """K, or U and μ, in the arithmetic of `lib`."""
    size = len(inverse_squares)
    if "K" in keys:
        K = identity(size) * 0
        for (i, j), entry in keys["K"].items():
            K[i - 1, j - 1] = K[j - 1, i - 1] = _value(entry, inverse_squares[min(i, j) - 1])
        return K, None
    U = identity(size)
    for (p, q), entry in keys.get("rotations", ()):
        angle, turn = _value(entry, inverse_squares[p - 1]), identity(size)
        turn[p - 1, p - 1] = turn[q - 1, q - 1] = lib.cos(angle)
        turn[q - 1, p - 1], turn[p - 1, q - 1] = lib.sin(angle), -lib.sin(angle)
        U = U @ turn
    return U, [_value(entry, x) for entry, x in zip(keys["mu"], inverse_squares, strict=True)]


def count(keys, nu):
    """Levels below ν₀, from the eigenphases of e^(iπν) S e^(iπν), which is 1 on a level."""
    limits = np.array(keys["channels"])
    inverse_squares = (limits - limits.min()) / keys["rydberg"] + nu**-2.0
    U, mu = _matrices(keys, inverse_squares, np, np.eye)
    if mu is None:
        tangents, U = np.linalg.eigh(U)
        mu = np.arctan(tangents) / np.pi
    nus = inverse_squares**-0.5
    half = np.exp(1j * np.pi * (nus % 2))[:, None] * U
    phases = np.angle(np.linalg.eigvals((half * np.exp(2j * np.pi * np.array(mu))) @ half.T))
    return round(nus.sum() + np.sum(mu) - np.sum(phases / (2 * np.pi) % 1))


def spectrum(keys, low, high):
    """The indices and ν₀ of all levels between two values of ν₀, by bisection."""

    def between(a, below_a, b, below_b):
        if below_a == below_b or b - a < 4e-16 * b:
            return [(a + b) / 2] * (below_b - below_a)
        middle = (a + b) / 2
        below = min(max(count(keys, middle), below_a), below_b)
        return between(a, below_a, middle, below) + between(middle, below, b, below_b)

    first, last = count(keys, low), count(keys, high)
    return np.arange(first + 1, last + 1), np.array(between(low, first, high, last))


def precise_energy(keys, near):
    """The root of the paper's determinant next to the energy `near`, in 40 digits."""

    def determinant(energy):
        inverse_squares = [(limit - energy) / keys["rydberg"] for limit in keys["channels"]]
        nus, size = [x**-0.5 for x in inverse_squares], len(inverse_squares)
        matrix, mu = _matrices(keys, inverse_squares, mpmath, mpmath.eye)
        for i, a in np.ndindex(size, size):
            if mu is None:
                matrix[i, a] = matrix[i, a] * mpmath.cospi(nus[i]) + (i == a) * mpmath.sinpi(nus[i])
            else:
                matrix[i, a] *= mpmath.sinpi(nus[i] + mu[a])
        return mpmath.det(matrix)

    with mpmath.workdps(40):
        return float(mpmath.findroot(determinant, (near - 1e-7, near + 1e-7), verify=False))
