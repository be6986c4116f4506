"""Sets of names as the bits of a number, which is how the kernels take them."""

from collections.abc import Iterable, Sequence


def mask(names: Sequence[str], chosen: Iterable[str]) -> int:
    """One bit for each of `names` that is among `chosen`, as a signed 64-bit number."""
    bits = sum(1 << names.index(name) for name in set(chosen).intersection(names))
    return bits - (1 << 64) if bits >> 63 else bits
