"""Mathematical functions of a vector, for the kernels."""

import numpy as np

from permpipe.engine.jit import inlined
from permpipe.engine.simd import Vector, exponent, mantissa, multiply_add, select, splat


@inlined
def log(x: Vector) -> Vector:
    """LLVM would take the logarithm lane by lane. This is 2 atanh(z), by its series."""
    fraction = mantissa(x)
    z = (fraction - np.sqrt(2.0)) / (fraction + np.sqrt(2.0))
    series = splat(0.0)
    for power in range(19, 0, -2):
        series = multiply_add(series, z * z, 2 / power)
    return multiply_add(exponent(x) + 0.5, np.log(2.0), series * z)


@inlined
def log1p(x: Vector) -> Vector:
    return select(x < 1e-4, x * (1.0 - x * (0.5 - x * (1 / 3))), log(1.0 + x))
