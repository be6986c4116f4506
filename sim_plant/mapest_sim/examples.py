"""Small discrete plants to try the bank, parity and ARX methods on."""

import itertools
import random
from collections.abc import Callable, Iterator

Row = dict[str, float]


def reactions(seed: int, _step: float) -> Iterator[Row]:
    chance, a, b = random.Random(seed), 1.0, 1.0
    while True:
        yield {"a": a + chance.gauss(0, 0.2), "b": b + chance.gauss(0, 0.2), "true_a": a, "true_b": b}
        a, b = a / 1.5 + chance.gauss(0, 0.2), b / 1.5 + chance.gauss(0, 0.2)


def actuator(seed: int, _step: float) -> Iterator[Row]:
    """An actuator that loses 40% of its effect in every second stretch of 200 samples."""
    chance, x = random.Random(seed), (0.0, 0.0, 0.0)
    for k in itertools.count():
        u, fault = chance.uniform(0.3, 0.7) * chance.choice((-1, 1)), -0.4 * (k // 200 % 2)
        yield {"u": u, "y": x[0] + chance.gauss(0, 0.01), "true_fault": fault}
        x = 0.2 * x[0] - 0.5 * x[1] + (1 + fault) * u, x[0] * x[1] + 0.5 * x[2], 0.5 * u * x[1] - 0.5 * x[2]


def loop(seed: int, amplitude: Callable[[], float]) -> Iterator[Row]:
    """Two lags and dead time under PI control. The gain is 2, and 3 in every second stretch of 1,500 samples.

    A pseudo-random binary signal of `amplitude()` is added to the controller's output.
    """
    chance, outputs, inputs, integral = random.Random(seed), [1.0, 1.0], [0.5] * 3, 0.5
    for k in itertools.count():
        gain = 2.0 + k // 1500 % 2
        y = 1.3 * outputs[-1] - 0.4 * outputs[-2] + 0.1 * gain * inputs[0] + chance.gauss(0, 1e-3)
        integral += 0.02 * (1 - y)
        u = 0.1 * (1 - y) + integral + amplitude() * chance.choice((-1, 1))
        outputs, inputs = [outputs[-1], y], [*inputs[1:], u]
        yield {"u": u, "y": y, "true_gain": gain}
