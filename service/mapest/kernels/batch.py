"""The loop over samples that every method shares."""

from collections.abc import Callable

from mapest.kernels.clock import LATE, place
from mapest.kernels.jit import Array, Record, inlined, view


def each_sample(take_sample: Callable[[Record, int, Array], None]) -> Callable[[Record], None]:
    """A kernel that takes every row of `samples`, and writes an estimate for each.

    `take_sample` is given the steps from the present one to the sample's, or AFRESH. It is bound here rather
    than passed at run time, as Numba cannot cache a kernel that takes a function.
    """

    def take_samples(w: Record) -> None:
        samples, estimates = view(w.samples), view(w.estimates)
        for row in range(samples.shape[0]):
            steps = place(w.clock, samples[row, 0])
            if steps != LATE:
                take_sample(w, steps, samples[row])
            for k in range(estimates.shape[0]):
                estimates[k, row] = w.estimate[k]

    return inlined(take_samples)
