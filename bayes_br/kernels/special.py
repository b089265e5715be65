"""exp, log and Mills' ratio as polynomials, since a call to libm stops a loop from vectorising.

The coefficients come from `tools/fit_special_functions.py`. Sums are in Estrin's form, whose
short chains of dependence keep the vector units busy.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayes_br.kernels.compile import inlined

LOG_2 = 0.6931471805599453
LOG_SQRT_2PI = 0.9189385332046728
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD

# fmt: off
_EXP = (1.0, 1.0, 0.5000000000000018, 0.16666666666666147, 0.041666666666493046,
        0.00833333333356924, 0.001388888895116179, 0.00019841269413619963, 2.4801486577206558e-05,
        2.7557638441171574e-06, 2.763227585324188e-07, 2.498948182330069e-08)
_LOG = (2.0, 0.6666666666666765, 0.39999999999301233, 0.28571428760875606, 0.22222197033122945,
        0.1818363290083849, 0.15312496892686697, 0.14810024373743014)
_MILLS_ABOVE = (1.2533141373155168, 1.863272005426955, 1.3608683157085024, 0.6242795020116009,
                0.19504383595075353, 0.04241847591700031, 0.006293437627501974,
                0.0005881267320627918, 2.7076991945320943e-05)
_MILLS_BELOW = (1.0, 2.284560526511339, 2.4086313906584613, 1.5435940331044278, 0.6655218051671864,
                0.2012831174455772, 0.043006602683601666, 0.006320514619160123,
                0.0005881267320637098, 2.7076991945320472e-05)
# fmt: on


@intrinsic
def _bits_of(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), build


@intrinsic
def _float_of(context: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), build


bits_of: Any = _bits_of
float_of: Any = _float_of


@inlined
def _first_eight(c: tuple[float, ...], x: float, x2: float, x4: float) -> float:
    low = (c[0] + c[1] * x) + x2 * (c[2] + c[3] * x)
    high = (c[4] + c[5] * x) + x2 * (c[6] + c[7] * x)
    return low + x4 * high


@inlined
def exp(x: float) -> float:
    """exp(x), with x held within +-700 so that nothing overflows or turns subnormal."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x * (1 / LOG_2) + 0.5)
    r = x - k * LOG_2
    r2 = r * r
    r4 = r2 * r2
    c = _EXP
    tail = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r)
    # Adding 2^52 leaves the biased exponent in the low bits; AVX2 has no conversion to int64.
    power_of_two = float_of(bits_of(k + (2.0**52 + 1023)) << 52)
    return (_first_eight(c, r, r2, r4) + r4 * r4 * tail) * power_of_two


@inlined
def log(x: float) -> float:
    """log(x) for a positive, normal x."""
    bits = bits_of(x)
    k = (bits - _BITS_OF_SQRT_HALF) >> 52
    mantissa = float_of(bits - (k << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    return np.int32(k) * LOG_2 + s * _first_eight(_LOG, s2, s4, s4 * s4)


@inlined
def mills_fraction(x: float) -> tuple[float, float]:
    """Numerator and denominator of (1 - Phi(x)) / phi(x), to 2e-14, for 0 <= x <= 1e15.

    They come apart so that two ratios can share one division.
    """
    x2 = x * x
    x4 = x2 * x2
    x8 = x4 * x4
    above = _first_eight(_MILLS_ABOVE, x, x2, x4) + x8 * _MILLS_ABOVE[8]
    below = _first_eight(_MILLS_BELOW, x, x2, x4) + x8 * (_MILLS_BELOW[8] + _MILLS_BELOW[9] * x)
    return above, below
