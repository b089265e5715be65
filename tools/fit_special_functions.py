"""Fit the approximations of `bayes_br/kernels/special.py`, and print their coefficients."""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60


def fit_rational(
    function: Callable[[mp.mpf], mp.mpf], points: list[mp.mpf], upper: int, lower: int
) -> tuple[list[float], list[float], float]:
    """Numerator and denominator of these degrees, lowest power first, and the relative error.

    Least squares on P - f Q, weighted by the last Q, tends to the fit of P / Q itself.
    """
    values = [function(x) for x in points]
    below = [mp.mpf(1)]
    for _ in range(6 if lower else 1):
        rows, right = [], []
        for x, value in zip(points, values, strict=True):
            weight = 1 / (value * mp.polyval(below[::-1], x))
            powers = [x**k for k in range(upper + 1)]
            powers += [-value * x**k for k in range(1, lower + 1)]
            rows.append([weight * power for power in powers])
            right.append(weight * value)
        solution = list(mp.qr_solve(mp.matrix(rows), mp.matrix(right))[0])
        above, below = solution[: upper + 1], [mp.mpf(1), *solution[upper + 1 :]]
    error = max(
        abs(mp.polyval(above[::-1], x) / mp.polyval(below[::-1], x) / value - 1)
        for x, value in zip(points, values, strict=True)
    )
    return [float(c) for c in above], [float(c) for c in below], float(error)


def chebyshev_points(low: float, high: float, n: int = 80) -> list[mp.mpf]:
    return [low + (high - low) * (1 + mp.cos(mp.pi * (k + 0.5) / n)) / 2 for k in range(n)]


def mills_ratio(x: mp.mpf) -> mp.mpf:
    return mp.ncdf(-x) / mp.npdf(x)


def log_series(square: mp.mpf) -> mp.mpf:
    """log((1 + s) / (1 - s)) / s, as a function of s^2."""
    return 2 * mp.atanh(mp.sqrt(square)) / mp.sqrt(square)


if __name__ == "__main__":
    half_line = [4 * t / (1 - t) for t in chebyshev_points(0, 1)]
    for name, fitted in {
        "exp": fit_rational(mp.exp, chebyshev_points(-0.3466, 0.3466), 11, 0),
        "log": fit_rational(log_series, chebyshev_points(0, 0.02944), 7, 0),
        "mills": fit_rational(mills_ratio, half_line, 8, 9),
    }.items():
        print(name, *fitted, sep="\n  ")
