"""Exponentials and logarithms in plain arithmetic, which LLVM can vectorise, unlike libm's.

Each works in the precision of its argument: to about 1e-8 in float64 and 1e-7 in float32.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload
from numpy.polynomial import Chebyshev, Polynomial

_OPTIONS: Any = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}


class _Format(NamedTuple):
    real: Any
    integer: Any
    mantissa_bits: int
    exponent_bias: int
    exp_degree: int
    log_degree: int


_FORMATS = {
    numba.float64: _Format(np.float64, np.int64, 52, 1023, 5, 7),
    numba.float32: _Format(np.float32, np.int32, 23, 127, 4, 2),
}


@intrinsic
def _like(context: Any, value: Any, example: Any) -> Any:
    """Cast ``value`` to the type of ``example``: Numba would widen float32 to meet a constant."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], value, example)

    return example(value, example), generate


like: Any = _like


def _extremum(name: str) -> Any:
    @intrinsic
    def extremum(context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = arguments[0].type
            function = builder.module.declare_intrinsic(
                name, [kind], ir.FunctionType(kind, [kind, kind])
            )
            return builder.call(function, arguments, fastmath=("nnan", "nsz"))

        return first(first, first), generate

    return extremum


#: ``max`` and ``min`` of two floats that are not NaN, in one instruction and in the first's type.
larger = _extremum("llvm.maxnum")
smaller = _extremum("llvm.minnum")


def exp2(x: Any) -> Any:
    """2**x for x up to 100, and at least 2**-100, which keeps sums clear of denormal numbers."""
    raise NotImplementedError("exp2 exists only inside kernels")


@overload(exp2, jit_options=_OPTIONS)
def _exp2(x: Any) -> Any:
    real, integer, mantissa_bits, bias, degree, _ = _FORMATS[x]
    slope = Chebyshev.interpolate(lambda f: np.expm1(f * np.log(2)) / f, degree, [0, 1])
    coefficients = (*map(real, slope.convert(kind=Polynomial).coef[::-1]), real(1))
    # Adding this leaves a whole number's biased value in the lowest bits.
    to_low_bits = real(2**mantissa_bits + bias)

    def implementation(x: Any) -> Any:
        x = larger(x, -100.0)
        whole = np.floor(x)
        fraction = x - whole
        power = coefficients[0]
        for place in range(1, degree + 2):
            power = power * fraction + coefficients[place]
        return power * integer(real(whole + to_low_bits).view(integer) << mantissa_bits).view(real)

    return implementation


def divergence(expected: Any, excess: Any) -> Any:
    """c log(c / expected) - excess, for c = expected + excess >= 0, free of cancellation."""
    raise NotImplementedError("divergence exists only inside kernels")


@overload(divergence, jit_options=_OPTIONS)
def _divergence(expected: Any, excess: Any) -> Any:
    real, integer, mantissa_bits, _, _, degree = _FORMATS[expected]
    coefficients = tuple(real(2 / (2 * term + 3)) for term in range(degree, -1, -1))
    half_octave = 1 << (mantissa_bits - 1)
    log_two = real(np.log(2))

    def implementation(expected: Any, excess: Any) -> Any:
        # log(c / expected) = octaves * log(2) + 2 atanh(s), with octaves chosen to make s small.
        count = larger(expected + excess, expected * real(1e-20))
        bits = real(expected).view(integer)
        octaves = integer(real(count).view(integer) - bits + half_octave) >> mantissa_bits
        nearest = integer(bits + (octaves << mantissa_bits)).view(real)
        gap = excess if octaves == 0 else count - nearest
        s = gap / (count + nearest)
        series = coefficients[0]
        for place in range(1, degree + 1):
            series = series * (s * s) + coefficients[place]
        whole = count * (real(np.int32(octaves)) * log_two) + (expected - nearest)
        return whole + s * (gap + count * (s * s) * series)

    return implementation
