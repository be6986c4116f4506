"""Small operations on numbers, masks and vectors."""

import numpy as np

from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Floats, Mask


@inlined
def clip(value: float, low: float, high: float) -> float:
    """NaN stays NaN, so that a failed model is still noticed."""
    return low if value < low else high if value > high else value


@inlined
def finite(value: float) -> bool:
    return value - value == 0.0


@inlined
def has(mask: Mask, index: int) -> bool:
    return mask >> index & 1 != 0


@inlined
def dot(one: Floats, other: Floats, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += one[k] * other[k]
    return total


@inlined
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@inlined
def copy_vector(target: Floats, source: Floats, n: int) -> None:
    for k in range(n):
        target[k] = source[k]


@inlined
def copy_matrix(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        copy_vector(target[i], source[i], source.shape[1])


@inlined
def shortest(difference: float, cycle: float) -> float:
    """A difference between two values that wrap, taken the shorter way round."""
    return difference - cycle * float(np.rint(difference / cycle))


@inlined
def wrap(value: float, origin: float, cycle: float) -> float:
    wrapped = value - cycle * float(np.floor((value - origin) / cycle))
    return origin if wrapped >= origin + cycle else wrapped
